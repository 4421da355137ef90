import pytest

from hpc_qpv.config.data_section import KINDS
from hpc_qpv.config.load import load_settings, with_overrides
from hpc_qpv.config.resolved import resolved
from hpc_qpv.core.diagnostics import InputError

# Each has its keys in the order in which the releases hashed them.
ENTRIES = {
    "m": {
        **{"file": "m.h5", "key": "{i}/{j}", "format": "hdf5", "period": 8, "fold": "even"},
        **{"first_t": 1, "select": [0], "time_axis": 2, "part": "imag", "scale": 2.0},
        **{"resampled": False, "ensemble": "A", "matrix": ["a", "b"], "config_axis": 1},
        **{"skip": 1, "every": 2, "exclude": [3], "reweight": "w"},
    },
    "w": {"samples": [[1.0], [2.0]], "period": 4, "ensemble": "A", "lattice": [2]},
    "d": {"derived": "m_{i}_{j}", "period": 8, "matrix": ["a", "b"]},
    "e": {"period": 8, "reweight": "w", "each": "w**2"},
    "g": {"period": 8, "gevp": "m", "t0": 1, "pivot": 2},
    "r": {"key": "E0", "first_t": 1, "scale": 2.0, "ensemble": "B", "result": "r.qpv.h5"},
    "v": {"period": 8, "scale": 2.0, "values": [1.0], "errors": [0.1]},
}


def settings_of(data):
    return load_settings({"data": data, "fit": {"v": {"model": "a"}}})[0]


def test_each_source_has_its_own_class():
    assert [type(entry) for entry in settings_of(ENTRIES).data.values()] == list(KINDS.values())


def test_identities_keep_the_released_order_of_keys():
    backwards = {name: dict(reversed(entry.items())) for name, entry in ENTRIES.items()}
    stated = resolved(settings_of(backwards), defaults=False)["data"]
    for name, entry in ENTRIES.items():
        assert list(stated[name].items()) == list(entry.items())


def test_stored_settings_have_every_released_key_and_are_an_input():
    settings = settings_of(ENTRIES)
    stored = resolved(settings)["data"]
    assert {tuple(entry)[:32] for entry in stored.values()} == {tuple(stored["d"])[:32]}
    assert (stored["d"]["part"], stored["d"]["every"], stored["g"]["file"]) == ("real", 1, None)
    assert settings_of(stored).data == settings.data


def test_a_key_of_another_kind_may_only_stand_at_its_default():
    entry = {"values": 1, "errors": 1, "Fold": "off", "part": "REAL", "skip": 0.0}
    assert settings_of({"v": entry}).data["v"].values == [1.0]
    for wrong in ({"skip": 1}, {"skip": "many"}):
        with pytest.raises(InputError, match=r"data\.v\.skip: skip has no meaning for values"):
            settings_of({"v": entry | wrong})


def test_an_override_may_change_the_kind():
    changes = {"data.e.each": None, "data.e.reweight": None, "data.e.derived": "w**2"}
    assert type(with_overrides(settings_of(ENTRIES), changes).data["e"]) is KINDS["derived"]
