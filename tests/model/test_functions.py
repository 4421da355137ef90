"""Special functions, interp and solve, with their derivatives, against SciPy and mpmath."""

import itertools
from collections import Counter
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import optimize, special
from scipy.interpolate import CubicSpline

from hpc_qpv import InputError
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph
from hpc_qpv.model.program import compile_program


def formula_of(text, define):
    return Formula(text, ("model",), definitions=Definitions.read(define))


def linearised(text, define=None, **inputs):
    """The values, and the derivatives by each input in turn."""
    graph = Graph()
    nodes = {name: graph.input(name) for name in inputs}
    value = formula_of(text, define or {}).with_values(graph, nodes)
    rows = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, inputs.values())))
    values, jacobian = compile_program(graph, list(nodes.values()), [value]).linearise(rows)
    return values[:, 0], *jacobian[:, 0].T


def constant(text, **define):
    return formula_of(text, define).with_values(Graph(), {})


@pytest.mark.parametrize("name", ["abs", "tan", "asin", "acos", "atan", "asinh", "atanh", "erf"])
def test_elementary_functions(variant, name):
    exact = getattr(mpmath, "fabs" if name == "abs" else name)
    x = [-0.999, -0.4, 1e-9, 0.3, 0.95] + [-30.0, 2.5] * (name not in ("asin", "acos", "atanh"))
    values, slopes = linearised(f"{name}(a)", a=x)
    assert values == pytest.approx([float(exact(a)) for a in x], rel=1e-14, abs=0)
    assert slopes == pytest.approx([float(mpmath.diff(exact, a)) for a in x], rel=1e-12, abs=1e-30)
    assert constant(f"{name}(0.3)") == pytest.approx(float(exact(0.3)), rel=1e-14)


@pytest.mark.parametrize("order", [0, 1, 2, -2, 0.5, 3.3, 12])
def test_besselk(variant, order):
    x = np.geomspace(1e-8, 650, 200)
    values, slopes = linearised(f"besselk({order}, a)", a=x)
    assert values == pytest.approx(special.kv(order, x), rel=1e-12, abs=0)
    assert slopes == pytest.approx(special.kvp(order, x), rel=1e-12, abs=0)
    assert np.isnan(linearised(f"besselk({order}, a)", a=[-1.0, np.nan])[0]).all()
    assert constant(f"besselk({order}, 2)") == pytest.approx(special.kv(order, 2), rel=1e-13)


SHELLS = Counter(i * i + j * j + k * k for i, j, k in itertools.product(range(-11, 12), repeat=3))


@cache
def images(u):
    return mpmath.jtheta(3, 0, mpmath.exp(-((mpmath.pi / u) ** 2))) ** 3 if u > 0.2 else 1


def plain_zeta(q2):
    """The heat-kernel form split at 1, with its integral over the images."""
    poles = sum(count * mpmath.exp(q2 - n2) / (n2 - q2) for n2, count in SHELLS.items() if n2 < 120)

    def integrand(u):
        return (mpmath.exp(u * u * q2) * images(u) - 1) / u**2

    integral = mpmath.quad(integrand, [0, 0.2, 1], method="gauss-legendre")
    return poles / mpmath.sqrt(4 * mpmath.pi) + mpmath.pi * (integral - 1)


@pytest.fixture(scope="module")
def zeta_table():
    q2 = [-31.0, -29.0, -0.3, 0.62, 7.0, 19.4, 49.3]
    with mpmath.workdps(42):
        step = mpmath.mpf("1e-7")
        pairs = [(plain_zeta(one - step), plain_zeta(one + step)) for one in q2]
        return q2, *np.array([((a + b) / 2, (b - a) / (2 * step)) for a, b in pairs], float).T


def test_luscher_zeta(variant, zeta_table):
    q2, expected, expected_slopes = zeta_table
    values, slopes = linearised("luscher_zeta(a)", a=q2)
    assert values == pytest.approx(expected, rel=1e-9)
    assert values[:-1] == pytest.approx(expected[:-1], rel=1e-12)
    assert slopes == pytest.approx(expected_slopes, rel=1e-10)
    assert np.isnan(linearised("luscher_zeta(a)", a=50.5)[0])


