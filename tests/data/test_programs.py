"""The files of Hadrons, pyerrors, sfcf and MILC, and one file for each configuration."""

import gzip
import json

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hpc_qpv.config.load import load_settings
from hpc_qpv.estimates.load import load_data
from tests.data.helpers import codes, load, pion, read, refusal, text, write

SAMPLES = pion()
NUMBERS = 980 + 10 * np.arange(12)


def timed(row, first=0):
    return "".join(
        f"{t}\t{float(value)!r}\t{-float(value)!r}\n" for t, value in enumerate(row, first)
    )


def sfcf(number, row):
    head = "[correlator]\n\nname f_A\nquarks l s\noffset 0\n"
    return (
        f"[run]\n\nversion 2.1\ngauge_name /run_r0_n{number}\n\n"
        f"{head}wf 0\ncorr_t\n{timed(row + 1, 1)}\n{head}wf 1\ncorr_t\n{timed(row, 1)}\n"
        f"[correlator]\n\nname f_1\nquarks l s\ncorr\n{float(row[0])!r} 0.0\n\n"
    )


def milc(number, row):
    head = "---\ncorrelator: PION\ncorrelator_key: PION_m"
    return (
        f"---\nJobID: {number}\n...\n{head}0.1\n...\n{timed(row + 1)}{head}0.2\n...\n{timed(row)}"
    )


def pyerrors(samples, chains):
    value = samples.mean(axis=0).ravel()
    rows = np.c_[NUMBERS, samples.reshape(len(samples), -1) - value]
    replicas = [{"name": name, "deltas": rows[part].tolist()} for name, part in chains.items()]
    layout = ", ".join(map(str, samples.shape[1:]))
    data = [{"id": "e", "replica": replicas}]
    return {"obsdata": [{"layout": layout, "value": value.tolist(), "data": data}]}


def write_hadrons(folder, samples=SAMPLES):
    for number, row in zip(NUMBERS, samples, strict=True):
        with h5py.File(folder / f"pt_ll_2.{number}.h5", "w") as file:
            for index in (0, 1):
                group = file.create_group(f"meson/meson_{index}")
                group.attrs["gamma_snk"] = np.array([b"Gamma5"])
                group["corr"] = (row + index + 0j).view([("re", "f8"), ("im", "f8")])


def test_hadrons_files_are_in_numerical_order(tmp_path):
    write_hadrons(tmp_path)
    write(tmp_path / "pt_ll.qpv.h5", "an earlier result")
    write(tmp_path / "pt_ll.yaml", "its input")
    data = load(tmp_path / "pt_*", key="/meson/meson_1/corr")
    assert_array_equal(data.correlators["c"].samples, SAMPLES + 1)
    assert_array_equal(data.correlators["c"].configurations, NUMBERS)
    assert codes(data) == {"configurations_sorted"}
    assert len(data.files) == 12


PER_FILE = {
    "row": (lambda n, row: text([row]), {}),
    "numbered row": (lambda n, row: text([[n, *row]]), {"columns": {"config": 0}}),
    "column": (lambda n, row: text(row[:, None]), {}),
    "t re im": (lambda n, row: timed(row), {}),
    "re im": (lambda n, row: text(np.c_[row, row]), {"columns": {"value": 0, "imag": 1}}),
    "tagged": (lambda n, row: f"pion {text([row])}kaon 1.5 2.5\n", {"key": "pion"}),
    "gzip": (lambda n, row: gzip.compress(timed(row).encode()), {}),
    "sfcf": (sfcf, {"key": "f_A/l/s/offset=0/wf=1"}),
    "milc": (milc, {"key": "PION_m0.2"}),
}


def write_each(folder, spell, name="l24_{}.dat"):
    for number, row in zip(NUMBERS, SAMPLES, strict=True):
        write(folder / name.format(number), spell(number, row))


@pytest.mark.parametrize("form", PER_FILE)
def test_one_text_file_for_each_configuration(tmp_path, form):
    spell, keys = PER_FILE[form]
    write_each(tmp_path, spell)
    correlator = read(tmp_path / "*.dat", **keys)
    assert_array_equal(correlator.samples, SAMPLES)
    assert_array_equal(correlator.configurations, NUMBERS)


def test_numbers_at_the_start_of_single_rows_are_not_a_time(tmp_path):
    write_each(tmp_path, PER_FILE["numbered row"][0])
    assert "looks like configuration numbers" in refusal(tmp_path / "*.dat")


