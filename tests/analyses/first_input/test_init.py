import json
import shlex
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpc_qpv
from benchmarks.first_fit import TOYS, pulls
from hpc_qpv.cli import main
from hpc_qpv.config.load import load_settings
from hpc_qpv.config.overrides import given
from hpc_qpv.toys.generators import Meson
from tests.data.helpers import pion, text, write
from tests.data.test_formats import HIREP
from tests.data.test_labels import NUMBERS, rows
from tests.data.test_programs import write_hadrons

T = np.arange(32)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noisy(mean, count=200, noise=0.02):
    return mean * (1 + noise * np.random.default_rng(3).normal(size=(count, len(mean))))


def periodic(energy, sign=1):
    return np.exp(-energy * T) + sign * np.exp(-energy * (32 - T))


def init(*arguments):
    assert main(["init", *map(str, arguments), "--output", "first.yaml", "--overwrite"]) == 0
    settings = load_settings("first.yaml")[0]
    return next(iter(settings.data.values())), next(iter(settings.fit.values()))


def run():
    """The input as it is, but for the counts."""
    settings = given(
        load_settings(
            "first.yaml", ["bootstrap.replicas=200", "bootstrap.outer=0", "calibration=false"]
        )[0]
    )
    return hpc_qpv.run(settings).summary


@pytest.mark.parametrize(
    ("mean", "period", "fold", "model", "oscillating"),
    [
        (periodic(0.3), 32, "even", "cosh", 0),
        (-1e-20 * periodic(0.3, -1), 32, "odd", "sinh", 0),
        (np.exp(-0.3 * T), None, None, "exp", 0),
        (periodic(0.3)[:17], 32, None, "cosh", 0),
        (periodic(0.3) + 0.5 * (-1) ** T * periodic(0.35), 32, "even", "cosh", 1),
    ],
)
def test_the_symmetry_and_the_model_are_found(mean, period, fold, model, oscillating):
    np.save("pion.npy", noisy(mean))
    entry, fit = init("pion.npy")
    assert (entry.period, entry.fold) == (period, fold)
    assert ("C(t) - C(period - t)" in Path("first.yaml").read_text()) == (fold == "odd")
    assert (fit.model, fit.oscillating) == (model, oscillating)
    energy = run()["parameters"]["E0"]
    assert abs(energy["value"] - 0.3) < 4 * energy["error"]


def test_an_excited_state_is_fitted_and_missing_times_are_left_out():
    samples = noisy(np.exp(-0.3 * T) + np.exp(-1.0 * T))
    samples[4, 28] = np.nan
    np.save("pion.npy", samples)
    first, last = init("pion.npy")[1].range
    assert (first > 0, last) == (True, 27)
    energy = run()["quoted"]["E0"]
    assert abs(energy["value"] - 0.3) < 3 * energy["error"]


def test_the_proposed_scan_finds_the_mass():
    """One ensemble of benchmarks.first_fit, which measures the coverage."""
    assert abs(pulls(replace(TOYS["two-pion"], samples=200), ensembles=1, seed=[0])[0]) < 3


def test_the_scan_is_the_next_command_and_holds_the_input_s_own_fit(capsys):
    np.save("pion.npy", TOYS["meson"].draw(np.random.default_rng(0))[""])
    fit = init("pion.npy")[1]
    assert "Next: hpc-qpv scan first.yaml" in capsys.readouterr().out
    scan = load_settings("first.yaml")[0].scan
    starts = range(scan["t_min"]["first"], scan["t_min"]["last"] + 1, scan["t_min"].get("step", 1))
    assert starts[0] < fit.range[0] < starts[-1]
    assert fit.range[0] in starts
    assert fit.states in scan["states"] == [1, 2, 3]


@pytest.mark.parametrize(("excited", "kind"), [(0.5, "log_prior"), (-0.5, "prior")])
def test_amplitudes_are_positive_where_the_data_allows_it(excited, kind):
    np.save("pion.npy", noisy(np.exp(-0.3 * T) + excited * np.exp(-0.9 * T)))
    init("pion.npy")
    assert load_settings("first.yaml")[0].parameters["A*"].model_fields_set == {kind}
    assert run()["parameters"]["A1"]["value"] == pytest.approx(excited, abs=0.1)


