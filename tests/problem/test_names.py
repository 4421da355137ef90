"""Names and their order mean nothing, and no two names become one."""

import numpy as np
import pytest

import hpc_qpv
from hpc_qpv.config.load import load_settings
from hpc_qpv.model.names import DataNames, entries_in_formulas
from tests.derived.toys import analysis, codes, matrix, refusal, run
from tests.synthetic import noise

OPERATORS = ["π", "ρ", "K+", "K-", "K0", "a", "b.1", "b-1", "ϕ", "φ", "1", "11", "D*", "D'"]
LABELS = ["π", "ρ", "η'", "η-", "1s0.ll", "c", "cc", "zz", "A", "E0", "a b"]
WORDS = ["c", "cc", "c_c", "α", "β", "ex", "A", "A0", "zz", "m", "e1", "log_", "tt"]
COVARIANCES = [
    *("correlated", "uncorrelated", "block_diagonal"),
    {"kind": "svdcut", "threshold": 0.02},
    {"kind": "shrinkage", "weight": 0.2},
]


def decay(seed, count=120, amplitude=1.0):
    return amplitude * np.exp(-0.3 * np.arange(8)) * (1 + 0.05 * noise(count, 8, seed))


def disguised(seed, rng, folder):
    """One analysis for each seed. `rng` picks its names and their order."""

    def shuffled(mapping):
        return {key: mapping[key] for key in rng.permutation(list(mapping)).tolist()}

    whole, shared, label, other_label = rng.choice(LABELS, 4, replace=False).tolist()
    spare = [word for word in WORDS if word not in (whole, shared)]
    one, ratio, z, slope, height, function = rng.choice(spare, 6, replace=False).tolist()
    order, chains = rng.permutation(2), rng.permutation(2)
    operators = rng.choice(OPERATORS[rng.integers(3) * 2 :][:5], 2, replace=False).tolist()

    def files(samples):
        paths = [str(folder / f"{rng.integers(10**9)}.npy") for _ in chains]
        for path, chain in zip(paths, chains, strict=True):
            np.save(path, samples[60 * chain :][:60])
        return {"file": paths, "ensemble": label}

    pencil = matrix(2, 120, seed=seed)[:, :, order][:, :, :, order]
    data = {
        whole: files(pencil) | {"matrix": operators, "config_axis": 0, "time_axis": 1},
        shared: {"samples": decay(seed + 1, 90), "ensemble": other_label},
        one: files(decay(seed + 2, amplitude=2.0)),
        z: {"values": 0.8, "errors": 0.01},
        ratio: {"derived": f"{z} * {one}[t] / {one}[0]"},
    }
    fit = {
        whole: {"model": "exp", "states": 2, "range": [1, 4], "energies": "all"},
        shared: {"model": "exp", "range": [1, 5], "energies": "all"},
        ratio: {"model": f"{height}_ * exp(-{slope}_ * t)", "range": [1, 4]},
    }
    parameters = {f"{height}_": {"prior": [0.8, 0.5]}, f"{slope}_": 0.2}
    settings = {
        "data": shuffled(data),
        "fit": shuffled(fit),
        "parameters": shuffled(parameters),
        "functions": {function: f"{height}_ / {slope}_"},
        "covariance": COVARIANCES[seed % len(COVARIANCES)],
        "bootstrap": {"replicas": 400, "outer": 0, "block": {label: 2, other_label: 1}},
        "errors": "gamma",
        "calibration": False,
    }
    return hpc_qpv.run(settings)


def numbers(result):
    """An overlap's sign is a convention."""
    quantities = [*result.parameters.values(), *result.functions.values()]
    return np.array(sorted((abs(one.value), one.error) for one in quantities))


@pytest.mark.parametrize("seed", range(len(COVARIANCES)))
def test_renaming_and_reordering_change_no_number(seed, tmp_path):
    first, *others = (disguised(seed, np.random.default_rng([seed, n]), tmp_path) for n in range(3))
    for other in others:
        assert other.dof == first.dof
        assert codes(other) ^ codes(first) <= {"few_exceeding"}  # a count of random replicas
        assert other.q2 == pytest.approx(first.q2, rel=1e-6)
        assert numbers(other) == pytest.approx(numbers(first), rel=1e-3)
        assert other.p.gamma.value == pytest.approx(first.p.gamma.value, abs=1e-3)
        ours, theirs = first.p.bootstrap, other.p.bootstrap
        assert abs(ours.value - theirs.value) < 4 * np.hypot(ours.mc_error, theirs.mc_error)


