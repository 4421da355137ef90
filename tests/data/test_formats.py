"""HiRep's logs, the XML of Hadrons and Chroma, MATLAB's files, and nested lists."""

import json
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from hpc_qpv.config import limits
from hpc_qpv.data.formats.files import opened
from hpc_qpv.data.formats.stored import Options
from tests.data.helpers import codes, load, pion, read, refusal, text, write

SAMPLES = pion()
NUMBERS = 980 + 10 * np.arange(12)


def hirep(counter, row, number=None):
    path = f"cnfg/run1_6x4x4x4nc2rFUNnf2b2.250000m1.150000n{number}"
    lines = [f"[MAIN][0]Configuration from {path}\n[TEST][0]<p> 0.58\n"] * (number is not None)
    for channel, values in (("id", -row), ("g5", row), ("g5_re momentum(0,0,1)", row / 2)):
        head = f"[MAIN][0]conf #{counter} mass=-1.150000 DEFAULT_SEMWALL TRIPLET {channel}= "
        lines.append(head + text([values]).replace("\n", " \n"))
    return "".join(lines) + f"[MAIN][0]Configuration #{counter}: analysed in [3 sec 10 usec]\n"


HIREP = "[SYSTEM][0]Gauge group: SU(2)\n" + "".join(map(hirep, range(1, 13), SAMPLES))


def test_hirep_channels_by_their_whole_key_or_a_part(tmp_path):
    path = write(tmp_path / "out", HIREP)
    for key in ("g5", "mass=-1.150000/DEFAULT_SEMWALL/TRIPLET/g5"):
        assert_array_equal(read(path, key=key).samples, SAMPLES)
    assert_array_equal(read(path, key="momentum(0,0,1)").samples, SAMPLES / 2)
    assert "TRIPLET is not unique" in refusal(path, key="TRIPLET")
    cut = HIREP[: HIREP.rindex("g5= ") + 50]
    assert "line 47 has 3 numbers" in refusal(write(path, cut), key="g5")


def test_hirep_jobs_that_each_count_from_one(tmp_path):
    counters = [*range(1, 7), *range(1, 7)]
    named = "".join(map(hirep, counters, SAMPLES[::-1], NUMBERS[::-1]))
    correlator = read(write(tmp_path / "named", named), key="g5")
    assert_array_equal(correlator.samples, SAMPLES)
    assert_array_equal(correlator.configurations, NUMBERS)
    bare = load(write(tmp_path / "bare", "".join(map(hirep, counters, SAMPLES))), key="g5")
    assert_array_equal(bare.correlators["c"].samples, SAMPLES)
    assert not bare.notices
    sources = write(tmp_path / "sources", "".join(map(hirep, sorted(counters), SAMPLES)))
    assert codes(load(sources, key="g5")) == {"repeated_job"}


def hadrons(row, gammas=("GammaX", "Gamma5")):
    def meson(gamma):
        values = row if gamma == "Gamma5" else 3 * row
        cells = "".join(f"\n<elem>({value:.17e},{-value:.17e})</elem>" for value in values)
        names = f"<gamma_snk>{gamma}</gamma_snk><gamma_src>{gamma}</gamma_src>"
        return f"<elem>{names}<corr>{cells}</corr></elem>"

    return f'<?xml version="1.0"?>\n<grid><meson>{"".join(map(meson, gammas))}</meson></grid>\n'


def chroma(row):
    def momentum(index):
        cells = "".join(f"<elem><re>{v}</re>\n<im>{-v}</im></elem>" for v in row / (1 + index))
        head = f"<sink_mom_num>{index}</sink_mom_num><sink_mom>{index} 0 0</sink_mom>"
        return f"<elem>{head}<mesprop>{cells}</mesprop></elem>"

    return (
        '<?xml version="1.0"?>\n\n<hadspec><update_no>0</update_no><latt_size>4 4 4 6</latt_size>'
        f"<prop_corr>{text([row])}</prop_corr><Shell_Point_Wilson_Mesons><elem>"
        f"<gamma_value>15</gamma_value><momenta>{momentum(0)}{momentum(1)}</momenta>"
        "</elem></Shell_Point_Wilson_Mesons></hadspec>"
    )