@pytest.mark.parametrize("constant", [0, 0.02])
def test_a_thermal_constant_is_seen(constant):
    np.save("pions.npy", noisy(periodic(0.3) + periodic(0.9) + constant))
    assert init("pions.npy")[1].constant == bool(constant)
    found = run()["quoted"]
    assert abs(found["E0"]["value"] - 0.3) < 3 * found["E0"]["error"]
    assert found.get("c", {"value": 0})["value"] == pytest.approx(constant, abs=0.001)


@pytest.mark.parametrize(
    ("mean", "source", "boundary"),
    [
        (periodic(0.3), 5, 1),
        (np.exp(-0.3 * np.minimum(T, 32 - T)), 16, 1),
        (np.exp(-0.3 * T) - 0.5 * np.exp(-0.7 * (32 - T)), 25, -1),
    ],
    ids=["periodic", "open", "baryon"],
)
def test_a_source_away_from_zero_is_found(mean, source, boundary):
    np.save("c.npy", np.roll(noisy(mean), source, axis=1) * np.where(source > T, boundary, 1))
    entry = init("c.npy")[0]
    assert (entry.source_time, entry.antiperiodic) == (source, boundary < 0)
    found = run()["parameters"]
    for name, truth in (("A0", 1), ("E0", 0.3)):
        assert abs(found[name]["value"] - truth) < 3 * found[name]["error"] < truth / 10


@pytest.mark.parametrize(
    ("mean", "levels_off"),
    [
        (np.exp(-0.3 * T) + np.exp(-0.9 * T), True),
        (np.exp(-0.3 * T) / (1 + T) ** 1.5, False),
        (np.exp(-0.3 * T) + 3 * np.exp(-0.4 * T), False),
    ],
    ids=["gap", "continuum", "close states"],
)
def test_an_effective_mass_that_never_levels_off_gets_a_warning(capsys, mean, levels_off):
    toy = Meson(times=32, mass=0)
    np.save("c.npy", mean * toy.draw(np.random.default_rng(0))[""])
    init("c.npy")
    assert ("reaches no plateau" in capsys.readouterr().out) != levels_off


def test_a_configuration_that_is_all_nan_is_excluded():
    samples = noisy(np.exp(-0.3 * T))
    samples[7] = np.nan
    np.save("c.npy", samples)
    assert init("c.npy")[0].exclude == [7]
    assert run()["n_samples"] == 199


@pytest.mark.parametrize(
    ("column", "mean", "name", "truth"),
    [
        ("G", np.exp(-0.3 * T / 4), "E0", 0.3),
        ("t2E", 0.1 * T / 4, "t0", 3),
        ("V", T + 4, "middle", 19.5),
    ],
)
def test_a_series_in_a_coordinate(tmp_path, column, mean, name, truth):
    for number, row in enumerate(noisy(mean, 20, 0.01)):
        rows = text(np.c_[T / 4, row, np.cos(row)])
        write(tmp_path / f"flow.{number:02}", f"# t {column} other\n{rows}")
    assert main(["init", "flow.*", "--key", column, "--output", "first.yaml"]) == 0
    assert run()["quoted"][name]["value"] == pytest.approx(truth, rel=0.01)


def test_few_samples_are_fitted_without_correlations_at_all_times():
    np.save("c.npy", noisy(np.exp(-0.3 * T) + np.exp(-0.8 * T), 14))
    assert init("c.npy")[1].range[1] == 31
    assert run()["covariance"]["kind"] == "uncorrelated"


@pytest.mark.parametrize("backward", [0.9, -0.9])
def test_a_baryon_is_fitted_before_its_backward_state_matters(backward):
    t = np.arange(48)
    mean = np.exp(-0.3 * t) + np.exp(-0.9 * t) + backward * np.exp(-0.42 * (48 - t))
    np.save("baryon.npy", noisy(mean))
    entry, fit = init("baryon.npy")
    assert (entry.fold, fit.model) == (None, "exp")
    assert fit.range[1] < 22
    energy = run()["parameters"]["E0"]
    assert abs(energy["value"] - 0.3) < 3 * energy["error"]