def test_luscher_zeta_gives_the_constants_of_the_threshold_expansion():
    """Lüscher's c1 = −2.837297 and c2 = 6.375183 are Z(1)/π and (Z(1)² − Z(2))/π²."""
    values, slopes = linearised(
        "sqrt(4*3.141592653589793) * luscher_zeta(a) + 1/a", a=[-1e-4, 1e-4]
    )
    first, second = values.mean(), slopes.mean()
    assert first / np.pi == pytest.approx(-2.837297, abs=1e-6)
    assert (first**2 - second) / np.pi**2 == pytest.approx(6.375183, abs=2e-6)


@pytest.mark.parametrize("count", [2, 3, 4, 5, 12])
def test_interp_is_scipys_spline(variant, count):
    rng = np.random.default_rng(count)
    x, y = np.cumsum(rng.uniform(0.2, 2, count)), rng.normal(size=count)
    s = np.concatenate([x, rng.uniform(x[0], x[-1], 20)])
    knots = {f"y{i}": value for i, value in enumerate(y)}
    define = {"x": x.tolist(), "y": list(knots)}
    define["at"] = define.pop("x")
    values, by_s, *by_y = linearised("interp(at, y, s)", define, s=s, **knots)
    assert values == pytest.approx(CubicSpline(x, y)(s), abs=1e-12)
    assert by_s == pytest.approx(CubicSpline(x, y)(s, 1), abs=1e-11)
    assert pytest.approx(CubicSpline(x, np.eye(count))(s), abs=1e-12) == np.array(by_y).T
    outside = linearised("interp(at, y, s)", define, s=[x[0] - 1e-6, x[-1] + 1e-6], **knots)
    assert np.isnan(outside[0]).all()


def test_interp_between_knots_that_move():
    def plain(a):
        return CubicSpline([0, a, 2, 3.5, 4], [1, 3, 2, 5, 4])(2.7)

    define = {"u": [0, "a", 2, 3.5, 4], "v": [1, 3, 2, 5, 4]}
    values, slopes = linearised("interp(u, v, 2.7)", define, a=[0.8, 2.2])
    assert values[0] == pytest.approx(plain(0.8), rel=1e-13)
    assert slopes[0] == pytest.approx((plain(0.800001) - plain(0.799999)) / 2e-6, rel=1e-7)
    assert np.isnan(values[1]), "the knots are out of order"


def test_lists():
    assert constant("sum(count[n] * (n + 1) for n in range(3))", count=[6, 12, 8]) == 54
    assert constant("V[1, 0] + V[0, 1]", V=[[1, 2], [30, 4]]) == 32
    assert constant("interp(cube, 1.5)", cube=[0, 1, 8, 27, 64]) == pytest.approx(1.5**3)
    assert constant("interp(y[1:4], 1.5)", y=[99, 1, 4, 9, 99]) == pytest.approx(1.5**2)
    assert constant("interp(u, v, 2)", u=[4, 3, 1], v=[16, 9, 1]) == pytest.approx(4)


def test_solve_and_its_implicit_derivatives(variant):
    a, b = np.linspace(0.1, 30, 41), np.linspace(2, 0.5, 41)
    root, by_a, by_b = linearised("solve(s*exp(b*s) - a, s, 0, 10*b)", a=a, b=b)
    w = special.lambertw(a * b).real
    assert root == pytest.approx(w / b, rel=1e-14)
    assert by_a == pytest.approx(w / (a * b * (1 + w)), rel=1e-13)
    assert by_b == pytest.approx(-(w**2) / (b**2 * (1 + w)), rel=1e-13)


