"""Whatever is changed in an input or a file, a rerun equals a fresh run or is refused."""

import copy
import json
from dataclasses import dataclass, field

import h5py
import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.config.overrides import apply_overrides
from hpc_qpv.core.key import Key, digest_of
from tests.projects.papers import QUICK, correlator, numbers

FAST = {"bootstrap": QUICK, "errors": {"replicas": 48}, "calibration": False}
SHARED = correlator(0.3, seed=1, samples=120)


def write_table(path, samples, first=0, step=1):
    rows = [
        f"{first + step * i} {t} {value!r}"
        for i, row in enumerate(samples.tolist())
        for t, value in enumerate(row)
    ]
    path.write_text("\n".join(["config t value", *rows]))


def first_fit(folder, name, label, **options):
    given = {"data": {"c": {"file": folder / f"{name}.txt", "ensemble": label}}, **FAST}
    given |= {"fit": {"c": {"model": "exp", "range": [1, 6] if name == "a" else [1, 7]}}}
    return hpc_qpv.run(given | {"output": folder / f"{name}.qpv.h5"}, **options)


def second_fit(folder, names="ab", **options):
    data = {"E": {"result": [folder / f"{name}.qpv.h5" for name in names], "key": "E0"}}
    given = {"data": data, "fit": {"E": {"model": "constant"}}, **FAST}
    return hpc_qpv.run(given | {"output": folder / "second.qpv.h5"}, **options)


def test_a_corrected_label_of_an_earlier_fit_is_refused_by_name(tmp_path):
    for name, label in ("aA", "bB"):
        write_table(tmp_path / f"{name}.txt", SHARED)
        first_fit(tmp_path, name, label)
    apart = second_fit(tmp_path)
    with pytest.raises(hpc_qpv.InputError, match=r'data\.c\.ensemble changed from "B" to "A"'):
        first_fit(tmp_path, "b", "A")
    first_fit(tmp_path, "b", "A", overwrite=True)
    with pytest.raises(hpc_qpv.InputError, match=r'labels changed from \["A", "B"\] to \["A"\]'):
        second_fit(tmp_path)
    assert second_fit(tmp_path, overwrite=True).q2 > 1.5 * apart.q2


def test_corrected_configuration_numbers_are_refused_by_name(tmp_path):
    write_table(tmp_path / "a.txt", SHARED, first=100)
    first_fit(tmp_path, "a", "A")
    write_table(tmp_path / "a.txt", SHARED, first=140)
    with pytest.raises(hpc_qpv.InputError, match="the configuration numbers of c changed"):
        first_fit(tmp_path, "a", "A")


def test_renaming_a_result_or_a_data_file_changes_nothing(tmp_path):
    for name, label in ("aA", "bB"):
        write_table(tmp_path / f"{name}.txt", SHARED)
        first_fit(tmp_path, name, label)
    before = second_fit(tmp_path)
    (tmp_path / "b.qpv.h5").rename(tmp_path / "z.qpv.h5")
    (tmp_path / "b.txt").rename(tmp_path / "z.txt")
    first_fit(tmp_path, "z", "B")
    after = second_fit(tmp_path, "az")
    assert (after.q2, dict(after.p.bootstrap)) == (before.q2, dict(before.p.bootstrap))


@pytest.mark.parametrize("tracing", [True, False])
@pytest.mark.parametrize("command", [hpc_qpv.run, hpc_qpv.scan])
def test_an_edited_python_model_is_refused(tmp_path, command, tracing):
    offset = [0.0]

    def model(t, A, m):
        return A * np.exp(-m * t) + offset[0]

    given = {"data": {"c": {"samples": SHARED}}, "fit": {"c": {"model": model}}, **FAST}
    given |= {"parameters": {"A": 1, "m": 0.3}, "scan": {"t_min": [1, 2]}, "tracing": tracing}
    given |= {"bootstrap": QUICK | {"replicas": 8}, "errors": "gamma", "output": tmp_path / "o.h5"}
    assert numbers(command(given).summary) == numbers(command(given).summary)
    offset[0] = 1e-3
    with pytest.raises(hpc_qpv.InputError, match="the results of a Python function changed"):
        command(given)