@pytest.mark.parametrize("mean", [np.exp(0.3 * T), 2 + np.sin(T)], ids=["growing", "waves"])
def test_where_no_simple_model_fits_it_says_so(capsys, mean):
    np.save("odd.npy", noisy(mean))
    init("odd.npy")
    assert "no simple model fits this data" in capsys.readouterr().out
    assert run()["parameters"].get("E0", {"value": 1})["value"] > 0


@pytest.mark.parametrize("order", [(1, 0), (2, 0, 1), (1, 2, 0), (2, 1, 0)])
def test_the_axes_of_a_light_pion_in_any_order(order):
    pions = np.stack([noisy(periodic(mass), 24) for mass in (0.06, 0.3, 0.1)], axis=2)
    np.save("pion.npy", (pions if len(order) == 3 else pions[..., 0]).transpose(order))
    assert init("pion.npy")[0].period == 32
    summary = run()
    assert summary["n_samples"] == 24
    assert summary["parameters"]["E0"]["value"] == pytest.approx(0.06, abs=0.002)
    assert "maybe_transposed" not in warning_codes(summary)


def warning_codes(summary):
    return {warning["code"] for warning in summary["warnings"]}


def test_a_guess_keeps_its_warning(tmp_path):
    write(tmp_path / "pion.csv", text(np.c_[T, noisy(periodic(0.3), 50).T], ","))
    init("pion.csv")
    summary = run()
    assert summary["n_samples"] == 50
    assert "columns_guessed" in warning_codes(summary)
    np.save("flat.npy", np.random.default_rng(0).normal(size=(100, 2, 6)))
    assert init("flat.npy")[1].range[1] == 5
    assert "time_axis_assumed" in warning_codes(run())


def test_channels_are_listed_and_the_one_at_rest_is_picked(tmp_path, capsys):
    for i, number in enumerate(NUMBERS):
        content = "# px py t re im\n" + rows("{px} {py} {t} {v} 0", configurations=[i])
        write(tmp_path / f"c_{number}.dat", content)
    assert init("c_500.dat")[0].where == {"px": 0, "py": 0}
    assert "{px: -1, py: 0}  12 × 10" in capsys.readouterr().out
    assert run()["n_samples"] == 12


def test_the_pion_is_picked_from_a_log(tmp_path):
    assert init(write(tmp_path / "out", HIREP))[0].key.endswith("/g5")


def test_a_plateau_after_early_times_gets_a_constant():
    np.save("ratio.npy", noisy(1 + np.exp(-1.0 * T)))
    fit = init("ratio.npy")[1]
    assert (fit.model, fit.range[1]) == ("constant", 31)


def test_noise_gets_a_constant():
    np.save("noise.npy", np.random.default_rng(0).normal(size=(100, 6)))
    assert init("noise.npy")[1].model == "constant"
    assert run()["dof"] > 0


def test_an_imaginary_correlator_on_a_later_axis():
    np.save("pion.npy", 1j * noisy(periodic(0.3))[:, None, :].repeat(2, axis=1))
    entry, _ = init("pion.npy")
    assert (entry.part, entry.time_axis, entry.select) == ("imag", 2, [0])


@pytest.mark.parametrize("form", ["glob", "one file", "expanded by the shell"])
def test_one_file_for_each_configuration(tmp_path, capsys, form):
    write_hadrons(tmp_path)
    files = sorted(path.name for path in tmp_path.iterdir())
    arguments = {"glob": ["pt_*.h5"], "one file": files[:1]}.get(form, files)
    assert init(*arguments, "--key", "meson/meson_0/corr")[0].key == "meson/meson_0/corr"
    assert "12 × 6  complex, gamma_snk=Gamma5" in capsys.readouterr().out
    assert run()["n_samples"] == 12


def test_one_file_finds_its_fellows_by_any_number_in_its_name(tmp_path):
    for number, row in enumerate(pion(20), 100):
        write(tmp_path / f"{number}_t0.dat", text([row]))
    init("100_t0.dat")
    assert run()["n_samples"] == 20


def test_odd_names_stay_text(tmp_path, capsys):
    rows = text(pion(40)).splitlines(keepends=True)
    path = write(tmp_path / "a: b" / "é {x} [1].txt", "".join(f"*null {row}" for row in rows))
    assert init(path)[0].key == "*null"
    assert run()["n_points"] > 2
    assert main(["init", str(path)]) == 0
    command = shlex.split(capsys.readouterr().out.rpartition("Next: ")[2])
    assert load_settings(command[-1])[0].data


