import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_qpv.report.notation import plain, with_error


@pytest.mark.parametrize(
    ("value", "errors", "expected"),
    [
        (0.4162172, [0.000127], "0.41622(13)"),
        (-0.4162172, [0.000127], "-0.41622(13)"),
        (57.406054, [0.696949], "57.41(70)"),
        (12.34, [1.23], "12.3(1.2)"),
        (1234.4, [56.0], "1234(56)"),
        (12345.0, [678.0], "1.234(68)e+04"),
        (4.772e-9, [1.5e-10], "4.77(15)e-09"),
        (1.2345e-30, [1e-33], "1.2345(10)e-30"),
        (3.0e10, [2.0e6], "3.00000(20)e+10"),
        (0.003, [0.25], "0.00(25)"),
        (-0.003, [0.25], "0.00(25)"),
        (0.0, [3.3e-12], "0.0(3.3)e-12"),
        (0.5, [0.0996], "0.50(10)"),  # the error carries
        (0.5, [0.996], "0.5(1.0)"),
        (9.9996e-7, [1.2e-8], "1.000(12)e-06"),  # the value carries
        (5.0, [99.7], "0.0(1.0)e+02"),
        (0.5052, [0.0016, 0.031], "0.505(2)(31)"),
        (0.5052, [0.0001, 0.031], "0.505(0)(31)"),
        (0.5052, [0.0016, None], "0.5052(16)"),
        (1.5, [1e-20], "1.5 ± 1.0e-20"),
        (0.25, [0.0], "0.250000"),
        (0.25, [None], "0.250000"),
        (0.25, [np.nan], "0.250000"),
        (None, [0.1], "–"),
        (np.inf, [0.1], "–"),
        (np.float32(0.5), [np.float32(0.25)], "0.50(25)"),
    ],
)
def test_errors_stand_in_brackets(value, errors, expected):
    assert with_error(value, *errors) == expected


@pytest.mark.parametrize(
    ("value", "digits", "expected"),
    [
        (16.59216, 4, "16.59"),
        (0.99996, 3, "1.00"),
        (1.03e-48, 3, "1.03e-48"),
        (9.996e-5, 3, "0.000100"),
        (674.19, 2, "674"),
        (2.5e9, 2, "2.5e+09"),
        (1234567, 2, "1234567"),
        (-0.0, 3, "0"),
        (np.nan, 3, "–"),
    ],
)
def test_plain_numbers_keep_their_significant_digits(value, digits, expected):
    assert plain(value, digits) == expected


def read_back(text):
    centre, bracket, power = re.fullmatch(r"(-?[\d.]+)\(([\d.]+)\)(?:e([-+]\d+))?", text).groups()
    scale = Fraction(10) ** int(power or 0)
    unit = scale / 10 ** len(centre.partition(".")[2])
    return Fraction(centre) * scale, Fraction(bracket) * (scale if "." in bracket else unit), unit


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.floats(-10, 10), st.integers(-280, 280), st.floats(1, 10), st.integers(-12, 6))
def test_the_text_reads_back_as_the_numbers_at_every_magnitude(mantissa, power, spread, relative):
    value, error = mantissa * 10.0**power, spread * 10.0 ** (power + relative)
    centre, bracket, unit = read_back(with_error(value, error))
    assert abs(centre - Fraction(value)) <= unit / 2
    assert abs(bracket - Fraction(error)) <= unit / 2
    assert 10 <= bracket / unit <= 99
