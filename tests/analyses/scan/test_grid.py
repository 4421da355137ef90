import pytest

from hpc_qpv.analyses.scan.grid import build_grid
from hpc_qpv.analyses.scan.step import ScanStep
from hpc_qpv.config.load import load_settings
from hpc_qpv.core.diagnostics import InputError
from hpc_qpv.data.load import read_measured
from hpc_qpv.derived.observables import Observables
from tests.analyses.scan.inputs import correlator, settings


def grid(scan, overrides=(), **sections):
    given, source = load_settings(settings(scan=scan, **sections), overrides)
    return build_grid(given, Observables(given, read_measured(given, source).correlators))


def values(scan, overrides=()):
    return [tuple(point.label.values()) for point in grid(scan, overrides)]


@pytest.mark.parametrize(
    ("key", "span", "expected"),
    [
        ("t_min", {"first": 2, "last": 4}, [2, 3, 4]),
        ("block", {"first": 1, "last": 20, "factor": 2}, [1, 2, 4, 8, 16]),
        ("parameters.E0.fixed", {"first": 0.1, "last": 0.3, "step": 0.1}, [0.1, 0.2, 0.3]),
        ("gamma.S", {"first": 1e-3, "last": 0.1, "factor": 10}, [1e-3, 1e-2, 0.1]),
        ("bin", 4, [4]),
    ],
)
def test_spans_give_the_numbers_that_one_would_type(key, span, expected):
    assert values({key: span}) == [(value,) for value in expected]


def test_keys_may_be_nested_or_set_on_the_command_line():
    dotted = grid({"covariance.kind": ["correlated", "uncorrelated"], "block": [1, 2]})
    nested = {"Covariance": {"Kind": ["correlated", "uncorrelated"]}}
    assert [point.label for point in dotted] == [
        point.label for point in grid(nested, ["scan.bootstrap.block=[1, 2]"])
    ]
    chosen = [(each.settings.covariance.kind, each.settings.bootstrap.block) for each in dotted]
    assert chosen == [(kind, block) for kind in ("correlated", "uncorrelated") for block in (1, 2)]


def test_an_option_varies_only_for_what_takes_it():
    scan = {"covariance.kind": ["correlated", "svdcut"], "covariance.threshold": [0.1, 0.2]}
    assert values(scan) == [("correlated", None), ("svdcut", 0.1), ("svdcut", 0.2)]
    scan = {"model": ["exp", "constant"], "states": [1, 2]}
    assert values(scan) == [("exp", 1), ("exp", 2), ("constant", None)]
    (point,) = grid({"model": ["constant"]}, ["fit.c.states=2"])
    assert point.settings.fit["c"].states == 1


def test_ends_change_all_fits_or_the_named_one():
    data = {name: {"samples": correlator(seed)} for seed, name in enumerate(["a", "1s0.ll"])}
    fit = {"a": {"range": [4, 9], "model": "exp"}, "1s0.ll": {"model": "exp"}}
    (point,) = grid({"t_min": [2], "fit.1s0.ll.t_max": [7]}, data=data, fit=fit)
    assert [entry.range for entry in point.settings.fit.values()] == [(2, 9), (2, 7)]


def test_crossed_ends_are_no_points():
    assert values({"t_min": [3, 6], "t_max": [5, 8]}) == [(3, 5), (3, 8), (6, 8)]


@pytest.mark.parametrize(
    ("scan", "message"),
    [
        ({"blok": [1]}, "scan.blok: .*Did you mean block"),
        ({"data.c.scale": [1, 2]}, "scan.data.c.scale: this cannot be scanned"),
        ({"covariance.treshold": [0.1]}, "scan.covariance.treshold: .*Did you mean threshold"),
        ({"t_min": [1], "covariance.kind": ["correlated", "svd"]}, "scan.covariance.kind: .*svd"),
        ({"bin": [1, 2], "block": [0]}, "scan.block: "),
        ({"block": []}, "scan.block: expected a list"),
        ({"block": "all"}, "scan.block: all is only"),
        ({"block": [1], "bootstrap.block": [2]}, "scanned twice"),
        ({"t_min": [4, 5], "fit.c.t_min": [2]}, "fit.c.t_min is scanned twice, here and by t_min"),
        ({"range": [[4, 9]], "t_max": [8]}, "fit.c.t_max is scanned twice, here and by range"),
        ({"t_min": [1.5]}, "scan.t_min: .*whole numbers"),
        ({"t_min": {"from": 1, "to": 4}}, "scan.t_min: from: unknown key.*first, last"),
        ({"t_min": {"first": 4, "last": 1}}, "scan.t_min: last: "),
        ({"t_min": {"first": 0, "last": 1e300}}, "limit"),
        ({"gamma.S": {"first": 1.1, "last": 1.5}}, "add a step"),
        ({"fit.d.t_min": [1]}, "as in fit.c.t_min"),
        ({"range": [4, 11]}, r"scan.range: .*\[first, last\]"),
        ({"t_min": [8], "t_max": [3]}, "above t_max in every fit"),
        ({"bin": {"first": 1, "last": 200}, "block": {"first": 1, "last": 200}}, "limit"),
    ],
)
def test_a_bad_section_is_refused_before_any_work(scan, message):
    with pytest.raises(InputError, match=message):
        ScanStep.of(settings(scan=scan)).inputs_alone()
