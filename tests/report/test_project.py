"""The report and the terminal summary of a project."""

import csv
import math
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_qpv.cli import main
from hpc_qpv.report import html, project_files
from hpc_qpv.report.graph import HEIGHT, WIDTH, graph_of
from hpc_qpv.report.macros import key_of, macro_file
from hpc_qpv.report.notation import rounded_alike, with_error
from hpc_qpv.report.project_steps import Steps
from hpc_qpv.report.terminal import summary_text
from hpc_qpv.store.folder import read_result
from tests.projects import papers
from tests.report.browser import PROGRAM, browser
from tests.report.test_command import Page

ROWS = ("A", "=β_2 50%}", "<b>#1?&")
PLOTS_OF = html.plots_of


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """They take most of a report's time."""
    monkeypatch.setattr(html, "plots_of", lambda record: [])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """With awkward names, a verdict that is withheld, a failed step and a skipped one."""
    folder = tmp_path_factory.mktemp("project")
    papers.write_data(folder)
    drift = np.linspace(0.9, 1.1, 80)[:, None] ** np.cos(np.arange(8))
    np.save(folder / "drift.npy", papers.correlator(0.4, 7) * drift)
    rows = zip(ROWS, papers.SPACINGS.items(), strict=True)
    one = {"fit": {"c": {"model": "exp", "range": [2, 7]}}}
    project = papers.project(
        drift={"data": {"c": {"file": "drift.npy"}}} | one,
        broken={"data": {"c": {"file": "absent.npy"}}} | one,
        after={"data": {"m": {"result": "broken", "key": "E0"}}, "functions": {"y": "2*m"}},
    )
    table = [{"name": row, "file": file, "a": a, "first": 2} for row, (file, a) in rows]
    project["tables"]["ensembles"] = table
    project["steps"]["mass"]["data"]["c"]["file"] = "$file.npy"
    project["steps"]["limit"]["functions"] = {"m_π2": "1000 * m0"}
    papers.write(folder, project)
    papers.run(folder, status=2)
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(finished, tmp_path / "paper"))
    return Path.cwd()


def report(*flags):
    assert main(["report", "project.qpv", *flags]) == 0
    return Path("project.qpv.files")


def text_of(path):
    return Page(path.read_text("utf-8")).text