PER_FILE = {
    "Hadrons": (hadrons, "meson/1/corr"),
    "Chroma": (chroma, "Shell_Point_Wilson_Mesons/0/momenta/0/mesprop"),
    "Chroma, real": (chroma, "prop_corr"),
    "HiRep": (lambda row: hirep(1, row), "g5"),
    "JSON": (lambda row: json.dumps({"pion": row.tolist(), "mass": 0.1}), None),
    "Mathematica": (lambda row: "{" + text([row], ", ").strip() + "}", None),
}


@pytest.mark.parametrize("form", PER_FILE)
def test_one_file_for_each_configuration(tmp_path, form):
    spell, key = PER_FILE[form]
    for number, row in zip(NUMBERS, SAMPLES, strict=True):
        write(tmp_path / f"pt.{number}.out", spell(row))
    correlator = read(tmp_path / "pt.*", key=key)
    assert_array_equal(correlator.samples, SAMPLES)
    assert_array_equal(correlator.configurations, NUMBERS)
    if form in ("Hadrons", "Chroma"):
        assert_array_equal(read(tmp_path / "pt.*", key=key, part="imag").samples, -SAMPLES)
    assert "give a glob" in refusal(tmp_path / "pt.980.out", key=key)


def test_a_file_whose_channels_are_in_another_order(tmp_path):
    write(tmp_path / "pt.1.xml", hadrons(SAMPLES[0]))
    write(tmp_path / "pt.2.xml", hadrons(SAMPLES[1], ("Gamma5", "GammaX")))
    assert "pt.2.xml holds gamma_snk=GammaX" in refusal(tmp_path / "pt.*", key="meson/1/corr")


