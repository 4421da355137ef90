"""Sums, indices and definitions mean what they do in Python, within limits."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_qpv import InputError
from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Formula
from hpc_qpv.model.graph import Graph

A = [0.3, 1.7, -0.4, 2.2, 0.9, 1.1]
V = {(i, j): 1 / (1 + i + 3 * j) for i in range(4) for j in range(4)}
VALUES = {"t": 3.0, "m": 0.25, "n": 7.0, "sum": 2.5}
VALUES |= {f"a_{i}": a for i, a in enumerate(A)} | {f"V_{i}_{j}": v for (i, j), v in V.items()}


def formula(text, define=None, indexed=False):
    return Formula(text, ("model",), indexed, Definitions.read(define or {}))


def value(text, define=None):
    return formula(text, define).with_values(Graph(), VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "sum(a[k] * exp(-k*m*t) for k in range(4))",
        "sum([a[k] for k in range(1, 6, 2)]) + sum(a[k] for k in range(4, 1, -1))",
        "sum(V[i, j] * a[j] for i in range(4) for j in range(i + 1))",
        "sum(V[min(i, j), max(i, j, 1)] for i in range(3) for j in range(3))",
        "sum(sum(a[k] for k in range(i))**2 for i in range(4))",
        "sum(a[(2*k + 1) % 5] + a[k // 2] + a[2**k - 1] for k in range(3))",
        "sum(a[n] for n in range(2)) + n",
        "sum(a[k % 6] / k for k in range(1, 300))",
        "sum(a[k] for k in range(0)) + min(t, 2) * m",
    ],
)
def test_as_in_python(text):
    expected = eval(text, {"exp": math.exp, "a": A, "V": V, "t": 3, "m": 0.25, "n": 7})
    assert value(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "define", "expected"),
    [
        ("a[t] + a_0 + sum", {}, A[3] + A[0] + 2.5),
        ("E[N - 1]", {"N": 4, "E[n]": "sum(a[k] for k in range(n + 1))"}, sum(A[:4])),
        ("E[3]", {"E[n]": "E[n - 1] + a[n]", "E[0]": "m"}, 0.25 + sum(A[1:4])),
        ("a[0] + a_0 + a[1]", {"a[0]": 5}, 10 + A[1]),
        ("a[0]", {"a_0": 5}, 5),
        ("W[0, 2] + W[1, 2]", {"W[i, j]": "V[j, i]", "W[0, j]": "10*j"}, 20 + V[2, 1]),
        ("2*gap**2", {"gap": "m + t"}, 2 * 3.25**2),
        ("2**c", {"c": -0.5}, 2**-0.5),
        ("sum(E[m] for m in range(2))", {"E[n]": "m + n"}, 1.5),
        ("C[t] + C[10 - t] + decay", {"C[t]": "2*decay", "decay": "m**t"}, 3 / 4**3 + 2 / 4**7),
    ],
)
def test_definitions(text, define, expected):
    assert value(text, define) == pytest.approx(expected, rel=1e-14)


def test_in_a_formula_of_data_an_index_is_a_time():
    define = {"N": 2, "both[s]": "c[s] * d", "idle": "e"}
    data = formula("sum(both[s] for s in range(t, t + N))", define, indexed=True)
    known = {"t": 1.0, "d": 10.0}
    found = data.build(Graph(), lambda name, at: A[int(at)] if name == "c" else known[name])
    assert (found, data.names) == (pytest.approx(10 * (A[1] + A[2])), ["t", "c", "d"])


def test_a_bare_entry_is_refused_where_t_is_an_index():
    with pytest.raises(InputError, match=r"as in c\[t\]"):
        formula("sum(c for t in range(3))", indexed=True).build(Graph(), lambda *_: 1.0)


def on_parameters(text, define=None, points=1, looked_up=None):
    graph, looked_up = Graph(), [] if looked_up is None else looked_up

    def lookup(name, _):
        looked_up.append(name)
        return graph.input(name)

    return formula(text, define).build(graph, lookup, points)


@pytest.mark.parametrize(
    ("text", "define", "place", "message"),
    [
        ("sum(a[n] for n in range(N))", {}, "model", "'N' must be a whole number.* under define"),
        ("a[N/2]", {"N": 3}, "model", "is 1.5, but an index is a whole number"),
        ("a[9**9**9]", {}, "model", "is inf"),
        ("a[1 // 0]", {}, "model", "is nan"),
        ("sum(a[n - 1] for n in range(2))", {}, "model", r"a\[-1\].* counts from 0"),
        ("sum(a for n in range(0, 3, 0))", {}, "model", "step of 0"),
        ("sum(a[n] for n in range(3) if n)", {}, "model", "'if' is a reserved word"),
        ("sum(a[n] for n in [0, 1])", {}, "model", "over a range"),
        ("sum(a for n in range(2) for n in range(2))", {}, "model", "in use already"),
        ("sum(n[0] for n in range(2))", {}, "model", "takes none itself"),
        ("sum(a, b)", {}, "model", "not a sum over a range"),
        ("exp(a for n in range(2)) + sum", {}, "model", "not arithmetic"),
        ("V[0][1]", {}, "model", r"as in V\[i, j\]"),
        ("min(a, 1)", {}, "model", "with a derivative"),
        ("t[0]", {}, "model", "takes no index"),
        ("Z_{i}", {}, "model", "only in the model of a matrix"),
        ("E[1, 2]", {"E[n]": "n"}, "model", r"not defined; define has E\[n\]"),
        ("E[1]", {"E[n]": "E[n - 1]"}, "model", "nested too deeply"),
        ("a", {"a": "b", "b": "2*a"}, "define.a", "a needs b needs a"),
        ("sum(term for n in range(2))", {"term": "a[n]"}, "define.term", "'n' must be a whole"),
        ("a", {"idle": "open(f).read()"}, "define.idle", "not arithmetic"),
        ("a", {"t": 1}, "define.t", "reserved name"),
        ("a", {"exp": 1}, "define.exp", "is a function"),
        ("a", {"f(x)": "x"}, "define.f(x)", "expected a name"),
        ("a", {"E[n + 1]": "n"}, "define.E[n + 1]", "expected a name"),
        ("a", {"V[i, i]": "i"}, "define.V[i, i]", "a name of its own"),
        ("a", {"E[n]": "n", "E[k]": "k"}, "define.E[k]", "defines this already"),
    ],
)
def test_refusals(text, define, place, message):
    with pytest.raises(InputError, match=message) as caught:
        on_parameters(text, define)
    assert ".".join(caught.value.setting) == place


@pytest.mark.parametrize(
    ("text", "define", "points", "max_terms"),
    [
        ("sum(a for n in range(10**12))", {}, 1, 0),
        ("sum(a for i in range(999) for j in range(999) for k in range(999))", {}, 1, 50_000),
        ("sum(a for i in range(9999) for j in range(9999) for k in range(0))", {}, 1, 0),
        ("f[0, 0]", {"f[n, k]": "f[n + 1, 2*k] * f[n + 1, 2*k + 1]", "f[40, k]": "a"}, 1, 5_000),
        ("sum(a for n in range(2000))", {}, 2_000, 0),
    ],
)
def test_too_large_a_formula_is_refused_before_it_is_written_out(text, define, points, max_terms):
    looked_up = []
    with pytest.raises(InputError, match="exceed the limit"):
        on_parameters(text, define, points, looked_up)
    assert len(looked_up) <= max_terms


def test_a_definition_is_written_out_once():
    doubling = {"f[n]": "f[n - 1] + f[n - 1]", "f[0]": "m"}
    assert value("f[60]", doubling) == 2.0**58


WORDS = "sum( ) for n k in range( a[ E[ ] , 0 2 N + - * / // % ** min( t".split()  # noqa: SIM905


@settings(derandomize=True, deadline=None, database=None, max_examples=200)
@given(st.integers(0, 11), st.integers(0, 2), st.lists(st.sampled_from(WORDS), max_size=3))
def test_any_slip_in_a_sum_gives_a_value_or_one_message(at, dropped, slip):
    words = ["sum(", "a[", "n", "]", "for", "n", "in", "range(", "N", ")", ")"]
    words[at : at + dropped] = slip
    try:
        outcome = on_parameters(" ".join(words), {"N": 2, "E[n]": "n * m"})
    except InputError as error:
        outcome = error.setting
    assert isinstance(outcome, float) or outcome == ("model",) or outcome.serial >= 0