CHANGES = [
    *({"bin": 2}, {"covariance": "uncorrelated"}, {"errors.method": "jackknife"}),
    *({"bootstrap.seed": 2}, {"bootstrap.block": 2}, {"bootstrap.scheme": "circular"}),
    *({"bootstrap.replicas": 192}, {"bootstrap.replicas": 48}, {"bootstrap.priors": "drawn"}),
    *({"bootstrap.outer": 3}, {"bootstrap.inner": 96}, {"errors.replicas": 96}),
    *({"calibration": {"ensembles": 20, "replicas": 48}}, {"gamma.S": 3}),
    *({"fit.c.range": [2, 7]}, {"data.c.scale": 1.01}, {"data.c.skip": 4}),
    *({"data.c.ensemble": "A"}, {"parameters.E0.prior": [0.3, 0.1]}, {"functions.f": "2*E0"}),
    *({"data.w.errors": 0.2}, {"data.w.ensemble": "w"}),
]
FILE_EDITS = [
    lambda path: write_table(path, SHARED[::-1]),
    lambda path: write_table(path, SHARED, first=7),
    lambda path: write_table(path, SHARED, step=2),
    lambda path: write_table(path, SHARED[:-1]),
    lambda path: path.write_text("# a remark\n" + path.read_text()),
]


@pytest.mark.parametrize("seed", range(4))
def test_over_random_changes(tmp_path, seed):
    rng, command = np.random.default_rng(seed), (hpc_qpv.run, hpc_qpv.scan)[seed % 2]
    data = {"c": {"file": str(tmp_path / "c.txt")}, "w": {"values": 2, "errors": 0.1}}
    base = {"data": data, "fit": {"c": {"model": "exp", "range": [1, 7]}}, **copy.deepcopy(FAST)}
    base |= {"functions": {"f": "w*E0"}, "scan": {"t_max": [6, 7]}}
    base["bootstrap"] |= {"outer": 2, "inner": 48}
    write_table(tmp_path / "c.txt", SHARED)
    command(base | {"output": tmp_path / "base.h5"})
    outcomes = set()
    for pick in [6, *rng.permutation(len(CHANGES) + len(FILE_EDITS))[:12]]:
        write_table(tmp_path / "c.txt", SHARED)
        (tmp_path / "again.h5").write_bytes((tmp_path / "base.h5").read_bytes())
        given = apply_overrides(base, CHANGES[pick] if pick < len(CHANGES) else {})[0]
        if pick >= len(CHANGES):
            FILE_EDITS[pick - len(CHANGES)](tmp_path / "c.txt")
        try:
            again = command(given | {"output": tmp_path / "again.h5"})
        except hpc_qpv.InputError as error:
            outcomes.add("changed" in str(error) or "holds more" in str(error) or str(error))
            continue
        fresh = command(given)
        assert numbers(again.summary) == numbers(fresh.summary), pick
        np.testing.assert_equal(dict(again.arrays), dict(fresh.arrays))
        outcomes.add("kept")
    assert outcomes == {True, "kept"}


def test_the_key_is_stored_as_json(tmp_path):
    write_table(tmp_path / "a.txt", SHARED)
    first_fit(tmp_path, "a", "A")
    with h5py.File(tmp_path / "a.qpv.h5") as file:
        key = Key(**json.loads(file["key"][()]))
        assert key.digest == file.attrs["identity"]
    assert (key.parts["fit.c.range"], key.counts["bootstrap.replicas"]) == ("[1, 6]", "96")


def test_a_digest_tells_apart_values_shapes_and_order():
    parts = [np.zeros(4), np.zeros((2, 2)), np.ones(4), {"a": 1, "b": 2}, {"b": 2, "a": 1}, 1, "1"]
    assert len({digest_of(part) for part in parts}) == len(parts)
    assert digest_of(np.eye(3)[::2]) == digest_of(np.eye(3)[::2].copy())


def test_a_dataclass_counts_by_every_field_that_is_compared_and_not_at_its_default():
    @dataclass
    class Before:
        rows: int

    @dataclass
    class After(Before):
        label: str = ""
        file: str = field(default="", compare=False)

    assert digest_of(Before(1)) == digest_of(After(1, file="a")) != digest_of(After(1, "A"))
