import csv
import io
import shutil
import subprocess

import numpy as np
import pytest

from hpc_qpv.report.outline import Column, Number, Table
from hpc_qpv.report.tables import to_csv, to_latex

TABLE = Table(
    "t",
    "Title",
    [Column("name"), Column("q²", "q2"), Column("p", errors=("error", "stat_error"))],
    [
        ["m_π", Number(np.float64(-0.1) / 3), Number(0.5052, (0.0016, 0.031))],
        ["b", Number(12), Number(3e-5, digits=2, relation="<")],
        ["c", "", Number(None)],
    ],
)


def table_of(*names):
    return Table("t", names[0], [Column(names[0])], [[name] for name in names], note=names[-1])


def parsed(text, delimiter=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))


def test_csv_has_every_digit_and_never_passes_a_limit_off_as_a_value():
    assert parsed(to_csv(TABLE)) == [
        ["name", "q2", "p", "p_error", "p_stat_error", "p_limit"],
        ["m_π", repr(-0.1 / 3), "0.5052", "0.0016", "0.031", ""],
        ["b", "12", "3e-05", "", "", "upper"],
        ["c", "", "", "", "", ""],
    ]


def test_a_parameter_named_p_does_not_shadow_the_p_value():
    table = Table("t", "", [Column("p"), Column("p")], [[Number(0.5, (0.1,)), Number(7, (2,))]])
    assert parsed(to_csv(table))[0] == ["p", "p_error", "p_", "p_error_"]


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize(
    "name", ["=1+1", "+1+1", "-1+1", "@SUM(1)", " =1+1", "\t=1+1", "a\n=1+1", "a;=1+1", 'a,"=1']
)
def test_no_cell_of_a_csv_is_a_formula(name, delimiter):
    rows = parsed(to_csv(table_of(name)), delimiter)
    assert len(rows) == 2
    assert not [cell for row in rows for cell in row if cell.lstrip()[:1] in tuple("=+-@")]
    assert "1" in rows[1][-1]


def test_latex_sets_numbers_and_greek_as_mathematics():
    assert to_latex(TABLE).splitlines()[3:8] == [
        r"name & q$^2$ & p \\",
        r"\hline",
        r"m\_$\pi$ & $-0.03333$ & $0.505(2)(31)$ \\",
        r"b & $12$ & $< 3.0 \times 10^{-5}$ \\",
        r"c &  & -- \\",
    ]


def test_names_are_not_latex_commands():
    text = to_latex(table_of("a\n\\input{x}", "$x_{", "[1]", "50% & #1"))
    body = [line for line in text.splitlines() if not line.startswith("%")]
    assert body[4:8] == [
        r"a\textbackslash{}n\textbackslash{}input\{x\} \\",
        r"\$x\_\{ \\",
        r"{[}1{]} \\",
        r"50\% \& \#1 \\",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_without_any_package(tmp_path):
    printable = "".join(map(chr, range(32, 127)))
    greek = "".join(map(chr, range(0x3B1, 0x3CA))) + "ΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩ"
    names = table_of("$x_{", "[a", "*", "\\end{tabular}\x1b", printable, greek, "≤ ± × − ⟨é⟩ …")
    tables = to_latex(TABLE) + to_latex(names)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{tables}\\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
