"""From the settings under `functions` to one program for all that is reported with an error."""

import math
from collections.abc import Mapping

from hpc_qpv.model.definitions import Definitions
from hpc_qpv.model.formula import Fitted, Formula
from hpc_qpv.model.graph import Graph, Node, Value
from hpc_qpv.model.program import compile_program
from hpc_qpv.problem.problem import Quantities
from hpc_qpv.problem.terms import Term


def build_quantities(
    graph: Graph,
    parameters: Mapping[str, Value],
    energies: Mapping[str, str],
    functions: Mapping[str, str],
    definitions: Definitions,
    terms: list[Term],
    fitted: Fitted | None = None,
) -> Quantities:
    """A function may use those before it, and the period where the terms agree on one."""
    periods = {float(term.period) for term in terms if term.period}
    values: dict[str, Value] = {"pi": math.pi}
    values |= {"period": periods.pop()} if len(periods) == 1 else {}
    values |= parameters
    unclaimed = {n: text for n, text in energies.items() if n not in functions and n not in values}
    texts = unclaimed | dict(functions)
    for name, text in texts.items():
        formula = Formula(text, ("functions", name), definitions=definitions)
        if name in values:
            formula.refuse("this name is taken by a parameter. Choose another.")
        values[name] = formula.with_values(graph, values, len(texts), fitted)
    inputs = [value for value in parameters.values() if isinstance(value, Node)]
    return Quantities(
        parameters=tuple(parameters),
        functions=tuple(texts),
        fixed=frozenset(name for name, value in parameters.items() if not isinstance(value, Node)),
        program=compile_program(graph, inputs, [values[name] for name in (*parameters, *texts)]),
    )
