"""A formula that is written once for all its points gives what it gives point by point."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import linear_inputs
from hpc_qpv.model.points import PointsGraph
from hpc_qpv.model.program import compile_program

VALUES = np.array([[0.7, 1.3], [1.1, 0.2]])
TIMES = [range(12), range(3, 30, 3), [5, 1, 2, 7, 7, -3, 4, 6], np.linspace(0.1, 2.3, 9)]


def compiled(text, times, at_once):
    """The program, its linear inputs, and how many points were written at once."""
    graph, times = PointsGraph(), np.array(times, float)
    inputs = {name: graph.input(name) for name in "ab"}
    formula = Formula(text, (), definitions=Definitions.read({"y": list(range(-9, 40))}))

    def write(own):
        return formula.with_values(graph, inputs | own)

    found = graph.at_points(write, {"t": times}) if at_once else {}
    outputs = [found[i] if i in found else write({"t": t}) for i, t in enumerate(times.tolist())]
    linear = linear_inputs(graph, outputs, inputs.values())
    program = compile_program(graph, list(inputs.values()), outputs)
    return program, [node in linear for node in inputs.values()], len(found)


def assert_alike(text, times, rel=1e-12):
    (program, linear, count), (plain, plain_linear, _) = (
        compiled(text, times, at_once) for at_once in (True, False)
    )
    for found, expected in zip(program.linearise(VALUES), plain.linearise(VALUES), strict=True):
        is_tame = np.abs(expected) < 1e6
        assert found[is_tame] == pytest.approx(expected[is_tame], rel=rel, abs=rel)
    return program, plain, linear == plain_linear, count


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize(
    "text",
    [
        "a*(exp(-b*t) + exp(-b*(40 - t))) + (-1)**(t // 1) * a*exp(-2*b*t)",
        "a*cosh(b*(t - 6)/9) - sinh(b*t/9)",
        "sqrt(b*t**2) + a/(t + 4) + (t + 4)/b + (t + 4)**b + log(t + 4)",
        "sum(a*exp(-sqrt(b + n)*min(t, 20 - t))/(1 + n + t % 2) for n in range(20))",
        "solve(s**3 + b*s - a*t, s, -9, 9) + besselk(1, b*(t + 4)) + interp(y, a + abs(t))",
        "a*b",
        "t**2",
    ],
)
def test_at_once_as_one_by_one(variant, text, times):
    program, plain, has_same_linear, count = assert_alike(text, times)
    assert count >= len(times) - 2
    assert has_same_linear
    assert program.is_amplitude.tolist() == plain.is_amplitude.tolist()


@pytest.mark.parametrize(
    "text",
    ["a*y[t]", "sum(a for n in range(t))", "(-a)**t", "a*interp(y, t)", "a*besselk(0, t + 1)"],
)
def test_a_formula_that_needs_plain_numbers_is_left_to_the_points(text):
    assert compiled(text, range(6), at_once=True)[2] == 0


def test_evenly_spaced_exponentials_are_products():
    program = compiled("a*exp(-b*t)", range(1, 40), at_once=True)[0]
    assert sum(length for name, length in program.runs if name == "exp") == 1


FORMULAS = st.recursive(
    st.sampled_from(["a", "b", "t", "(t - 2)", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
        | st.builds("{}({})".format, st.sampled_from(["exp", "cosh", "sqrt", "log", "atan"]), inner)
        | st.builds("{}**{}".format, inner.map("({})".format), st.sampled_from(["2", "-1", "1.5"]))
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(FORMULAS)
def test_any_formula(text):
    assert_alike(text, range(6), rel=1e-8)
