"""The manual is true: its examples run and print what it shows, and its reference is current."""

import math
import re
from decimal import Decimal

import pytest
from ruamel.yaml import YAML

from docs.tools import figures, reference
from docs.tools.examples import BLOCK, PAGES, ROOT, examples, with_fresh_output
from hpc_qpv.analyses.project import plan
from hpc_qpv.analyses.study.settings import Study
from hpc_qpv.config.load import load_settings

REGENERATE = "out of date: run `make regenerate`"
# A value with its errors in brackets, a decimal, or a count that a run chooses for itself.
NUMBER = re.compile(
    r"(\d+\.\d+)((?:\([\d.]+\))*)(e-?\d+)?|[\d,]+(?= surrogates)|(?<=known to about )\d+",
)


def read(page):
    return page.read_text(encoding="utf-8")


def pages_with(*languages):
    pages = [page for page in PAGES if any(examples(read(page), each) for each in languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def numbers(text):
    """Each value, with its first error or else two units of its last digit or 1%."""
    for digits, errors, exponent in NUMBER.findall(text):
        if digits:
            value, scale = float(digits + exponent), float("1" + exponent)
            unit = scale * 10.0 ** Decimal(digits).as_tuple().exponent
            error = errors[1:].partition(")")[0] or "0"
            tolerance = float(error) * (scale if "." in error else unit)
            yield value, tolerance or max(2 * unit, 0.01 * value)


def says_the_same(shown, printed):
    """Another CPU rounds differently, and may size a calibration differently."""
    return NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split() and all(
        abs(old - new) <= error and math.isclose(error, new_error, rel_tol=0.5)
        for (old, error), (new, new_error) in zip(numbers(shown), numbers(printed), strict=True)
    )


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("p 0.943(15)  q² 6.837 for 9 dof; 1,200 surrogates", True),
        ("p 0.921(17) q² 6.836 for 9 dof; 160 surrogates", False),
        ("p 0.951(60) q² 6.836 for 9 dof; 160 surrogates", False),
        ("p 0.951(17) q² 7.000 for 9 dof; 160 surrogates", False),
        ("p 0.951(17) q² 6.836 for 8 dof; 160 surrogates", False),
    ],
)
def test_only_rounding_and_noise_are_forgiven(printed, same):
    assert says_the_same("p 0.951(17) q² 6.836 for 9 dof; 160 surrogates", printed) == same


@pages_with("sh", "python")
def test_examples_run_and_print_what_is_shown(page):
    shown = read(page)
    printed = with_fresh_output(shown)
    if not says_the_same(shown, printed):
        assert shown == printed, REGENERATE


@pages_with("yaml")
def test_inputs_are_valid(page, tmp_path):
    """A fragment is completed with the sections that it lacks, and a project with its tables."""
    for text in examples(read(page), "yaml").values():
        given = YAML(typ="safe").load(text)
        if "measure" in given:
            load_settings(given, model=Study)[0].check()
            continue
        if "steps" in given:
            for file, header in re.findall(r"(\w+\.csv) +# (\S+)", text):
                (tmp_path / file).write_text(f"{header}\nA1{',48' * header.count(',')}\n")
            (tmp_path / "project.yaml").write_text(text, encoding="utf-8")
            assert plan(tmp_path / "project.yaml").steps
            continue
        names = list(given.get("fit") or given.get("data") or ["pion"])
        data = {name: {"file": "data.h5"} for name in names}
        assert load_settings({"data": data, "fit": {names[0]: {"model": "exp"}}} | given)


@pytest.mark.parametrize("name", reference.GENERATORS)
def test_the_reference_is_current(name):
    assert read(reference.FOLDER / name) == reference.page_text(name), REGENERATE


@pytest.mark.parametrize("name", figures.GALLERY_PLOTS)
def test_the_gallery_finds_the_truth_that_it_states(name, tmp_path):
    summary = figures.quick_fit(name, tmp_path).summary
    found = summary["quoted"]
    truths = re.findall(r"true (\w+) is ([\d.]*\d)", read(figures.GALLERY / f"{name}.yaml"))
    assert truths
    for key, truth in truths:
        assert found[key]["value"] == pytest.approx(float(truth), abs=3 * found[key]["error"])
    assert summary["verdict"]["level"] == "consistent"


def test_the_gallery_page_shows_the_inputs():
    page = read(figures.GALLERY_PAGE)
    listed = {file.removesuffix(".yaml") for _, file in figures.LISTING.findall(page)}
    assert listed >= set(figures.GALLERY_PLOTS)
    assert page == figures.with_fresh_listings(page), REGENERATE


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", read(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", read(page)):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"


def test_pages_that_the_code_names_exist():
    files = [ROOT / "Makefile", *ROOT.glob("hpc_qpv/**/*.py"), *ROOT.glob("jobs/*")]
    named = {path for file in files for path in re.findall(r"docs/[\w/-]+\.md", read(file))}
    assert named
    assert not [path for path in named if not (ROOT / path).exists()]
