# Runs the straight-line programs of hpc_qpv/model/program.py over lanes.
from lanes cimport LANES, splat, vec, vsqrt


cpdef enum Operation:
    ADD, SUBTRACT, MULTIPLY, MULTIPLY_ADD, DIVIDE, POWER, NEGATE
    EXP, LOG, SQRT, SIN, COS, SINH, COSH, TANH


cdef struct Program:
    vec* registers  # inputs, values from Python, constants, then one for each instruction
    int n_inputs
    int n_outputs
    int first_result
    int n_runs
    const int* run_operation  # instructions are sorted into runs of one operation
    const int* run_length
    const int* operands  # three registers for each instruction
    const int* outputs
    const int* entry_start  # the Jacobian, in compressed rows
    const int* entry_input
    const int* entry_register
    void* python_part  # a PythonPart, or NULL


cdef class PythonPart:
    """A model given as a Python function. What it raises waits until the lanes are left."""

    cdef object function
    cdef list raised

    cdef void fill(self, vec* registers, int n_inputs) noexcept:
        cdef double[:, ::1] results
        cdef int row, lane
        try:
            inputs = np.array([lanes_of(registers)[row] for row in range(n_inputs * LANES)])
            results = self.function(inputs.reshape(n_inputs, LANES))
        except BaseException as error:
            self.raised.append(error)
            return
        for row in range(results.shape[0]):
            for lane in range(LANES):
                lanes_of(registers + n_inputs + row)[lane] = results[row, lane]


cdef int load_program(Program* self, program, Workspace workspace, list raised) except -1:
    cdef PythonPart python_part
    self.n_inputs = program.n_inputs
    self.n_outputs = len(program.outputs)
    self.first_result = program.first_constant + len(program.constants)
    self.registers = workspace.vectors(self.first_result + len(program.operands))
    for index, constant in enumerate(program.constants, program.first_constant):
        self.registers[<int> index] = splat(constant)
    self.n_runs = len(program.runs)
    self.run_operation = workspace.ints([Operation[name.upper()] for name, _ in program.runs])
    self.run_length = workspace.ints([length for _, length in program.runs])
    self.operands = workspace.ints(program.operands)
    self.outputs = workspace.ints(program.outputs)
    self.entry_start = workspace.ints(
        np.searchsorted(program.entry_output, np.arange(self.n_outputs + 1))
    )
    self.entry_input = workspace.ints(program.entry_input)
    self.entry_register = workspace.ints(program.entry_register)
    self.python_part = NULL
    if program.python_part is not None:
        python_part = PythonPart()
        python_part.function, python_part.raised = program.python_part, raised
        workspace.arrays.append(python_part)
        self.python_part = <void*> python_part
    return 0


cdef inline vec rare_operation(int operation, const vec* r, const int* at) noexcept nogil:
    if operation == SUBTRACT:
        return r[at[0]] - r[at[1]]
    elif operation == DIVIDE:
        return r[at[0]] / r[at[1]]
    elif operation == POWER:
        return vpow(r[at[0]], r[at[1]])
    elif operation == NEGATE:
        return -r[at[0]]
    elif operation == LOG:
        return vlog(r[at[0]])
    elif operation == SQRT:
        return vsqrt(r[at[0]])
    elif operation == SIN:
        return vsin(r[at[0]])
    elif operation == COS:
        return vcos(r[at[0]])
    elif operation == SINH:
        return vsinh(r[at[0]])
    elif operation == COSH:
        return vcosh(r[at[0]])
    return vtanh(r[at[0]])


cdef void run_program(const Program* self) noexcept nogil:
    """Compute every register from the inputs."""
    cdef vec* r = self.registers
    cdef vec* result = r + self.first_result
    cdef const int* at = self.operands
    cdef int run, operation
    cdef Py_ssize_t i, length
    if self.python_part != NULL:
        with gil:
            (<PythonPart> self.python_part).fill(r, self.n_inputs)
    for run in range(self.n_runs):
        operation, length = self.run_operation[run], self.run_length[run]
        # The common operations get loops of their own, free of the dispatch.
        if operation == MULTIPLY:
            for i in range(length):
                result[i] = r[at[3 * i]] * r[at[3 * i + 1]]
        elif operation == MULTIPLY_ADD:
            for i in range(length):
                result[i] = r[at[3 * i]] * r[at[3 * i + 1]] + r[at[3 * i + 2]]
        elif operation == ADD:
            for i in range(length):
                result[i] = r[at[3 * i]] + r[at[3 * i + 1]]
        elif operation == EXP:
            for i in range(length):
                result[i] = vexp(r[at[3 * i]])
        else:
            for i in range(length):
                result[i] = rare_operation(operation, r, at + 3 * i)
        result += length
        at += 3 * length


def evaluate(program, const double[:, ::1] inputs):
    """For each row of inputs, the outputs and the entries of the Jacobian."""
    cdef Workspace workspace = Workspace()
    cdef Program loaded
    cdef list raised = []
    load_program(&loaded, program, workspace, raised)
    cdef const int[::1] wanted = np.append(program.outputs, program.entry_register).astype(np.intc)
    cdef Py_ssize_t count = inputs.shape[0], first, lane, i
    cdef double[:, ::1] found = np.empty((count, wanted.shape[0]))
    for first in range(0, count, <Py_ssize_t> LANES):
        load_rows(inputs, first, loaded.registers)
        run_program(&loaded)
        for lane in range(min(<Py_ssize_t> LANES, count - first)):
            for i in range(wanted.shape[0]):
                found[first + lane, i] = lanes_of(loaded.registers + wanted[i])[lane]
    if raised:
        raise raised[0]
    return np.split(np.asarray(found), [loaded.n_outputs], axis=1)
