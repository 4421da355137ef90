"""From a project and its tables to the settings of each step, or to one clear error."""

import pytest

import hpc_qpv
from hpc_qpv import InputError
from hpc_qpv.analyses.project import plan
from hpc_qpv.core.record import Record
from tests.projects.papers import project, write

PLAIN = "name,a,first\nA,0.12,2\nB,0.09,3\n"
SAVED_AS = {
    "semicolons and decimal commas": b"name;a;first\r\nA;0,12;2\r\nB;0,09;3\r\n",
    "a hint and a byte order mark": "\ufeffsep=;\nname;a;first\nA;0.12;2\nB;0.09;3".encode(),
    "tabs in UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "quotes and spaces": b'"name", "a", "first"\n"A" , "0,12", 2.0\n B, "0,09", 3\n',
    "a title and empty cells": b"Ensembles,,,,\n,,,,\n,name,a,first,\n,A,1.2E-01,2,\n,B,.09,3,\n",
    "comments and notes": b"# 2024\nname,A,First,note\nA,0.12,2,\n#X,1,1,\nB,0.09,3,new; short\n",
    "aligned by spaces": b"name  a     first\nA     0.12  2\nB     0.09  3\n",
}


def steps(folder, given=None, overrides=()):
    found = plan(write(folder, given or project()), overrides).steps
    return {name: step.settings for name, step in found.items()}


def with_rows(rows, **step):
    plain = {"for_each": "t", "data": {"c": "c.npy"}, "fit": {"c": {"model": "exp"}}}
    return {"tables": {"t": rows}, "steps": {"s": plain | step}}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_table_is_read_as_a_spreadsheet_saves_it(folder, form):
    (folder / "ensembles.csv").write_bytes(SAVED_AS[form])
    found = steps(folder)
    assert found["limit"].fit["m"].x == {"a": [0.12, 0.09]}
    assert [found[f"mass/{row}"].fit["c"].range for row in "AB"] == [(2, 7), (3, 7)]


@pytest.mark.parametrize(
    ("table", "told"),
    [
        ("name,a,first\nA,0.12,\nB,0.09,3", r"step mass/A .*csv:2: the cell first of A is empty"),
        ("name,a,first\nA,,2\nB,0.09,3", r"step limit.*csv:2: the cell a of A is empty"),
        ("name,a,first\nA,fine,2\nB,0.09,3", r"csv:2: a is 'fine', which is not a number"),
        ("name,a,first\nA,0,12,2\nB,0.09,3", r"csv:2: its cells do not match the 3 named"),
        ("name,a,first\nA,2\nB,0.09,3", r"csv:2: its cells do not match"),
        ("name;a;first\nA;1,234;2\nB;1,125;3", r"csv:2: .*1,234 may be a decimal or a number of"),
        ("name,a,start\nA,0.12,2\nB,0.09,3", r"yaml:\d+: step mass/A .*has no column first"),
        ("name,a,first\nA,0.12,2\na,0.09,3", r"csv:3: the row a repeats .*csv:2"),
        ("name,a,a\nA,0.12,2", "the column a comes twice"),
        ("name,a,first\n../../A,0.12,2", "csv:2: the row '../../A' names a result file"),
        ("name,a,first\n,0.12,2", "csv:2: the first cell names the row"),
        ("name,a,first\nA,0.12,2\nTotal,0.12,2", "csv:3: the last row, Total, looks like"),
        ("name,a,first\n", "needs a header"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(folder, table, told):
    (folder / "ensembles.csv").write_text(table)
    with pytest.raises(InputError, match=told):
        steps(folder)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ("steps.limit.data.m.result=mas", "there is no step mas. Did you mean mass"),
        ("steps.limit.data.m.result=mass/D", "mass has no row D"),
        ("steps.limit.data.m.result=limit", "limit needs limit. Steps cannot form a cycle"),
        ("steps.mass.data.m={result: limit, key: c}", "limit needs mass/., which needs limit"),
        ("steps.mass.for_each=ensemble", "expected a name under tables. Did you mean ensembles"),
        ("steps.limit.fit.m.model=m0*$a", "no for_each"),
        ("steps.limit.fit.m.x.a=ensembles.b", "has no column b"),
        ("steps.mass.data.c.file=$name_1.npy", r"write \$\{name\}"),
        ("steps.mass/B.bootstrap.blok=2", r"step mass/B .*bootstrap.blok: unknown key"),
        ("steps.mas.bin=2", "--set steps.mas: there is no step mas"),
        ("defaults.output=a.h5", "Put output at the top"),
    ],
)
def test_a_bad_step_is_refused_by_name(folder, change, told):
    with pytest.raises(InputError, match=told):
        steps(folder, overrides=[change])
    assert not (folder / "project.qpv").exists()


def test_an_error_has_the_line_of_the_step_or_of_the_default(folder):
    text = "defaults:\n  bin: 2\nsteps:\n  s:\n    data: {c: c.npy}\n    fit: {c: {model: exp}}\n"
    for old, new, line in (("2", "x", 2), ("model", "mode", 6)):
        (folder / "p.yaml").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=f"p.yaml:{line}: step s: "):
            plan(folder / "p.yaml")


