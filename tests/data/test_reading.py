"""Each file is read once, whatever the number of entries and inputs."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hpc_qpv.config.load import load_settings
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.formats import files
from hpc_qpv.data.formats import text as text_format
from hpc_qpv.data.load import files_read, read_together
from tests.data.helpers import pion, text, write

SAMPLES = {"pion": pion(), "kaon": pion(seed=1)}


def settings(**entries):
    return load_settings({"data": entries, "fit": {next(iter(entries)): {"model": "exp"}}})


def counted(monkeypatch, module, name):
    calls, usual = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args[0]) or usual(*args))
    return calls


def test_a_labelled_table_is_parsed_once(tmp_path, monkeypatch):
    rows = (
        f"{i} {name} {t} {float(own[i, t])!r}\n"
        for name, own in SAMPLES.items()
        for i, t in np.ndindex(own.shape)
    )
    path = write(tmp_path / "table", "cfg state t value\n" + "".join(rows))
    parsed = counted(monkeypatch, text_format, "parse_table")
    inputs = [settings(c={"file": path, "where": {"state": name}}) for name in (*SAMPLES, "rho")]
    pions, kaons, rhos = read_together(inputs)
    with pytest.raises(InputError, match="no row has rho"):
        rhos()
    assert_array_equal(kaons().correlators["c"].samples, SAMPLES["kaon"])
    assert_array_equal(pions().correlators["c"].samples, SAMPLES["pion"])
    assert len(parsed) == 1


def test_each_file_of_a_glob_is_opened_once(tmp_path, monkeypatch):
    for i in range(12):
        lines = (f"{name} {text([own[i]])}" for name, own in SAMPLES.items())
        write(tmp_path / f"c.{i:02}", "".join(lines))
    opened = counted(monkeypatch, files, "text_of")
    both = settings(**{name: {"file": tmp_path / "c.*", "key": name} for name in SAMPLES})
    assert files_read(*both) == [tmp_path / "c.*"]
    for reading in read_together([both, both]):
        for name, correlator in reading().correlators.items():
            assert_array_equal(correlator.samples, SAMPLES[name])
    assert list(Counter(opened).values()) == [1] * 12


def test_a_damaged_file_gives_each_input_its_own_error(tmp_path):
    path = write(tmp_path / "c.json", '{"a": [[1.5, ')
    for name, reading in zip(
        "ab", read_together([settings(a=path), settings(b=path)]), strict=True
    ):
        with pytest.raises(InputError) as caught:
            reading()
        assert caught.value.setting == ("data", name)
        assert str(caught.value).count("c.json") == 1