def table_in(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def written(files):
    return {path: path.stat().st_ino for path in files.rglob("*") if path.is_file()}


def reached_from(start):
    found, waiting = set(), [start.resolve()]
    while waiting:
        found.add(page := waiting.pop())
        parsed = Page(page.read_text("utf-8"))
        assert not {"script", "b"} & set(parsed.tags)
        waiting += {(page.parent / unquote(link)).resolve() for link in parsed.links} - found
    return found


def test_every_page_leads_to_every_other_and_nothing_else_is_written(folder):
    before = set(folder.rglob("*"))
    files, front = folder / report("--csv", "--latex"), folder / "project.qpv.html"
    assert set(folder.rglob("*")) - before == {front, files, *files.rglob("*")}
    pages = {front, *files.rglob("*.html")}
    assert len(pages) == 9
    assert all(reached_from(page) == pages for page in (front, *files.glob("steps/*/*.html")))
    assert all(row in text_of(files / "steps/mass.html") for row in ROWS)
    for page, reason in (("broken", "absent.npy"), ("after", "it needs broken, which failed")):
        assert reason in text_of(files / f"steps/{page}.html")
        assert reason in text_of(front)


def test_tables_hold_the_numbers_and_say_where_the_verdict_is_withheld(folder):
    steps, files = read_result(Path("project.qpv")).summary["steps"], report("--csv", "--latex")
    assert steps["drift"]["verdict"]["level"] == "withheld"
    rows = table_in(files / "tables/mass.csv")
    assert [row["row"] for row in rows] == ["A", f"'{ROWS[1]}", ROWS[2]]
    for row, name in zip(rows, ROWS, strict=True):
        quoted = steps[f"mass/{name}"]["quoted"]["E0"]
        assert (float(row["E0"]), float(row["E0_error"])) == (quoted["value"], quoted["error"])
    _, total, *parts = (float(row["m_π2"]) for row in table_in(files / "budgets/limit.csv"))
    assert len(parts) == 3
    assert math.hypot(*parts) == pytest.approx(total)
    numbers = {(row["step"], row["name"]): row for row in table_in(files / "numbers.csv")}
    assert float(numbers["limit", "m_π2"]["error"]) == total
    assert numbers["drift", "E0"]["verdict"] == "withheld"
    assert numbers["broken", ""]["verdict"] == "failed"
    for line in (files / "results.tex").read_text("utf-8").splitlines():
        assert line.startswith("%") or (r"\dagger" in line) == line.startswith("drift")


def test_a_rerun_rewrites_what_changed_and_deletes_only_its_own_stale_files(folder, capsys):
    files = report("--latex")
    (files / "steps/notes.html").write_text("mine")
    before, macros = written(files), (files / "numbers.tex").read_text("utf-8")
    first, second = (files / f"steps/mass/{row}.html" for row in ROWS[:2])
    old_first = text_of(first)
    papers.run(folder, "--set", "steps.mass/A.fit.c.range=[3,7]", status=2)
    summary = capsys.readouterr().out.partition("Changes since the last run")[2]
    assert "mass/A: fit.c.range changed" in summary
    assert "limit: an earlier step's result changed\n" in summary
    report()
    assert "2 written, 3 unchanged" in capsys.readouterr().out
    assert written(files).keys() == before.keys()
    assert written(files)[second] == before[second]
    assert text_of(first) != old_first
    assert (files / "numbers.tex").read_text("utf-8") != macros

    papers.run(folder, "--only", "mass/A")
    report()
    assert text_of(first) == old_first
    assert "not among the chosen" in text_of(second)
    assert not second.with_suffix(".files").exists()
    papers.write(folder)
    papers.run(folder)
    assert {page.stem for page in report().rglob("*.html")} == {*"ABC", "mass", "limit", "notes"}


def test_an_interrupted_report_is_finished_by_the_next(folder, monkeypatch):
    write = project_files.write_file

    def failing(path, contents):
        if path.name == "limit.html":
            raise KeyboardInterrupt
        write(path, contents)

    with monkeypatch.context() as patch:
        patch.setattr(project_files, "write_file", failing)
        with pytest.raises(KeyboardInterrupt):
            project_files.write_project(
                read_result(Path("project.qpv")), Path("project.qpv.html"), [], [], print
            )
    report()
    assert len(reached_from(Path("project.qpv.html"))) == 9


def test_a_large_project_draws_rows_on_request(folder, monkeypatch, capsys):
    monkeypatch.setattr(project_files, "MAX_DRAWN", 4)
    files = report("--csv")
    assert "3 rows have no figures" in capsys.readouterr().out
    assert "--draw mass/A" in text_of(files / "steps/mass/A.html")
    assert (files / "steps/limit.files/parameters.csv").exists()
    for flags in (["--draw", "*/A"], []):
        report(*flags)
        assert "--draw" not in text_of(files / "steps/mass/A.html")
        assert [one.name for one in files.glob("steps/mass/*.files")] == ["A.files"]
    assert main(["report", "project.qpv", "--draw", "mas"]) == 2
    assert "Did you mean mass?" in capsys.readouterr().err


def test_figures_are_exported_for_each_step(folder, monkeypatch):
    monkeypatch.setattr("hpc_qpv.report.files.plots_of", lambda record: PLOTS_OF(record)[:1])
    papers.run(folder, "--only", "mass/A")
    files = report("--pdf", "--png") / "steps/mass/A.files"
    assert (files / "fit.pdf").read_bytes().startswith(b"%PDF")
    assert (files / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("given", ["project.qpv/", "project.qpv/summary.h5"])
def test_the_page_stands_beside_the_folder_however_that_is_named(folder, given):
    assert main(["report", given]) == 0
    assert Path("project.qpv.html").exists()


def test_the_summary_leads_with_the_users_numbers_and_what_objects(finished):
    record = read_result(finished / "project.qpv")
    opening = " ".join(summary_text(record).partition("\n\n")[0].split())
    number = record.summary["steps"]["limit"]["quoted"]["m_π2"]
    order = [
        f"quoted limit: m_π2 = {with_error(number['value'], number['error'])} drift: ",
        "† p limit: 0.",
        "verdict withheld",
        "failed broken",
        "skipped after: it needs broken",
        "The verdict is withheld in drift.",
    ]
    assert sorted(order, key=opening.index) == order
    assert "Changes since" not in summary_text(record)


def test_a_number_made_from_a_rejected_fit_is_marked(folder, capsys):
    project = papers.project(twice={"data": {"m": {"result": "mass/A", "key": "E0"}}})
    project["steps"]["twice"]["functions"] = {"p": "2 * m"}
    papers.write(folder, project)
    np.save("A.npy", papers.correlator(0.42, 0) * (1 + 0.03 * (np.arange(8) == 4)))
    papers.run(folder, "--only", "twice", "--set", "bootstrap.replicas=1000")
    assert "The fit is rejected in mass/A." in capsys.readouterr().out
    files = report("--latex", "--csv")
    assert r"\ddagger" in (files / "tables/twice.tex").read_text("utf-8")
    assert (files / "numbers.tex").read_text("utf-8").count("% rejected") == 3
    (row,) = table_in(files / "tables/twice.csv")
    assert "earlier_fit_rejected" in row["objections"]
    assert ("p_" in row, "p" in row) == (True, False)


def with_steps(record, needs, summaries=()):
    """A project of this graph, whose steps are copies of mass/A unless others are given."""
    steps = dict.fromkeys(needs, record.summary["steps"]["mass/A"]) | dict(summaries)
    graph = {name: {"needs": own, "kind": "fit", "reason": ""} for name, own in needs.items()}
    last = [name for name in needs if not any(name in own for own in needs.values())]
    summary = record.summary | {"steps": steps, "graph": graph, "last_steps": last, "warnings": []}
    return replace(record, summary=summary)


def test_the_summary_of_many_rows_is_short_and_shows_the_bad_ones(finished):
    record = read_result(finished / "project.qpv")
    bad = {"mass/E57": record.summary["steps"]["drift"]}
    lines = summary_text(with_steps(record, {f"mass/E{i}": [] for i in range(60)}, bad)).split("\n")
    assert len(lines) < 40
    assert any(line.startswith("  E57 ") and "†" in line for line in lines)


def test_boxes_never_overlap_and_arrows_pass_between_them(finished):
    needs = {"a/1": [], "a/2": ["a/1", "c"], "b": [], "c": ["a/1"], "d": ["c", "b"]}
    needs["e"] = ["b", "d", "a/2"]
    graph = graph_of(Steps(with_steps(read_result(finished / "project.qpv"), needs)))
    boxes = {box.step: box for box in graph.boxes}
    assert boxes["b"].x < boxes["d"].x < boxes["e"].x
    lanes = [path.rpartition(" ")[2].split("H") for path, has_tip in graph.arrows if not has_tip]
    assert lanes
    for box in graph.boxes:
        assert 0 < box.y < graph.height - HEIGHT
        others = [one.y for one in graph.boxes if one.x == box.x and one is not box]
        assert all(abs(y - box.y) > HEIGHT for y in others)
        beside = [float(y) for y, end in lanes if float(end) == box.x + WIDTH]
        assert not any(box.y <= y <= box.y + HEIGHT for y in beside)


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.text(st.sampled_from("(25)%}{\\ ^~#_π$\n") | st.characters()))
def test_a_key_is_safe_and_gives_its_name_back(name):
    key = key_of(name)
    assert not set(key) & set("%{}\\ ^~#$&\n")
    assert re.sub(r"\((\w+)\)", lambda code: chr(int(code[1], 16)), key) == name


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((950.04, 10.2, 7.6), ["950", "10", "8"]),
        ((0.01734, 9e-5, 0.0), ["0.017340", "0.000090", "0.000000"]),
        ((12344.0, 683.0), ["12340", "680"]),
        ((-4.771e-9, 1.5e-10), ["-4.77e-09", "0.15e-09"]),
        ((2.5, 0.0), ["2.50000", "0"]),
        ((2.5, math.nan, math.nan), ["2.50000", "–", "–"]),
    ],
)
def test_parts_are_rounded_as_the_value_is(numbers, texts):
    assert rounded_alike(*numbers) == texts