@pytest.mark.parametrize(
    ("text", "a", "expected"),
    [
        ("solve(s - a, s, 0, 64)", [0, 3, 64, 3 + 1e-15, 1e-200], [0, 3, 64, 3, 0]),
        ("solve(s - a, s, 5, -5)", [1.1], [1.1]),
        ("solve(s**2 - a, s, -1, 3)", [-1, 0.25, 4, 10], [np.nan, np.nan, 2, np.nan]),
        ("solve(1/(s - 1) - a, s, 0, 3)", [2, 0.1], [1.5, np.nan]),
        ("solve(1/s - a, s, 0, 64)", [1e6], [1e-6]),
        ("solve(sqrt(s) - a, s, -10.1, 10)", [0.01], [1e-4]),
        ("solve(abs(s - 1.01)/(s - 1.01) + a*s, s, 0, 3)", [0.1], [np.nan]),
        ("solve((s - a)**3, s, -1, 2)", [0.3], [0.3]),
        ("solve(s - a, s, 0, 1)", [np.nan], [np.nan]),
    ],
)
def test_solve_has_a_value_only_for_exactly_one_root(variant, text, a, expected):
    assert linearised(text, a=a)[0] == pytest.approx(expected, rel=1e-13, abs=1e-20, nan_ok=True)


def test_solve_within_solve_and_through_definitions():
    define = {"inner": "solve(u**3 - s*b, u, 0, 9)"}
    text = "solve(inner - a, s, 0.1, 50)"
    assert formula_of(text, define).names == ["b", "a"]
    assert formula_of(f"{text} + inner", define).names == ["s", "b", "a"]
    found = np.ravel(linearised(text, define, a=2.0, b=0.5))
    assert found == pytest.approx([16, 24, -32], rel=1e-12)
    assert constant("solve(cos(s) - s, s, 0, 1)") == pytest.approx(0.7390851332151607, rel=1e-15)


def test_a_root_of_the_zeta_function_between_its_poles():
    root = linearised("solve(luscher_zeta(q2) - a, q2, 0, 1)", a=-2.0)[0][0]
    with mpmath.workdps(20):
        expected = optimize.brentq(lambda q2: float(plain_zeta(q2)) + 2, 0.1, 0.6, xtol=1e-14)
    assert root == pytest.approx(expected, rel=1e-12)


def test_a_lane_does_not_depend_on_its_neighbours(variant):
    text = "solve(besselk(1, s) + interp(y, s) - luscher_zeta(s/9) - a, s, 0, 5) * besselk(0, a)"
    define, a = {"y": [9, 5, 2, 0, -9]}, np.random.default_rng(1).uniform(-10, 40, 37)
    together = np.array(linearised(text, define, a=a))
    assert 0 < np.isnan(together[0]).sum() < len(a)
    backwards = np.array(linearised(text, define, a=a[::-1]))[:, ::-1]
    np.testing.assert_array_equal(together, backwards)
    np.testing.assert_array_equal(together[:, 5:6], linearised(text, define, a=a[5]))


def test_a_new_name_is_a_function_only_where_it_is_called():
    text = "solve * abs(abs) + interp + erf[0] + tan"
    assert formula_of(text, {"tan": 2}).names == ["solve", "abs", "interp", "erf"]
    found = linearised(text, {"tan": 2}, solve=2.0, abs=-3.0, interp=1.0, erf_0=0.5)
    assert found[0] == [9.5]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("solve(a - 1, s, 0, 1)", "does not depend on s"),
        ("solve(s - a, 0, 1)", r"Write solve\(formula"),
        ("sum(solve(n - a, n, 0, 1) for n in range(2))", "in use already"),
        ("solve(solve(solve(solve(s*u*v*w - a, s, 0, 1), u, 0, 1), v, 0, 1), w, 0, 1)", "nested"),
        ("besselk(a, 1)", "known before the fit"),
        ("besselk(a)", "order first"),
        ("interp(a, 1)", "needs a list"),
        ("interp(2*y, 1)", "not the name of a series"),
        ("interp(y, z, 1)", "3 and 2 points"),
        ("interp(z, z, 1)", "a coordinate twice"),
        ("interp(y[:-1], 1)", "not the end"),
        ("interp(y, 1) + y[0:2]", "not arithmetic"),
        ("y[3]", r"y\[3\] is not defined"),
        ("y * a", "y is not defined"),
        ("fitted(y, x=0)", "under functions"),
    ],
)
def test_slips_are_named(text, complaint):
    with pytest.raises(InputError, match=complaint):
        linearised(text, {"y": [1, 2, 4], "z": [1, 1]}, a=1.0)