def test_nothing_is_overwritten_unasked(tmp_path, capsys):
    data = write(tmp_path / "pion.txt", text(pion(40)))
    mine = write(tmp_path / "pion.yaml", "mine")
    assert main(["init", "pion.txt"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert mine.read_text() == "mine"
    assert main(["init", "pion.txt", "-o", "pion.txt", "--overwrite"]) == 2
    assert data.read_text() == text(pion(40))
    assert main(["init", "pion.txt", "--overwrite"]) == 0
    assert "file: pion.txt" in mine.read_text()


@pytest.mark.parametrize(
    ("name", "period"),
    [
        ("analysistoolbox/corr_pure.dat", 64),
        ("corrfitter/etab.h5", None),
        ("corrfitter/etas-Ds.h5", 64),
        ("corrfitter/etas.data", 64),
        ("hadron/correlatormatrix.npy", 48),
        ("hadron/samplecf.txt", 48),
        ("pyerrors/f_A.json.gz", None),
        ("pyerrors/f_P.json.gz", None),
        ("pyerrors/test_matrix_corr.json.gz", None),
    ],
)
def test_public_data_runs_as_proposed(shared_data, name, period):
    assert init(shared_data / name)[0].period == period
    assert run()["replicas"]["failed"] <= 2


@pytest.mark.parametrize(
    ("name", "listed", "reason"),
    [
        ("analysistoolbox/corr.dat", "", "holds no samples"),
        ("milc/corrfile_t0.txt", "RHO_VT_C_C_d_d_m0.05_m0.05_p000", "give a glob"),
        ("pyerrors/data_a_r0.f_A", "offset=1/wf=2  5 × 3", "too few"),
    ],
)
def test_public_data_with_too_few_samples(shared_data, tmp_path, capsys, name, listed, reason):
    assert main(["init", str(shared_data / name)]) == 2
    printed = capsys.readouterr()
    assert listed in printed.out
    assert reason in printed.err
    assert not list(tmp_path.iterdir())


def test_more_sources_than_configurations_stay_a_guess():
    np.save("pion.npy", noisy(periodic(0.3), 20 * 64).reshape(20, 64, 32))
    init("pion.npy")
    summary = run()
    assert summary["n_samples"] == 20
    assert "time_axis_assumed" in warning_codes(summary)


def test_sorted_momenta_are_no_configurations():
    energies = np.sqrt(1 + 0.017 * np.repeat(range(5), [1, 6, 12, 8, 6]))
    means = np.array([periodic(energy) for energy in energies])
    np.save("pion.npy", means[:, None] * noisy(np.ones(32), 33 * 20).reshape(33, 20, 32))
    assert init("pion.npy")[0].config_axis == 1


@pytest.mark.parametrize("header", ["# t mean error\n", "cfg t value\n"])
def test_a_file_that_is_no_single_configuration_has_no_fellows(tmp_path, capsys, header):
    for number, row in enumerate(pion(12)):
        cells = np.c_[range(6), row, row / 9] if "error" in header else [[0, 0, 1.5], [1, 0, 2.5]]
        write(tmp_path / f"m{number}.dat", header + text(cells))
    assert main(["init", "m3.dat"]) == 2
    assert "[0-9]*" not in "".join(capsys.readouterr())


def test_pairs_of_time_and_value(tmp_path):
    rows = noisy(np.exp(-0.3 * T), 40)
    write(tmp_path / "c.json", json.dumps([[*enumerate(row)][1:] for row in rows.tolist()]))
    init("c.json")
    assert run()["parameters"]["A0"]["value"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("mean", [periodic(0.3), np.ones(12)], ids=["pion", "flat"])
def test_matlab_s_reversed_axes(mean):
    with h5py.File("c.mat", "w") as file:
        file.create_dataset("C", data=noisy(mean, 40).T).attrs["MATLAB_class"] = "double"
    entry = init("c.mat")[0]
    assert (entry.format, entry.config_axis, entry.time_axis) == (None, 1, 0)