def typeset(body):
    """The log of a document that has the macros, and whether LaTeX accepted it."""
    Path("paper.tex").write_text(
        r"\documentclass{article}\input{project.qpv.files/numbers.tex}"
        r"\newcommand\say[1]{\setbox0\hbox{#1}\showboxbreadth=999\showboxdepth=9"
        r"\tracingoutput=1\shipout\box0\tracingoutput=0 }"
        rf"\begin{{document}}{body}\end{{document}}",
        "utf-8",
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-no-shell-escape", "paper"]
    done = subprocess.run(command, capture_output=True, timeout=100, check=False)
    return Path("paper.log").read_text("utf-8", "replace"), done.returncode == 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_typesets_every_table_and_number_and_refuses_unknown_names(folder):
    files, steps = report("--latex"), Steps(read_result(Path("project.qpv")))
    tables = [*files.glob("[rs]*.tex"), *files.glob("[bt]*/*.tex")]
    commands = ("qpv", "qpvsplit", "qpvvalue", "qpverror", "qpvstat", "qpvsyst")
    cited = [
        rf"\{command}{{{key_of(run.name)}}}{{{key_of(name)}}} "
        for run in steps.runs.values()
        for name in run.quoted
        for command in commands
    ]
    log, is_accepted = typeset(
        r"\say{\qpv{limit}{m_π2}|$\qpv{mass/(3D)β_2(20)50(25)(7D)}{E0}$|\qpvverdict{drift}}"
        r"\section{\qpv{limit}{m_π2}} \qpvp{limit} \input{project.qpv.files/numbers.tex}"
        + "".join([*cited, *(rf"\par\input{{{table}}}" for table in tables)])
    )
    assert is_accepted, log
    said = log.partition("Completed box")[2].partition("\n\n")[0]
    glyphs = "".join(re.findall(r"^\.+\\O\w+/\S+ (\S)$", said, re.MULTILINE))
    numbers = steps.runs["limit"].number("m_π2"), steps.runs[f"mass/{ROWS[1]}"].number("E0")
    # In TeX's fonts, the decimal point of a formula has the code of the colon.
    assert glyphs.replace(":", ".") == "|".join([*map(str, numbers), "withheld"])
    assert set(re.findall(r"A verdict behind (\S+) is: withheld", log)) == {"drift"}

    log, is_accepted = typeset(r"\qpv{limit}{m1} \qpvstat{broken}{E0} \qpvp{after} \qpvp{lim}")
    assert not is_accepted
    missing = re.findall(r"^! .*The project has no (.*)\.$", log, re.MULTILINE)
    assert missing == ["limit m1", "broken E0", "p-value of after", "lim"]


def test_the_macro_file_has_the_objection_beside_the_number(finished):
    lines = macro_file(Steps(read_result(finished / "project.qpv"))).splitlines()
    for line in (one for one in lines if one.startswith(r"\qpvdefine{")):
        assert line.endswith("% withheld") == ("{drift}" in line)
    assert any(line.startswith("% broken: failed.") and "absent.npy" in line for line in lines)


@pytest.mark.skipif(not PROGRAM, reason="needs Chromium")
def test_in_a_browser_the_links_work_and_a_narrow_page_fits(folder, monkeypatch):
    monkeypatch.setattr(html, "plots_of", lambda record: PLOTS_OF(record)[:1])
    report()
    overflows = """[document.documentElement, ...document.querySelectorAll(".equations")].some(
        one => one.scrollWidth > one.clientWidth || one.matches("dl") &&
        one.scrollHeight > one.clientHeight)"""
    way = [
        ("svg a[href$='mass.html']", "mass: "),
        ("tbody tr:nth-child(3) a", f"mass/{ROWS[2]}: "),
        ("nav a[href$='limit.html']", "limit: "),
        ("nav a", "Project of 7 steps"),
        ("svg a.bad", "broken: "),
    ]
    with browser(folder / "profile") as tab:
        tab.open(folder / "project.qpv.html", width=360)
        for link, title in way:
            tab.click(link)
            assert tab.evaluate("document.title").startswith(title)
            assert not tab.evaluate(overflows), title
            assert tab.evaluate("[...document.images].every(one => one.naturalWidth > 0)")
        assert "Log.entryAdded" not in tab.events
