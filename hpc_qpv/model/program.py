"""A graph laid out as straight-line code for the kernel: values and a sparse Jacobian."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import groupby

import numpy as np

from hpc_qpv import kernels
from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.model.graph import Equation, Graph, Node, Value, ancestors, dependence
from hpc_qpv.model.instructions import Instruction, instructions_for

_MOST_FUNCTIONS_OF_AN_AMPLITUDE = 3
"""An energy is in an exponential at every time; an amplitude in a few roots or logs at most."""


class Segment(IntEnum):
    """The minimiser solves for the amplitudes at each point, and then reruns only what moved."""

    SHAPES = 0
    """What does not depend on an amplitude."""
    VALUES = 1
    """What the outputs and their derivatives by the amplitudes still need."""
    SLOPES = 2
    """What only the other derivatives need."""


@dataclass(frozen=True)
class Pencils:
    """Eigenproblems A v = λ B v, whose solutions are the external values of a program.

    Each gives its vectors as rows, with vᵀBv = 1, and then its eigenvalues; NaN where B is not
    positive definite.
    """

    matrices: "Program"
    """From the same inputs to B and then A, row by row, for each pencil in turn."""

    axes: tuple[Floats, ...]
    """For each, orthonormal rows near the vectors Lᵀv, where B = L Lᵀ. Row by row, they take the
    solution that overlaps most with them, of those that are left."""

    widths: tuple[int, ...]
    """For each, 1; or 2 for a complex one, in which x + iy is written as [[x, −y], [y, x]]."""


@dataclass(frozen=True)
class Program:
    """Registers hold the inputs, values from Python, constants, and the results of instructions."""

    n_inputs: int
    n_registers: int
    first_constant: int
    constants: Floats
    """The first is zero."""

    runs: tuple[tuple[str, int], ...]
    """Instructions come in runs of one operation, so that the kernel seldom dispatches."""

    segment_edges: Ints
    """The run with which each segment begins, and the number of runs."""

    instructions: Ints
    """For each, the register of its result and those of three operands."""

    outputs: Ints
    entry_output: Ints
    entry_input: Ints
    entry_register: Ints
    is_amplitude: Flags
    """Whether each input only scales or mixes terms, as opposed to shaping them."""

    python_part: Callable[[bytes, int], Floats] | None = None
    """From [input][lane] and the number of lanes to [external value][lane]."""

    pencils: Pencils | None = None
    equations: tuple[tuple["Program", Ints], ...] = ()
    """For each root in turn, its equation and the registers of that equation's arguments."""

    def __call__(self, inputs: Floats) -> Floats:
        """The outputs; the last axis of `inputs` is the inputs."""
        return Evaluator(self).evaluate(inputs)[0]

    def linearise(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The outputs and their Jacobian, of shape (..., outputs, inputs)."""
        return Evaluator(self).linearise(inputs)


class Evaluator:
    """A program loaded into the kernel, for many calls. It cannot be pickled."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._interpreter = kernels.load("fit").Interpreter(program)

    def evaluate(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The outputs, and the entries of the Jacobian."""
        shape, count = inputs.shape[:-1], len(self._program.outputs)
        rows = np.ascontiguousarray(inputs, float).reshape(math.prod(shape), self._program.n_inputs)
        found = self._interpreter.run(rows)
        found = found.reshape(*shape, found.shape[1])
        return found[..., :count], found[..., count:]

    def linearise(self, inputs: Floats) -> tuple[Floats, Floats]:
        """As Program.linearise."""
        outputs, entries = self.evaluate(inputs)
        jacobian = np.zeros((*outputs.shape, self._program.n_inputs))
        jacobian[..., self._program.entry_output, self._program.entry_input] = entries
        return outputs, jacobian


def compile_program(
    graph: Graph,
    inputs: Sequence[Node],
    outputs: Sequence[Value],
    externals: Sequence[Node] = (),
    python_part: Callable[[bytes, int], Floats] | None = None,
) -> Program:
    register: dict[Value, int] = {node: i for i, node in enumerate([*inputs, *externals])}
    entries = [
        (row, register[source], derivative)
        for row, gradient in enumerate(graph.gradients(outputs))
        for source, derivative in gradient.items()
    ]
    results = [*outputs, *(derivative for _, _, derivative in entries)]
    instructions = instructions_for(graph, results)
    amplitudes = set() if externals else _amplitudes(inputs, outputs)
    early = [*outputs, *(value for _, column, value in entries if inputs[column] in amplitudes)]
    segment = _segments(instructions, amplitudes, early)
    instructions = _scheduled(instructions, segment)

    read = [0.0, *results, *(value for _, operands in instructions.values() for value in operands)]
    constants = list(dict.fromkeys(value for value in read if not isinstance(value, Node)))
    first_constant = len(register)
    register |= {value: i for i, value in enumerate(constants, first_constant)}
    n_registers = _allocate(register, instructions, segment, results)

    def registers(values: Sequence[Value]) -> Ints:
        return np.array([register[value] for value in values], dtype=np.int64)

    named = [
        value for node, (_, read) in instructions.items() for value in (node, *(read[:3] * 3)[:3])
    ]
    kinds = groupby((segment[node], operation) for node, (operation, _) in instructions.items())
    runs = [(*kind, len(list(run))) for kind, run in kinds]
    return Program(
        n_inputs=len(inputs),
        n_registers=n_registers,
        first_constant=first_constant,
        constants=np.array(constants),
        runs=tuple((operation, length) for _, operation, length in runs),
        segment_edges=np.searchsorted([run[0] for run in runs], np.arange(len(Segment) + 1)),
        instructions=registers(named).reshape(-1, 4),
        outputs=registers(outputs),
        entry_output=np.array([row for row, _, _ in entries], dtype=np.int64),
        entry_input=np.array([column for _, column, _ in entries], dtype=np.int64),
        entry_register=registers(results[len(outputs) :]),
        is_amplitude=np.array([node in amplitudes for node in inputs], dtype=bool),
        python_part=python_part,
        equations=tuple(
            (compile_equation(node.equation), registers(node.operands[2:]))
            for node in instructions
            if node.equation
        ),
    )


def compile_equation(equation: Equation) -> Program:
    """Without derivatives."""
    return compile_program(equation.graph, equation.inputs, [equation.graph.hold(equation.value)])


def folded(graph: Graph, value: Value) -> Value:
    """The number itself, for a value that depends on no input but that only the kernel knows."""
    if not isinstance(value, Node) or any(isinstance(one, Node) for one in value.operands):
        return value
    return float(compile_program(graph, [], [value])(np.empty(0))[0])


def _amplitudes(inputs: Sequence[Node], outputs: Sequence[Value]) -> set[Node]:
    """The inputs in which the outputs are polynomials, but for a few functions of them."""
    bits = dependence(outputs, inputs)
    functions = [node for node in ancestors(outputs) if node.operation not in ("add", "multiply")]
    arguments = Counter(
        bits.get(node.operands[-1], 0) if node.operation == "divide" else bits[node]
        for node in functions
        if node.operands
    )
    return {
        node
        for node in inputs
        if sum(count for used, count in arguments.items() if used & bits[node])
        <= _MOST_FUNCTIONS_OF_AN_AMPLITUDE
    }


def _segments(
    instructions: dict[Node, Instruction], amplitudes: Collection[Node], early: Sequence[Value]
) -> dict[Node, Segment]:
    moving: set[Value] = {*amplitudes}
    for node, (_, operands) in instructions.items():
        if not moving.isdisjoint(operands):
            moving.add(node)
    needed = set(early)
    for node, (_, operands) in reversed(instructions.items()):
        if node in needed:
            needed.update(operands)
    later = {True: Segment.VALUES, False: Segment.SLOPES}
    return {
        node: later[node in needed] if node in moving else Segment.SHAPES for node in instructions
    }


def _scheduled(
    instructions: dict[Node, Instruction], segment: dict[Node, Segment]
) -> dict[Node, Instruction]:
    """Long runs of multiply-adds alternate with the other operations.

    Within a run they are sorted by depth, so that neighbours seldom wait for each other.
    """
    stage: dict[Value, int] = {}
    depth: dict[Value, int] = {}
    for node, (operation, operands) in instructions.items():
        latest = max([stage.get(operand, 0) for operand in operands])
        stage[node] = latest | 1 if operation == "multiply_add" else (latest | 1) + 1
        depth[node] = 1 + max([depth.get(operand, 0) for operand in operands])

    def place(node: Node) -> tuple[int, int, str, int]:
        return segment[node], stage[node], instructions[node][0], depth[node]

    return {node: instructions[node] for node in sorted(instructions, key=place)}


def _allocate(
    register: dict[Value, int],
    instructions: dict[Node, Instruction],
    segment: dict[Node, Segment],
    results: Sequence[Value],
) -> int:
    """Give each instruction a register, a spent one where possible. Returns how many there are."""
    last_reader = {value: node for node, (_, read) in instructions.items() for value in read}
    kept = {*register, *results}
    # The later segments run again on their own, so the shapes that they read must stay.
    kept |= {
        node
        for node, reader in last_reader.items()
        if isinstance(node, Node) and segment.get(node) == Segment.SHAPES != segment[reader]
    }
    count, spent = len(register), list[int]()
    for node, (_, operands) in instructions.items():
        for value in dict.fromkeys(operands):
            if value not in kept and last_reader[value] is node:
                spent.append(register[value])
        register[node] = spent.pop() if spent else count
        count = max(count, register[node] + 1)
    return count
