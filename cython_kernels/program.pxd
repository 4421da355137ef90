# Runs the straight-line programs of hpc_qpv/model/program.py over lanes.
from libc.math cimport acos, asin, asinh, atan, atanh, erf, tan
from libc.string cimport memcpy

from functions cimport each_lane, vcos, vcosh, vexp, vlog, vpow, vsin, vsinh, vtanh
from lanes cimport LANES, at_most, less, one_where, splat, vabs, vec, vsqrt, with_sign_of
from meter cimport Meter, spend
from pencils cimport Pencils, load_pencils, solve_pencils
from roots cimport find_root
from special cimport load_shells, vbesselk, vzeta
from workspace cimport address_of, doubles, ints, memory, vectors

cdef enum Operation:  # in the order of the names in load_program
    MULTIPLY_ADD, DIVIDE, POWER, EXP, LOG, SQRT, SIN, COS, SINH, COSH, TANH
    ABS, SIGN, WITHIN, TAN, ASIN, ACOS, ATAN, ASINH, ATANH, ERF, BESSELK, ZETA, ZETA_SLOPE, ROOT

cdef enum Segment:  # as hpc_qpv.model.program.Segment
    SHAPES, VALUES, SLOPES

cdef enum:  # in multiply-adds
    WORK_OF_PRODUCT = 4
    WORK_OF_FUNCTION = 30
    WORK_OF_SPECIAL_FUNCTION = 2000
    WORK_OF_PYTHON = 1_000_000  # for each input


cdef struct Run:
    Operation operation
    int length
    const int* instructions  # where in the registers its result and three operands begin
    int first_equation  # of a run of roots


cdef struct Program:
    vec* registers  # the inputs come first
    int n_inputs
    int n_outputs
    const int* outputs
    Run* runs
    const int* segment_edges
    int n_external
    void* python_part  # a function that the caller keeps alive, or NULL
    Program* matrices  # of the pencils whose solutions are the external values, or NULL
    Pencils pencils
    Program* equations  # one for each root; its inputs are the unknown and then its arguments
    const int* arguments  # of an equation: their registers in the program that solves it
    const double* shells  # for the zeta function
    Meter* meter


cdef inline int load_program(Program* self, program, workspace, Meter* meter) except -1:
    names = "multiply_add divide power exp log sqrt sin cos sinh cosh tanh".split()
    names += "abs sign within tan asin acos atan asinh atanh erf besselk".split()
    names += "luscher_zeta zeta_slope root".split()
    cdef const double* constants = doubles(workspace, program.constants)
    cdef const int* instructions = ints(workspace, program.instructions * LANES)
    cdef int index, first_constant = program.first_constant, n_roots = 0
    self.meter, self.shells = meter, NULL
    self.registers = vectors(workspace, program.n_registers)
    for index in range(len(program.constants)):
        self.registers[first_constant + index] = splat(constants[index])
    self.n_inputs = program.n_inputs
    self.n_outputs = len(program.outputs)
    self.outputs = ints(workspace, program.outputs)
    self.runs = <Run*> memory(workspace, len(program.runs) * sizeof(Run))
    for index, (name, length) in enumerate(program.runs):
        self.runs[index] = Run(<Operation> <int> names.index(name), length, instructions, n_roots)
        instructions += 4 * self.runs[index].length
        n_roots += length if name == "root" else 0
        if "zeta" in name and self.shells == NULL:
            self.shells = load_shells(workspace)
    if n_roots:
        self.equations = <Program*> memory(workspace, n_roots * sizeof(Program))
    for index, (equation, arguments) in enumerate(program.equations):
        load_program(self.equations + index, equation, workspace, meter)
        self.equations[index].arguments = ints(workspace, arguments)
    self.segment_edges = ints(workspace, program.segment_edges)
    self.n_external = first_constant - self.n_inputs
    python_part = program.python_part
    self.python_part = NULL if python_part is None else <void*> python_part
    self.matrices = NULL
    if program.pencils is not None:
        self.matrices = <Program*> memory(workspace, sizeof(Program))
        load_program(self.matrices, program.pencils.matrices, workspace, meter)
        load_pencils(&self.pencils, program.pencils, workspace, meter)
    return 0


cdef inline int run_python_part(const Program* self) except -1 with gil:
    inputs = (<char*> self.registers)[: self.n_inputs * sizeof(vec)]
    results = (<object> self.python_part)(inputs, <int> LANES)
    memcpy(self.registers + self.n_inputs, address_of(results), self.n_external * sizeof(vec))
    return spend(self.meter, <double> WORK_OF_PYTHON * self.n_inputs)