def test_cells_stay_text(folder):
    (folder / "t.csv").write_text('name,key,shift,other\n007,"${other}: [1], t.shift",-0.5,1+1\n')
    data = {"c": {"file": "$name.$$.npy", "key": "$key"}}
    given = with_rows("t.csv", data=data, functions={"f": "$shift**2 * A$name"})
    (settings,) = steps(folder, given).values()
    entry = settings.data["c"]
    assert (entry.file, entry.key, entry.ensemble) == ("007.$.npy", "${other}: [1], t.shift", "007")
    assert settings.functions == {"f": "(-0.5)**2 * A007"}
    with pytest.raises(InputError, match="one number or one name"):
        steps(folder, with_rows("t.csv", functions={"f": "2*$other"}))


@pytest.mark.parametrize(
    "rows", [[{"name": "A", "r": [1, 4]}], [["name", "r"], ["A", [1, 4]]]], ids=["keys", "lists"]
)
def test_rows_in_the_input(folder, rows):
    found = steps(folder, with_rows(rows, fit={"c": {"model": "exp", "range": "$r"}}))
    assert found["s/A"].fit["c"].range == (1, 4)


def test_a_column_follows_the_rows_of_the_points(folder):
    found = steps(folder, overrides=["steps.limit.data.m.result=[mass/C, mass/A]"])
    assert found["limit"].fit["m"].x == {"a": [0.06, 0.12]}


def test_a_step_over_the_same_table_takes_its_own_row(folder):
    ratio = {"for_each": "ensembles", "data": {"m": {"result": "mass", "key": "E0"}}}
    found = plan(write(folder, project(twice=ratio | {"functions": {"f": "2*m"}}))).steps
    assert found["twice/B"].needs == ("mass/B",)
    assert found["limit"].needs == ("mass/A", "mass/B", "mass/C")


def test_a_step_goes_over_the_defaults_key_by_key_and_set_over_both(folder):
    given = project()
    given["defaults"]["covariance"] = {"kind": "svdcut", "threshold": 0.01, "frozen": True}
    given["steps"]["mass"] |= {
        "bootstrap": {"seed": 5, "block": None},
        "covariance": "uncorrelated",
    }
    found = steps(folder, given, ["bootstrap.outer=3", "steps.mass/C.bootstrap.outer=4"])
    bootstrap, covariance = found["mass/A"].bootstrap, found["mass/A"].covariance
    assert (bootstrap.replicas, bootstrap.seed, bootstrap.block) == (96, 5, None)
    assert (covariance.kind, covariance.threshold, covariance.frozen) == (
        "uncorrelated",
        None,
        True,
    )
    assert [one.bootstrap.outer for one in found.values()] == [3, 3, 3, 4]


def with_defaults(**defaults):
    """With a step that fits nothing, and the limit kept apart from what suits the masses."""
    data = {"m": {"result": "mass", "key": "E0"}}
    given = project(mev={"for_each": "ensembles", "data": data, "functions": {"x": "m*k/$a"}})
    given["defaults"] |= {"define": {"k": 197}, **defaults}
    given["steps"]["limit"] |= {"parameters": None, "scan": None}
    return given


