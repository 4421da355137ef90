import base64
import csv
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import hpc_qpv
from hpc_qpv.cli import main
from hpc_qpv.report.html import page_html
from hpc_qpv.report.kinds import plots_of
from hpc_qpv.report.text import visible
from hpc_qpv.store.reading import read_record
from tests.launching import launch
from tests.report.conftest import AWKWARD


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += "" if self.lasttag == "style" else data


@pytest.fixture
def result(fit_file, tmp_path):
    return shutil.copy(fit_file, tmp_path / "pion.qpv.h5")


@pytest.fixture(scope="module")
def written_page(fit_file, tmp_path_factory):
    result = shutil.copy(fit_file, tmp_path_factory.mktemp("page") / "pion.qpv.h5")
    assert main(["report", str(result)]) == 0
    return result.with_suffix(".html")


@pytest.fixture
def page_without_figures(monkeypatch):
    """For tests that never read the page, whose figures take most of a report's time."""
    monkeypatch.setattr("hpc_qpv.report.html.plots_of", lambda record: [])


def test_the_page_is_complete_and_needs_no_other_file(written_page, fit):
    files = sorted(path.name for path in written_page.parent.iterdir())
    assert files == ["pion.qpv.h5", "pion.qpv.html"]
    page = Page(written_page.read_text(encoding="utf-8"))
    assert len(page.links) == 7
    for link in page.links:
        svg = base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")
    order = [
        "Recommended p =",
        "Parameters",
        "Effective mass.",
        "model: A * exp(-m*t)",
        fit.versions["numpy"],
        fit.checksums["pion"],
    ]
    assert sorted(order, key=page.text.index) == order


def test_names_stay_text_in_the_page_and_never_name_a_file(awkward_file, tmp_path):
    output = tmp_path / "new" / "page.html"
    assert main(["report", str(awkward_file), "--output", str(output), "--csv"]) == 0
    source = output.read_text(encoding="utf-8")
    page = Page(source)
    assert "script" not in page.tags
    assert "\x1b" not in source
    assert all(visible(name) in page.text for name in AWKWARD)
    for link in page.links:
        ElementTree.fromstring(base64.b64decode(link.partition(",")[2]))

    files = [path for path in tmp_path.rglob("*") if path.is_file() and path != output]
    assert {path.parent for path in files} == {output.with_suffix(".files")}
    stems = [path.stem for path in files] + [p.name for p in plots_of(read_record(awkward_file))]
    assert all(stem.isidentifier() and stem.isascii() for stem in stems)
    assert "\n'=1+1," in output.with_suffix(".files").joinpath("points.csv").read_text("utf-8")


@pytest.mark.usefixtures("page_without_figures")
def test_exports_hold_the_figures_and_the_exact_numbers(result, fit):
    assert main(["report", str(result), "--png", "--csv", "--latex"]) == 0
    folder = result.with_suffix(".files")
    assert (folder / "overview.png").read_bytes().startswith(b"\x89PNG")
    assert r"\begin{tabular}" in (folder / "p_values.tex").read_text(encoding="utf-8")
    with (folder / "parameters.csv").open(encoding="utf-8", newline="") as stream:
        rows = {row["name"]: row for row in csv.DictReader(stream)}
    m = fit.summary["parameters"]["m"]
    assert (float(rows["m"]["value"]), float(rows["m"]["value_error"])) == (m["value"], m["error"])


@pytest.mark.usefixtures("page_without_figures")
def test_files_of_an_earlier_report_are_pointed_out_and_kept(result, capsys):
    earlier = result.with_suffix(".files") / "tail.pdf"
    earlier.parent.mkdir()
    earlier.write_text("earlier")
    assert main(["report", str(result), "--csv"]) == 0
    assert capsys.readouterr().out.splitlines()[-1].endswith(": tail.pdf.")
    assert earlier.read_text() == "earlier"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.h5"], "Cannot read absent.h5"),
        (["pion.qpv.h5", "--output", "pion.qpv.h5"], "end its name in .html"),
        (["pion.qpv.h5", "--output", "link.html"], "is the result itself"),
        (["pion.qpv.h5", "--output", "pion.qpv.h5/page.html"], "Cannot write"),
    ],
)
@pytest.mark.usefixtures("page_without_figures")
def test_bad_paths_get_one_message(result, arguments, message, capsys, monkeypatch):
    monkeypatch.chdir(result.parent)
    result.with_name("link.html").symlink_to(result)
    before = result.read_bytes()
    assert main(["report", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert result.read_bytes() == before


def test_under_mpirun_one_rank_writes_the_same_page(result, written_page):
    done = launch(2, "-m", "hpc_qpv", "report", result, DISPLAY="", MPLBACKEND="TkAgg")
    assert (done.returncode, done.stdout.count("Wrote")) == (0, 1), done.stderr
    assert result.with_suffix(".html").read_bytes() == written_page.read_bytes()


def test_a_scan_has_a_page(range_scan):
    page = Page(page_html(range_scan))
    assert all(title in page.text for title in ("Failed fits", "Differences", "All p-values"))
    assert len(page.links) == 2


def test_a_notebook_gets_a_fragment_with_names_as_text(awkward_file):
    page = Page(hpc_qpv.load(awkward_file)._repr_html_())
    assert not {"html", "body", "script"} & set(page.tags)
    assert "quoted" in page.text
    assert "Hotelling" not in page.text
    assert AWKWARD[0] in page.text