def test_a_real_part_of_zero_is_not_replaced_by_the_imaginary_part(tmp_path):
    write_each(tmp_path, lambda number, row: text(np.c_[range(6), 0 * row, row]))
    assert not read(tmp_path / "*.dat").samples.any()
    assert_array_equal(read(tmp_path / "*.dat", part="imag").samples, SAMPLES)


def test_a_glob_is_relative_to_an_input_in_any_folder(tmp_path):
    folder = tmp_path / "run [1]"
    write_each(folder, PER_FILE["row"][0], "cfg {0}/pion.{0}")
    path = write(folder / "in.yaml", "data: {c: cfg */pion.*}\nfit: {c: {model: exp}}")
    assert_array_equal(load_data(*load_settings(path)).correlators["c"].samples, SAMPLES)


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("l24_0990.dat", timed(SAMPLES[0]), "duplicate configuration 990 (in "),
        ("l24_5.dat", timed(SAMPLES[0, :4]), "l24_5.dat has 4 times (0..3) but"),
        ("l24_5.dat", "", "l24_5.dat: the file is empty"),
        ("l24_5.dat", timed(SAMPLES[0]) * 2, "l24_5.dat: "),
        ("l24_mean.dat", timed(SAMPLES[0]), "l24_mean.dat is not named like the others"),
        ("l32_990.dat", timed(SAMPLES[0]), "several numbers vary"),
    ],
)
def test_an_odd_file_among_many_is_named(tmp_path, name, content, expected):
    write_each(tmp_path, PER_FILE["t re im"][0])
    write(tmp_path / name, content)
    assert expected in refusal(tmp_path / "*.dat")


@pytest.mark.parametrize("form", ["sfcf", "milc"])
def test_appended_configurations(tmp_path, form):
    spell, keys = PER_FILE[form]
    content = "".join(map(spell, NUMBERS, SAMPLES))
    path = write(tmp_path / "data", content)
    assert_array_equal(read(path, **keys).samples, SAMPLES)
    assert_array_equal(read(path, part="imag", **keys).samples, -SAMPLES)
    assert read(path, **keys).times[0] == (form == "sfcf")
    cut = content[: content.rindex("\n4\t") + 1]
    assert "cut off" in refusal(write(path, cut), **keys)


def test_sfcf_between_boundaries_has_one_time(tmp_path):
    path = write(tmp_path / "data", "".join(map(sfcf, NUMBERS, SAMPLES)))
    assert_array_equal(read(path, key="f_1/l/s").samples, SAMPLES[:, :1])


def test_milc_sources_of_one_job_are_reported(tmp_path):
    path = write(tmp_path / "data", "".join(map(milc, NUMBERS // 20, SAMPLES)))
    assert codes(load(path, key="PION_m0.2")) == {"repeated_job"}


def test_pyerrors_keeps_its_chains(tmp_path):
    matrix = np.stack([SAMPLES + 1, SAMPLES], axis=-1)
    document = pyerrors(matrix, {"e|r10": slice(5, None), "e|r2": slice(5)})
    correlator = read(write(tmp_path / "data", json.dumps(document)), select=[1])
    assert_allclose(correlator.samples, SAMPLES, rtol=1e-14)
    assert correlator.chains == (5, 7)
    assert_array_equal(correlator.configurations, NUMBERS)


def test_pyerrors_without_samples_of_its_own(tmp_path):
    document = pyerrors(SAMPLES, {"e": slice(None)})
    observable = document["obsdata"][0]
    observable["cdata"] = [{"id": "Z"}]
    assert codes(load(write(tmp_path / "a", json.dumps(document)))) == {"external_errors_ignored"}
    observable["layout"] = "7"
    assert "do not match" in refusal(write(tmp_path / "b", json.dumps(document)))
    observable["data"] *= 2
    assert "2 Monte Carlo ensembles" in refusal(write(tmp_path / "c", json.dumps(document)))


def test_xml_labels_serve_as_keys_and_are_listed(tmp_path):
    samples = {"Gamma5": pion(), "GammaX": pion(seed=1)}
    for i in range(12):
        mesons = "".join(
            f"<elem><gamma_snk>{gamma}</gamma_snk><corr>{text([own[i]])}</corr></elem>"
            for gamma, own in samples.items()
        )
        write(tmp_path / f"pt.{i}.xml", f"<grid><meson>{mesons}</meson></grid>")
    for key in ("GammaX", "gamma_snk=GammaX"):
        assert_array_equal(read(tmp_path / "pt.*.xml", key=key).samples, samples["GammaX"])
    assert "meson/0/corr (gamma_snk=Gamma5)" in refusal(tmp_path / "pt.*.xml", key="Gamma7")