def test_a_step_leaves_out_the_defaults_that_it_has_no_use_for(folder):
    given = with_defaults(
        fit=project()["steps"]["mass"]["fit"],
        parameters={"A*": {"prior": [1, 1]}},
        scan={"t_max": [6, 7]},
        covariance="uncorrelated",
        bootstrap={"block": {"A": 2, "B": 4}},
    )
    del given["steps"]["mass"]["fit"]
    found = steps(folder, given)
    mass, mev, limit = found["mass/B"], found["mev/B"], found["limit"]
    assert (list(mass.fit), list(mass.parameters), mass.scan) == (["c"], ["A*"], {"t_max": [6, 7]})
    assert (mev.fit, mev.parameters, mev.scan, list(limit.fit)) == ({}, {}, None, ["m"])
    assert [one.covariance.kind for one in (mass, mev)] == ["uncorrelated", "correlated"]
    assert [one.define for one in (mass, mev, limit)] == [{}, {"k": 197}, {}]
    assert [one.bootstrap.block for one in (mass, limit)] == [{"B": 4}, {"A": 2, "B": 4}]
    assert not plan(write(folder, given)).notices


def test_a_default_that_no_step_uses_is_not_dropped_without_a_word(folder):
    given = with_defaults(fit={"typo": {"model": "exp"}}, define={"k": 197, "typo": 1})
    (notice,) = plan(write(folder, given)).notices
    assert "fit.typo under defaults" in notice.message
    assert steps(folder, given)["limit"].define == {"typo": 1}


def test_a_default_that_a_step_refuses_is_named_as_one(folder):
    step = plan(write(folder, with_defaults(parameters={"B": 1}))).steps["mass/A"]
    with pytest.raises(InputError, match=r'from defaults.*{"B": null}'), step.source.locate():
        step.analysis(step.inputs_alone())


@pytest.mark.parametrize(
    ("rows", "refused"), [(["mass/A", "mass/B"], False), (["mass/B", "mass/A"], True)]
)
@pytest.mark.parametrize(
    "use",
    [
        "steps.limit.fit.m.x={a: u}",
        "steps.limit.data.r={derived: 'm[t] / u'}",
    ],
)
def test_results_whose_rows_differ_in_order_are_not_paired(folder, rows, refused, use):
    changes = [f"steps.limit.data.u={{result: {rows}, key: A0}}", use]
    if refused:
        with pytest.raises(InputError, match="the row A is point 0 of m and point 1 of u"):
            steps(folder, overrides=changes)
    else:
        assert steps(folder, overrides=changes)["limit"].data["u"].result == rows


def test_a_column_follows_the_rows_of_the_results_that_a_fitted_formula_takes(folder):
    data = {
        "m": {"result": ["mass/C", "mass/A", "mass/B"], "key": "E0"},
        "other": {"result": "mass", "key": "A0"},
        "twice": {"derived": "2 * m[t] / other[0]"},
        "y": {"derived": "twice**2"},
    }
    limit = {"data": data, "fit": {"y": {"x": "ensembles.a", "model": "m0 + c*x"}}}
    assert steps(folder, project(limit=limit))["limit"].fit["y"].x == [0.06, 0.12, 0.09]


@pytest.mark.parametrize(
    ("entry", "result", "warned"),
    [({}, "mass/A", True), ({"ensemble": "A"}, "mass/A", False), ({}, "mass/B", False)],
)
def test_a_file_that_is_read_with_and_without_a_label_is_told(folder, entry, result, warned):
    data = {"c": {"file": "./A.npy", **entry}, "m": {"result": result, "key": "E0"}}
    given = project(ratio={"data": data, "functions": {"r": "c[1] / m"}})
    messages = [notice.message for notice in plan(write(folder, given)).notices]
    assert ["add `ensemble: A` in ratio" in text for text in messages] == [True] * warned


def test_a_whole_project_is_refused_as_data_with_the_way_to_a_step(folder):
    whole = hpc_qpv.Result(Record("project", {}, {}, {}))
    for result, told in ((whole, r"\.step\(NAME\)"), (folder, "STEP.qpv.h5")):
        with pytest.raises(InputError, match=told):
            hpc_qpv.run({"data": {"m": {"result": result, "key": "c"}}, "functions": {"f": "m"}})