cdef inline vec* register_at(vec* registers, int offset) noexcept nogil:
    return <vec*> (<double*> registers + <unsigned int> offset)


cdef inline vec apply_function(Operation operation, vec x, vec y) noexcept nogil:
    if operation == EXP:
        return vexp(x)
    elif operation == DIVIDE:
        return x / y
    elif operation == POWER:
        return vpow(x, y)
    elif operation == LOG:
        return vlog(x)
    elif operation == SQRT:
        return vsqrt(x)
    elif operation == SIN:
        return vsin(x)
    elif operation == COS:
        return vcos(x)
    elif operation == SINH:
        return vsinh(x)
    elif operation == COSH:
        return vcosh(x)
    return vtanh(x)


cdef inline vec apply_rare_function(
    const Program* self, Operation operation, vec x, vec y, vec z
) noexcept nogil:
    if operation == WITHIN:
        return one_where(at_most(y, x) & less(x, z))
    elif operation == ABS:
        return vabs(x)
    elif operation == SIGN:
        return with_sign_of(splat(1.0), x)
    elif operation == TAN:
        return each_lane(tan, x)
    elif operation == ASIN:
        return each_lane(asin, x)
    elif operation == ACOS:
        return each_lane(acos, x)
    elif operation == ATAN:
        return each_lane(atan, x)
    elif operation == ASINH:
        return each_lane(asinh, x)
    elif operation == ATANH:
        return each_lane(atanh, x)
    elif operation == ERF:
        return each_lane(erf, x)
    elif operation == BESSELK:
        return vbesselk(x, y)
    return vzeta(self.shells, x, operation == ZETA_SLOPE)


cdef inline int evaluate_equation(const void* context, const vec* x, vec* value) except -1 nogil:
    cdef const Program* equation = <const Program*> context
    equation.registers[0] = x[0]
    run_segments(equation, SHAPES, SLOPES)
    value[0] = equation.registers[equation.outputs[0]]
    return 0


cdef inline int run_rare_functions(const Program* self, const Run* run) except -1 nogil:
    """Apart from run_segments, so that its loops stay small."""
    cdef vec* r = self.registers
    cdef const int* at = run.instructions
    cdef const Program* equation
    cdef vec x, y
    cdef int index, i
    for index in range(run.length):
        x, y = register_at(r, at[1])[0], register_at(r, at[2])[0]
        if run.operation == ROOT:
            equation = self.equations + run.first_equation + index
            for i in range(1, equation.n_inputs):
                equation.registers[i] = r[equation.arguments[i - 1]]
            find_root(evaluate_equation, equation, x, y, register_at(r, at[0]))
        else:
            register_at(r, at[0])[0] = apply_rare_function(
                self, run.operation, x, y, register_at(r, at[3])[0]
            )
        at += 4
    if run.operation >= BESSELK:
        return spend(self.meter, <double> WORK_OF_SPECIAL_FUNCTION * run.length)
    return spend(self.meter, <double> WORK_OF_FUNCTION * run.length)


cdef inline int run_segments(const Program* self, Segment first, Segment last) except -1 nogil:
    cdef vec* r = self.registers
    cdef const int* at
    cdef Run run
    cdef int index, _instruction
    if first == SHAPES and self.python_part != NULL:
        run_python_part(self)
    if first == SHAPES and self.matrices != NULL:
        memcpy(self.matrices.registers, r, self.n_inputs * sizeof(vec))
        run_segments(self.matrices, SHAPES, SLOPES)
        solve_pencils(
            &self.pencils, self.matrices.registers, self.matrices.outputs, r + self.n_inputs
        )
    for index in range(self.segment_edges[<int> first], self.segment_edges[<int> last + 1]):
        run = self.runs[index]
        at = run.instructions
        if run.operation == MULTIPLY_ADD:
            for _instruction in range(run.length):
                register_at(r, at[0])[0] = (
                    register_at(r, at[1])[0] * register_at(r, at[2])[0] + register_at(r, at[3])[0]
                )
                at += 4
            spend(self.meter, <double> WORK_OF_PRODUCT * run.length)
        elif run.operation > TANH:
            run_rare_functions(self, self.runs + index)
        else:
            for _instruction in range(run.length):
                register_at(r, at[0])[0] = apply_function(
                    run.operation, register_at(r, at[1])[0], register_at(r, at[2])[0]
                )
                at += 4
            spend(self.meter, <double> WORK_OF_FUNCTION * run.length)
    return 0


cdef inline int run_program(const Program* self) except -1 nogil:
    """Compute the outputs and their derivatives from the inputs."""
    return run_segments(self, SHAPES, SLOPES)
