"""A graph laid out as straight-line code for the kernel: values and a sparse Jacobian."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import groupby
from typing import ClassVar
from weakref import WeakValueDictionary

import numpy as np

from hpc_qpv import kernels
from hpc_qpv.core.arrays import Flags, Floats, Ints
from hpc_qpv.model.graph import Equation, Graph, Node, Value, dependence
from hpc_qpv.model.instructions import Instruction, instructions_for
from hpc_qpv.model.points import Numbers, whole_and_point

_MAX_FUNCTIONS_OF_AN_AMPLITUDE = 3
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
    """The program from the same inputs to B and then A, row by row, for each pencil in turn."""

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
    """A callback from [input][lane] and the number of SIMD lanes to [external value][lane]."""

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

    _in_use: ClassVar[WeakValueDictionary[tuple[int, str], "Evaluator"]] = WeakValueDictionary()

    def __init__(self, program: Program) -> None:
        self._program = program
        self._interpreter = kernels.load("fit").Interpreter(program)

    @classmethod
    def shared(cls, program: Program) -> "Evaluator":
        """The evaluator of this program, shared while any caller holds it."""
        key = id(program), kernels.load("fit").__name__
        if (evaluator := cls._in_use.get(key)) is None:
            evaluator = cls._in_use[key] = cls(program)
        return evaluator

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
    """A value that differs between points has a block of registers, one for each point."""
    register: dict[Value, int] = {node: i for i, node in enumerate([*inputs, *externals])}
    rows = [whole_and_point(output) for output in outputs]
    wholes = list(dict.fromkeys(whole for whole, _ in rows))
    gradient_of = dict(zip(wholes, graph.gradients(wholes), strict=True))
    slopes = [entry for gradient in gradient_of.values() for entry in gradient.items()]
    results = [*wholes, *(slope for _, slope in slopes)]
    instructions, width = instructions_for(graph, results)
    amplitudes = set() if externals else _amplitudes(inputs, wholes, width)
    early = [*wholes, *(slope for source, slope in slopes if source in amplitudes)]
    segment = _segments(instructions, amplitudes, early)
    instructions = _scheduled(instructions, segment)

    first_constant, constants = len(register), list[float]()
    read = [0.0, *results, *(value for one in instructions.values() for value in one.operands)]
    for value in dict.fromkeys(read):
        if isinstance(value, Numbers) or not isinstance(value, Node):
            register[value] = first_constant + len(constants)
            constants += value.values.tolist() if isinstance(value, Numbers) else [value]
    n_registers = _allocate(
        register, first_constant + len(constants), instructions, segment, results, width
    )

    def at(value: Value, point: int) -> int:
        return register[value] + point if value in width else register[value]

    entries = [
        (row, register[source], at(slope, point))
        for row, (whole, point) in enumerate(rows)
        for source, slope in gradient_of[whole].items()
    ]
    entry_output, entry_input, entry_register = np.array(entries, np.int64).reshape(-1, 3).T.copy()
    runs, code = _encoded(instructions, segment, register, width)
    roots = {node: compile_equation(node.equation) for node in instructions if node.equation}
    return Program(
        n_inputs=len(inputs),
        n_registers=n_registers,
        first_constant=first_constant,
        constants=np.array(constants),
        runs=tuple((operation, length) for _, operation, length in runs),
        segment_edges=np.searchsorted([run[0] for run in runs], np.arange(len(Segment) + 1)),
        instructions=code,
        outputs=np.array([at(*row) for row in rows], np.int64),
        entry_output=entry_output,
        entry_input=entry_input,
        entry_register=entry_register,
        is_amplitude=np.array([node in amplitudes for node in inputs], dtype=bool),
        python_part=python_part,
        equations=tuple(
            (equation, np.array([at(one, point) for one in node.operands[2:]], np.int64))
            for node, equation in roots.items()
            for point in range(width.get(node, 1))
        ),
    )


def _encoded(
    instructions: dict[Node, Instruction],
    segment: dict[Node, Segment],
    register: dict[Value, int],
    width: dict[Value, int],
) -> tuple[list[tuple[Segment, str, int]], Ints]:
    """The runs, and the registers of their instructions, each repeated for its points."""
    runs, parts = [], [np.empty((0, 4), np.int64)]
    for (own, operation), group in groupby(
        instructions, lambda n: (segment[n], instructions[n][0])
    ):
        nodes = list(group)
        if operation == "ladder":
            operation, code = "multiply_add", _climbed(nodes, instructions, register)
        else:
            named = [one for node in nodes for one in (node, *(instructions[node][1] * 3)[:3])]
            code = np.array([register[one] for one in named], np.int64).reshape(-1, 4)
            if any(node in width for node in nodes):
                counts = np.array([width.get(node, 1) for node in nodes])
                moves = np.reshape([one in width for one in named], (-1, 4)).repeat(counts, axis=0)
                points = np.arange(len(moves)) - (counts.cumsum() - counts).repeat(counts)
                code = code.repeat(counts, axis=0) + moves * points[:, None]
        runs.append((own, operation, len(code)))
        parts.append(code)
    return runs, np.concatenate(parts)


def _climbed(
    nodes: list[Node], instructions: dict[Node, Instruction], register: dict[Value, int]
) -> Ints:
    """Ladders as multiply-adds. They are climbed together, as each step waits for the one below."""
    owners: dict[int, list[Node]] = {}
    for node in nodes:
        owners.setdefault(id(instructions[node].ladder), []).append(node)
    parts, zero = [], register[0.0]
    for alike in owners.values():
        ladder = instructions[alike[0]].ladder
        assert ladder is not None
        point, before, place, height = ladder.steps.T[..., None]
        first = np.array([register[node] for node in alike])
        parts_of = np.array([[register[one] for one in instructions[n].operands] for n in alike])
        factor, is_foot = parts_of.T[place[:, 0]], before < 0
        operands = np.where(is_foot, zero, first + before), np.where(is_foot, zero, factor)
        columns = first + point, *operands, np.where(is_foot, factor, zero), height + 0 * first
        parts.append(np.stack(columns, axis=-1).reshape(-1, 5))
    code = np.concatenate(parts)
    return code[np.argsort(code[:, 4], kind="stable"), :4]


def compile_equation(equation: Equation) -> Program:
    """Compile an equation, without derivatives."""
    return compile_program(equation.graph, equation.inputs, [equation.graph.hold(equation.value)])


def _amplitudes(
    inputs: Sequence[Node], outputs: Sequence[Value], width: dict[Value, int]
) -> set[Node]:
    """The inputs in which the outputs are polynomials, but for a few functions of them."""
    bits = dependence(outputs, inputs)
    arguments: Counter[int] = Counter()
    for node, used in bits.items():
        if isinstance(node, Node) and node.operands and node.operation not in ("add", "multiply"):
            used = bits.get(node.operands[-1], 0) if node.operation == "divide" else used
            arguments[used] += width.get(node, 1)
    return {
        node
        for node in inputs
        if sum(count for used, count in arguments.items() if used & bits[node])
        <= _MAX_FUNCTIONS_OF_AN_AMPLITUDE
    }


def _segments(
    instructions: dict[Node, Instruction], amplitudes: Collection[Node], early: Sequence[Value]
) -> dict[Node, Segment]:
    moving: set[Value] = {*amplitudes}
    for node, (_, operands, _) in instructions.items():
        if not moving.isdisjoint(operands):
            moving.add(node)
    needed = set(early)
    for node, (_, operands, _) in reversed(instructions.items()):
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
    for node, (operation, operands, _) in instructions.items():
        latest = max([stage.get(operand, 0) for operand in operands])
        stage[node] = latest | 1 if operation in ("multiply_add", "ladder") else (latest | 1) + 1
        depth[node] = 1 + max([depth.get(operand, 0) for operand in operands])

    def place(node: Node) -> tuple[int, int, str, int]:
        return segment[node], stage[node], instructions[node][0], depth[node]

    return {node: instructions[node] for node in sorted(instructions, key=place)}


def _allocate(
    register: dict[Value, int],
    count: int,
    instructions: dict[Node, Instruction],
    segment: dict[Node, Segment],
    results: Sequence[Value],
    width: dict[Value, int],
) -> int:
    """Give each instruction a free register, or a new one from `count` on.

    Returns the new count.
    """
    last_reader = {value: node for node, (_, read, _) in instructions.items() for value in read}
    kept = {*register, *results}
    # The later segments run again on their own, so the shapes that they read must stay.
    kept |= {
        node
        for node, reader in last_reader.items()
        if isinstance(node, Node) and segment.get(node) == Segment.SHAPES != segment[reader]
    }
    spent: dict[int, list[int]] = defaultdict(list)
    for node, (_, operands, _) in instructions.items():
        for value in dict.fromkeys(operands):
            if value not in kept and last_reader[value] is node:
                spent[width.get(value, 1)].append(register[value])
        size = width.get(node, 1)
        register[node] = spent[size].pop() if spent[size] else count
        count = max(count, register[node] + size)
    return count
