"""Text in sections or with labelled lines, series in a flow time, and the parts of a key."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from hpc_qpv.analyses.first_input.survey import survey
from tests.data.helpers import codes, hint, load, pion, read, refusal, text, write
from tests.data.test_programs import timed

PION, RHO = pion(), pion(seed=1) ** 2
NUMBERS = 980 + 10 * np.arange(12)
FLOW_TIMES = 0.25 * np.arange(6)

HEADERS = {
    "named": ("", "BEGIN\nMASS: 0.1 0.1\nSRC: {0}\nSNK: {0}\n", "END\n"),
    "bare": ("2pt run of 2020-01-01 10:00:{n}\n", "{0}\n", ""),
    "comments": (
        "# Job ID: {n}.fnal\n# date: Tue Sep 6 16:03:{n} UTC\n# kappas: kappa[0]=0.1\n",
        "# operator 0 # element: {0}  momentum: p000\n",
        "",
    ),
    "in a log": ("PLAQ: 1.{n} 1.6\n", "CG iters 310\ngamma 5 mass 0.1\n{0}:\n", "ENDPROP\n"),
    "numbered": ("cfg = {n}\n", "channel = {0}\nt re im\n", "\n"),
}


def sections(form, number, pion_row, rho_row):
    first, header, end = HEADERS[form]
    blocks = (header.format(g) + timed(row) + end for g, row in (("G1", rho_row), ("G5", pion_row)))
    return first.format(n=number) + "".join(blocks)


@pytest.mark.parametrize("form", HEADERS)
def test_sections_in_a_file_for_each_configuration(tmp_path, form):
    for one in zip(NUMBERS, PION, RHO, strict=True):
        write(tmp_path / f"meson.{one[0]}", sections(form, *one))
    for key, samples in (("G5", PION), ("G1", RHO)):
        data = load(tmp_path / "meson.*", key=key)
        assert_array_equal(data.correlators["c"].samples, samples)
        assert_array_equal(data.correlators["c"].configurations, NUMBERS)
        assert codes(data) <= {"configurations_sorted"}
    assert [item.shape for item in survey([f"{tmp_path}/meson.*"]).items] == [(12, 6)] * 2


@pytest.mark.parametrize("form", ["named", "comments", "numbered"])
def test_appended_sections(tmp_path, form):
    content = "".join(sections(form, *one) for one in zip(NUMBERS, PION, RHO, strict=True))
    path = write(tmp_path / "out", content)
    assert_array_equal(read(path, key="G5", part="imag").samples, -PION)
    assert "2 correlators" in refusal(path)
    assert "cut off" in refusal(write(path, content[: content.rindex("\n4\t") + 1]), key="G5")
    assert "'oops' is not" in refusal(write(path, content.replace("\n3\t", "\n3 oops ")), key="G5")


def test_the_correlators_of_one_configuration_are_not_configurations(tmp_path):
    blocks = (
        f"# operator {i} # element: P{i}  momentum: p000\n{timed(PION[i])}" for i in range(12)
    )
    assert "12 correlators" in refusal(write(tmp_path / "out", "".join(blocks)))
    blocks = (f"# measurement {i}\n{timed(PION[i])}" for i in range(12))
    assert_array_equal(read(write(tmp_path / "out", "".join(blocks))).samples, PION)


def test_matrices_under_comments(tmp_path):
    path = write(tmp_path / "out", f"# pion\n{text(PION)}# rho\n{text(RHO[:9])}")
    assert "set key to one of pion, rho" in refusal(path)
    assert_array_equal(read(path, key="rho").samples, RHO[:9])


def test_milc_correlators_that_share_a_key(tmp_path):
    def job(number, *rows):
        head = "---\ncorrelator: P5\nmomentum: p{}00\ncorrelator_key: P5\n...\n"
        blocks = (head.format(i) + timed(row) for i, row in enumerate(rows))
        return f"---\nJobID: {number}\nquark_source_t0: {number % 7}\n...\n{''.join(blocks)}"

    path = write(tmp_path / "out", "".join(map(job, NUMBERS, PION, RHO)))
    assert "not unique" in refusal(path, key="P5")
    assert_array_equal(read(path, key="P5/p100").samples, RHO)


def log(lines, name="cnfg/ckpoint_lat.{}", counters=range(1, 13), numbers=NUMBERS):
    return "".join(
        f"[MAIN][0]Configuration from {name.format(number)}\n" * bool(name) + lines(counter, row)
        for counter, number, row in zip(counters, numbers, PION, strict=True)
    )


def meson(counter, row):
    return f"[MAIN][0]conf #{counter} mass=-0.9 TRIPLET g5= {text([row])}"


def test_hirep_is_numbered_by_its_gauge_files_or_its_trajectories(tmp_path):
    assert_array_equal(read(write(tmp_path / "a", log(meson))).configurations, NUMBERS)
    data = load(write(tmp_path / "b", log(meson, "", np.roll(NUMBERS, 5))))
    assert_array_equal(data.correlators["c"].configurations, NUMBERS)
    assert_array_equal(data.correlators["c"].samples, np.roll(PION, -5, axis=0))
    restarted = log(meson, "", [*NUMBERS[:8], *NUMBERS[6:10]])
    assert codes(load(write(tmp_path / "c", restarted))) == {"repeated_job"}


def test_any_labelled_line_of_a_log_is_read(tmp_path):
    def both(counter, row):
        baryon = f"[CHIMERA][0]conf #{counter} mf=-0.5 mas=-0.8 even_re= {text([2 * row])}"
        return meson(counter, row) + baryon

    assert_array_equal(read(write(tmp_path / "a", log(both)), key="even_re").samples, 2 * PION)
    other = "".join(f"solver took 31 steps\nCORR pion: {text([row])}done\n" for row in PION)
    assert_array_equal(read(write(tmp_path / "b", other)).samples, PION)
    lines = (
        f"cfg={i} op={op} C: {text([own[i]])}done\n"
        for i in range(12)
        for op, own in (("pi", PION), ("rho", RHO))
    )
    assert_array_equal(read(write(tmp_path / "c", "".join(lines)), key="rho").samples, RHO)


def flow_rows(row):
    return np.c_[FLOW_TIMES, row, FLOW_TIMES**2 * row]


def test_a_flow_in_a_log(tmp_path):
    def lines(counter, row):
        head = f"[WILSONFLOW][0]WF (ncnfg,t,E,t2*E) = {counter % 5} "
        return "".join(head + text([one]) for one in flow_rows(row))

    path = write(tmp_path / "out", log(lines))
    assert [item.name for item in survey([str(path)]).items] == ["WF/E", "WF/t2*E"]
    flow = read(path, key="t2*E")
    assert_array_equal(flow.samples, FLOW_TIMES**2 * PION)
    assert_array_equal(flow.coordinate, FLOW_TIMES)
    assert_array_equal(flow.configurations, NUMBERS)


@pytest.mark.parametrize("header", ["t E t2E\n", ""])
def test_a_flow_in_tables(tmp_path, header):
    for number, row in zip(NUMBERS, PION, strict=True):
        write(tmp_path / f"flow.{number}", header + text(flow_rows(row)))
    write(tmp_path / "all", header + "".join(text(flow_rows(row)) for row in PION))
    for name in ("flow.*", "all"):
        flow = read(tmp_path / name)
        assert_array_equal(flow.samples, PION)
        assert_array_equal(flow.coordinate, FLOW_TIMES)
        if header:
            assert [item.name for item in survey([str(tmp_path / name)]).items] == ["E", "t2E"]
            assert_array_equal(read(tmp_path / name, key="t2E").samples, FLOW_TIMES**2 * PION)
    write(tmp_path / "flow.1000", header + text(2 * flow_rows(PION[2])))
    assert "flow.1000 has t=0.5" in refusal(tmp_path / "flow.*")


@pytest.mark.parametrize("first", [FLOW_TIMES[:, None] + 1, np.c_[1:7], np.zeros((6, 0))])
def test_rows_of_a_mean_an_error_and_jackknife_samples(tmp_path, first):
    jackknives = (PION.sum(axis=0) - PION) / 11
    errors = PION.std(axis=0, ddof=1) / np.sqrt(12)
    path = write(tmp_path / "c", text(np.c_[first, PION.mean(axis=0), errors, jackknives.T]))
    keys = hint(refusal(path))
    assert keys == {"resampled": "jackknife"}
    assert_allclose(read(path, **keys).samples, PION, rtol=1e-12)
    (item,) = survey([str(path)]).items
    assert not load(path, **item.layout).notices
    assert "maybe_resampled" in codes(load(path, resampled="bootstrap"))


@pytest.mark.parametrize("form", ["{}+i({})", "{}-i*{:.17e}", "{}{:+}i", "{} + {}im", "{} + {}*I"])
def test_complex_numbers_with_i(tmp_path, form):
    path = write(tmp_path / "c", text(PION, spell=lambda x: form.format(x, -2 * x)))
    assert_array_equal(read(path).samples, PION)
    assert_array_equal(read(path, part="imag").samples, (2 if "-" in form else -2) * PION)


def test_a_flat_list_of_numbers(tmp_path):
    np.save(path := tmp_path / "c.npy", PION.ravel())
    assert_array_equal(read(path, **hint(refusal(path))).samples, PION)
    assert survey([str(path)]).items[0].layout == {"n_times": 6}
    assert "not a multiple of 7" in refusal(path, n_times=7)
    two = write(tmp_path / "two", text(np.c_[PION.ravel(), RHO.ravel()]))
    assert_array_equal(read(two, n_times=6, select=[1]).samples, RHO)
    wrapped = write(tmp_path / "wrapped", text(PION.reshape(-1, 3)))
    assert_array_equal(read(wrapped, n_times=6).samples, PION)
    np.save(path, pion(72)[:, 0])
    assert "one configuration after the other" in refusal(path)


def test_a_key_that_holds_the_time_of_the_source(tmp_path):
    for number, row, source in zip(NUMBERS, PION, 5 * np.arange(12) % 13, strict=True):
        with h5py.File(tmp_path / f"corr.{number}.t{source}.h5", "w") as file:
            file[f"ud/t{source}/g5"], file[f"ud/t{source}/g1"] = row, 2 * row
    names = [item.name for item in survey([f"{tmp_path}/corr.*"]).items]
    assert names == ["ud/t*/g1", "ud/t*/g5"]
    correlator = read(tmp_path / "corr.*", key=names[1])
    assert_array_equal(correlator.samples, PION)
    assert_array_equal(correlator.configurations, NUMBERS)


def test_the_parts_of_a_key_match_in_order(tmp_path):
    def element(scale, labels, row):
        return f"<elem>{labels}<corr>{text([scale * row])}</corr></elem>"

    for i, row in enumerate(PION):
        pairs = ["<gamma_snk>Gamma5</gamma_snk><gamma_src>GammaT</gamma_src>", ""]
        pairs[1] = "<gamma_snk>GammaT</gamma_snk><gamma_src>Gamma5</gamma_src>"
        momenta = (
            f"<elem><p>{''.join(map(element, scales, pairs, [row] * 2))}</p></elem>"
            for scales in ((1, 2), (3, 4))
        )
        write(tmp_path / f"pt.{i}.xml", f"<grid><mesons>{''.join(momenta)}</mesons></grid>")
    files = tmp_path / "pt.*"
    for key, scale in (("0/p/1/corr", 2), ("1/p/0", 3), ("mesons/1/GammaT/Gamma5", 4)):
        assert_array_equal(read(files, key=key).samples, scale * PION)
    for key in ("Gamma5/Gamma5", "p/0/mesons/1", "corr/mesons/0/p/1"):
        assert "has no key" in refusal(files, key=key)


def test_matlab_counts_structures_by_column_and_may_count_times_from_one(tmp_path):
    runs = np.empty((2, 2), [("C", object)])
    for i, j in np.ndindex(2, 2):
        runs[i, j] = (PION * (1 + i + 2 * j),)
    scipy.io.savemat(tmp_path / "a.mat", {"runs": runs})
    assert_array_equal(read(tmp_path / "a.mat", key="runs/1/C").samples, 2 * PION)
    scipy.io.savemat(path := tmp_path / "b.mat", {"C": PION, "t": np.arange(1, 7)})
    assert codes(load(path)) == {"header_times"}
    assert not load(path, first_t=1).notices


def test_cells_and_parts_of_keys_in_matlab_7_3(tmp_path):
    def variable(group, name, array, kind):
        dataset = group.create_dataset(name, data=array)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset.ref

    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        hidden, run = file.create_group("#refs#"), file.create_group("run")
        run.attrs["MATLAB_class"] = np.bytes_("struct")
        variable(run, "rho", RHO.T, "double")
        cells = [[variable(hidden, f"c{i}", row[:, None], "double")] for i, row in enumerate(PION)]
        variable(file, "cells", np.array(cells, h5py.ref_dtype), "cell")
    assert_array_equal(read(path, key="cells").samples, PION)
    assert_array_equal(read(path, key="rho", format="matlab").samples, RHO)
    assert {item.name for item in survey([str(path)]).items} == {"run/rho", "cells"}


def test_hdf5_that_cannot_turn_locking_off(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["c"] = PION

    def older(path, mode, usual=h5py.File, **keys):
        if keys:
            raise ValueError("HDF5 version >= 1.12.1 or 1.10.x >= 1.10.7 required")
        return usual(path, mode)

    monkeypatch.setattr(h5py, "File", older)
    assert_array_equal(read(tmp_path / "a.h5").samples, PION)


def test_text_that_went_through_a_spreadsheet(tmp_path):
    quoted = "".join(f'"pion {line}"\n' for line in text(PION).splitlines())
    assert_array_equal(read(write(tmp_path / "a", quoted), key="pion").samples, PION)
    remarked = text(PION).replace("\n", ",checked\n")
    assert_array_equal(read(write(tmp_path / "a", remarked)).samples, PION)


def test_damage_is_not_taken_for_a_title_or_blamed_on_the_key(tmp_path):
    damaged = text(PION[:1], spell="{}+i（0.1）".format) + text(PION, spell="{}+i(0.1)".format)
    assert "line 1" in refusal(write(tmp_path / "a", damaged))
    flow = "t E t2E\n" + "".join(text(flow_rows(row)) for row in PION).replace("0.75", "O.75", 1)
    assert "line 5" in refusal(write(tmp_path / "a", flow), key="t2E")


def test_a_title_is_no_label_of_the_run_just_for_one_word(tmp_path):
    content = "".join(
        f"pion\n{timed(a)}plaquette\n{timed(b)}" for a, b in zip(PION, RHO, strict=True)
    )
    assert_array_equal(read(write(tmp_path / "a", content), key="plaquette").samples, RHO)