def test_the_public_file_of_chroma(shared_data):
    with opened(shared_data / "chroma/mesonspec.xml", Options()) as contents:
        first, second = map(contents.pick, contents.keys()[:2])
    assert first.values[0] == 0.403738714565407 - 2.66209099208936e-08j
    assert second.values.shape == (32,)
    assert "sink_particle=PS Mass_1=0.6 Mass_2=0.6 sink_mom=0,0,0" in second.description


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('<!DOCTYPE a [<!ENTITY x "1.5">]><a><corr>&x; &x;</corr></a>', "never expanded"),
        ("<?xml version='1.0'?><a><corr>&x;</corr></a>", "undefined entity"),
        ("<a>" * 5000 + "</a>" * 5000, "deeper than the limit"),
        (hadrons(SAMPLES[0])[:-40], "cut off or damaged"),
        (hadrons(SAMPLES[0]) * 2, "give each configuration a file"),
        ("[" * 5000 + "]" * 4999, "cut off or damaged"),
        ("{" * 5000 + "}" * 5000, "deeper than the limit"),
        ("{{1.5, 2.5}, {1.5, 2.", "braces do not match"),
        ("{{1.5, 2.5}, {1.5}, {2.5, 1.5}}", "list 1 (from 0) has 1 entries"),
        ("{{1.5, 2.5}, {1.5, Pi}}", "'Pi' is not a number"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_and_limits(tmp_path, content, expected):
    assert expected in refusal(write(tmp_path / "data", content))


def wolfram(spell=repr):
    rows = ("{" + ", ".join(spell(float(value)) for value in row) + "}" for row in SAMPLES)
    return "{" + ",\n ".join(rows) + "}"


ROWS = SAMPLES.tolist()
LISTS = {
    "JSON": (json.dumps(ROWS), {}),
    "commented": ("// pion\n```json\n" + json.dumps(ROWS) + "\n```\n", {}),
    "indented": (json.dumps(ROWS, indent=1), {}),
    "named": (json.dumps({"a": {"pion": ROWS, "kaon": ROWS[:3]}, "L": 4}), {"key": "a/pion"}),
    "three axes": (json.dumps([ROWS, ROWS]), {"config_axis": 1, "time_axis": 2, "select": [1]}),
    "unlike lists": (json.dumps([ROWS[:3], ROWS]), {"key": "1"}),
    "Python": (str(ROWS).replace("]]", "],]"), {}),
    "Wolfram": (wolfram(), {}),
    "exponents": (wolfram(lambda x: f"{x:.17e}".replace("e", "`20.*^")), {}),
    "exported": ("(* Created with the Wolfram Language *)\n" + wolfram("{!r}`".format), {}),
    "broken lines": (wolfram(lambda x: f"{x!r}"[:5] + "\\\n" + f"{x!r}"[5:]), {}),
    "complex": (wolfram("0.5 - \n {!r}*I".format), {"part": "imag", "scale": -1}),
    "Complex": (wolfram("Complex[{!r}, -1.*^-9]".format), {}),
    "saved": (f"kaon = {{{{1., 2.}}}}\n \npion = {wolfram()};\n", {"key": "pion"}),
    "association": (f'<|"L" -> 4, "pion" -> {wolfram()}|>', {}),
    "rules": (f'{{"kaon" -> {{1., 2.}}, "pion" -> {wolfram()}}}', {"key": "pion"}),
    "a list a line": (wolfram()[1:-1].replace(",\n", "\n"), {}),
}


@pytest.mark.parametrize("form", LISTS)
def test_nested_lists(tmp_path, form):
    content, keys = LISTS[form]
    data = load(write(tmp_path / "data", content), **keys)
    assert_array_equal(data.correlators["c"].samples, SAMPLES)
    assert not data.notices


NUMBERED_JSON = {
    "by name": {f"cfg_{n}": row for n, row in zip(NUMBERS, ROWS, strict=True)},
    "beside": {"configs": NUMBERS.tolist(), "t": [*range(6)], "corr": SAMPLES.T.tolist()},
    "records": [{"traj": int(n), "corr": row} for n, row in zip(NUMBERS, ROWS, strict=True)],
    "long": [
        {"cfg": int(NUMBERS[i]), "t": t, "value": ROWS[i][t]} for i, t in np.ndindex(SAMPLES.shape)
    ],
}


@pytest.mark.parametrize("form", NUMBERED_JSON)
def test_json_that_numbers_its_configurations(tmp_path, form):
    correlator = read(write(tmp_path / "data", json.dumps(NUMBERED_JSON[form])))
    assert_array_equal(correlator.samples, SAMPLES)
    assert_array_equal(correlator.configurations, NUMBERS)


def test_missing_values_and_fractions(tmp_path):
    for content in ("[[0.5, null], [NaN, 1.5]]", "{{1/2, Indeterminate}, {Missing[], 1.5}}"):
        assert_array_equal(
            read(write(tmp_path / "a", content)).samples, [[0.5, np.nan], [np.nan, 1.5]]
        )


@pytest.mark.parametrize("keys", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab(tmp_path, keys):
    path = tmp_path / "data.mat"
    scipy.io.savemat(path, {"C": SAMPLES + 1j, "beta": 6.0, "note": "pion"}, **keys)
    assert_array_equal(read(path).samples, SAMPLES)
    assert "cut off or damaged" in refusal(write(path, path.read_bytes()[:400]))


def test_matlab_structures_and_cells(tmp_path):
    cells = np.empty(12, object)
    cells[:] = list(SAMPLES)
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"pion": SAMPLES, "L": 4}, "cells": cells})
    for key in ("run/pion", "cells"):
        assert_array_equal(read(tmp_path / "a.mat", key=key).samples, SAMPLES)


def test_matlab_in_hdf5_has_its_own_order_of_axes_on_request(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, array, kind in (("C", SAMPLES.T, "double"), ("note", [[112], [105]], "char")):
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_(kind)
    assert_array_equal(read(tmp_path / "a.mat", format="matlab").samples, SAMPLES)
    assert_allclose(read(tmp_path / "a.mat", time_axis=0).samples, SAMPLES)


def test_matlab_that_unpacks_too_far(tmp_path):
    packed = zlib.compress(bytes(limits.EXPANSION_FREE_BYTES + 2**23), 1)
    head = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + np.uint32([15, len(packed)]).tobytes()
    assert "100 times its size" in refusal(write(tmp_path / "a.mat", head + packed))