@pytest.mark.parametrize(
    ("operators", "names"),
    [
        (["π", "ρ"], ["π", "ρ"]),
        (["K+", "K-"], ["Kp", "Km"]),
        (["ϕ", "φ"], ["u3d5", "φ"]),
        (["K+", "π"], ["K_", "_"]),  # as released: these never collided
    ],
)
@pytest.mark.parametrize("model", ["exp", "Z0_{i} * Z0_{j} * exp(-E0*t)"])
def test_each_operator_has_an_overlap_of_its_own(operators, names, model):
    overlaps = np.array([1.0, 0.6])
    samples = np.stack([decay(seed) for seed in range(4)], axis=-1).reshape(120, 8, 2, 2)
    data = {"C": {"samples": samples * np.outer(overlaps, overlaps), "matrix": operators}}
    found = run(data, {"C": {"model": model, "range": [1, 4]}}).parameters
    assert [abs(found[f"Z0_{name}"].value) for name in names] == pytest.approx(overlaps, abs=0.01)


def test_formulas_keep_the_operators_of_two_matrices_apart():
    data = {
        name: {"samples": matrix(2, seed=seed), "matrix": [operator, "a"]}
        for seed, (name, operator) in enumerate({"C": "π", "D": "ρ"}.items())
    }
    fit = {key: {"model": "Z_{i} * Z_{j} * exp(-E*t)", "range": [5, 6]} for key in data}
    assert set(run(data, fit).parameters) == {"Z_π", "Z_ρ", "Z_a", "E"}


@pytest.mark.parametrize(
    ("operators", "message"),
    [
        (["K+", "K-", "Kp"], "K+ and Kp would both be Kp"),
        (["a", "a_b", "b_c", "c"], "give their elements one name"),
    ],
)
def test_names_that_cannot_be_kept_apart_are_refused(operators, message):
    data = {"C": {"samples": matrix(len(operators)), "matrix": operators}}
    assert message in refusal(data, {"C": {"model": "exp"}})


def test_a_formula_reaches_elements_whatever_their_operators_are_called():
    samples = matrix(2)
    data = {"C": {"samples": samples, "matrix": ["K+", "K-"]}}
    data["D"] = {"derived": "2 * C_{i}_{j}[t]", "matrix": ["K+", "K-"]}
    result = run(data, {"D_K+_K-": {"model": "A*exp(-E*t)", "range": [4, 7]}})
    assert result.arrays["data/mean"] == pytest.approx(2 * samples[:, 4:, 0, 1].mean(axis=0))


def test_dependencies_come_from_the_syntax_tree():
    names = ["c", "e", "caa", "cab", "cbb", "w", "z", "1s0.ll", "f", "n"]
    data = dict.fromkeys(names, "data.h5")
    data["d"] = {"each": "2e3 * exp(c{i}{j}[t]) * Z", "matrix": ["a", "b"], "reweight": "w"}
    sections = {
        "define": {"Z": "sum(z[n] for n in range(2))"},
        "functions": {"g": "a * f[1]"},
        "parameters": {"a": {"prior": "1s0.ll[3]"}},
    }
    settings = load_settings({"data": data, "fit": {"c": {"model": "a"}}, **sections})[0]
    assert DataNames(settings).sources("d") == ["caa", "z", "cab", "cbb", "w"]
    assert entries_in_formulas(settings) == {"caa", "cab", "cbb", "z", "w", "f", "1s0.ll"}


def test_large_data_is_read_at_all_times_that_a_formula_uses(monkeypatch):
    monkeypatch.setattr("hpc_qpv.data.axes.LARGE", 100)
    data = {name: {"samples": decay(seed)} for seed, name in enumerate(["caa", "cab", "cbb", "c"])}
    data["d"] = {"derived": "2*c{i}{j}[t]", "matrix": ["a", "b"]}
    fit = {name: {"model": "exp", "range": [2, 5]} for name in ("d", "c")}
    correlators = analysis(data, fit).data.correlators
    assert (len(correlators["cab"].times), len(correlators["c"].times)) == (8, 4)


def test_a_definition_that_an_operator_completes_is_in_use():
    data = {"C": {"samples": matrix(2), "matrix": ["a", "b"]}}
    fit = {"C": {"model": "A * Z{i} * Z{j} * exp(-E*t)", "range": [5, 7]}}
    notices = analysis(data, fit, define={"Za": 1, "Zb": 0.3, "Ya": 2}).notices
    assert [one.message[:19] for one in notices if one.code == "unused_definition"] == [
        "No formula uses Ya "
    ]


@pytest.mark.parametrize(("second", "is_merged"), [("φ", True), ("θ", False)])
def test_letters_that_python_reads_as_one_get_a_warning(second, is_merged):
    fit = {"c": {"model": f"ϕ * exp(-{second}*t)", "range": [1, 5]}}
    assert ("names_merged" in codes(analysis({"c": {"samples": decay(0)}}, fit))) == is_merged
