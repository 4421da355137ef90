"""Refits of resampled ensembles, one replica to a SIMD lane. Used by hpc_qpv.fitting.refit."""

cimport cython
from libc.math cimport NAN
from libc.stdint cimport int8_t, int64_t, uint64_t
from libc.string cimport memset

from draws cimport Scheme, count_units, draw_normals, draw_units
from estimator cimport (
    CONVERGED, UNCONVERGED, Estimator, Source, estimate, load_estimator, take_samples,
)
from goal cimport Goal
from lanes cimport GROUPS, LANES, PANEL, TILE, any_lane, mask, no_lane, only_lane, splat, vec
from meter cimport Meter
from minimiser cimport Minimiser, begin, finish, load_minimiser, submit
from moments cimport Moments, sum_moments
from program cimport Program, load_program, run_program
from transfer cimport lanes_of, load_columns, load_rows
from whitener cimport Whitener, whiten
from workspace cimport ints, memory, vectors

import numpy as np

from hpc_qpv.kernels.workspace import Workspace

cdef extern from "cpu.h":
    bint cpu_has_avx2()
    bint cpu_has_avx512()

TILE_SIZE = TILE
PANEL_SIZE = PANEL


def supported_variants():
    return ["avx512"] * cpu_has_avx512() + ["avx2"] * cpu_has_avx2() + ["portable"]


@cython.final
cdef class Interpreter:
    """Runs a model.program.Program."""

    cdef object workspace, source  # the kernel points into both
    cdef Meter meter
    cdef Program program
    cdef const int* wanted
    cdef Py_ssize_t n_wanted

    def __init__(self, program):
        self.workspace, self.source = Workspace(), program
        load_program(&self.program, program, self.workspace, &self.meter)
        wanted = np.concatenate([program.outputs, program.entry_register])
        self.n_wanted, self.wanted = len(wanted), ints(self.workspace, wanted)

    def run(self, const double[:, ::1] inputs):
        """For each row of inputs, the outputs and then the entries of the Jacobian."""
        cdef Py_ssize_t count = inputs.shape[0], first, lane, i
        cdef vec* registers = self.program.registers
        result = np.empty((count, self.n_wanted))
        cdef double[:, ::1] found = result
        for first in range(0, count, <Py_ssize_t> LANES):
            load_rows(&inputs[0, 0], count, self.program.n_inputs, first, registers)
            run_program(&self.program)
            for lane in range(min(<Py_ssize_t> LANES, count - first)):
                for i in range(self.n_wanted):
                    found[first + lane, i] = lanes_of(registers + self.wanted[i])[lane]
        return result


@cython.final
cdef class Kernel:
    """The tables and scratch memory of one fit, described by a fitting.kernel_layout.Layout."""

    cdef object workspace, layout, samples
    cdef Meter meter
    cdef Estimator* estimator
    cdef Minimiser* minimiser
    cdef vec* start
    cdef vec* noise
    cdef vec* unit_vector
    cdef int8_t[::1] status
    cdef int[::1] modes_cut

    def __init__(self, layout, samples):
        self.workspace, self.layout = Workspace(), layout
        # These hold vectors, which need more alignment than a Python object has.
        self.minimiser = <Minimiser*> memory(self.workspace, sizeof(Minimiser))
        self.estimator = <Estimator*> memory(self.workspace, sizeof(Estimator))
        load_minimiser(self.minimiser, layout, self.workspace, &self.meter)
        cdef Whitener* whitener = &self.minimiser.objective.whitener
        load_estimator(self.estimator, layout, whitener, self.workspace, &self.meter)
        self.start = vectors(self.workspace, self.minimiser.objective.n_parameters)
        self.noise = vectors(self.workspace, self.minimiser.objective.n_priors)
        self.unit_vector = vectors(self.workspace, whitener.stride)
        self.load(samples)

    def load(self, samples):
        """Turn to other samples of the same shapes."""
        self.samples = samples
        take_samples(self.estimator, samples)

    def bytes_used(self):
        return self.workspace.nbytes + self.samples.nbytes

    def work(self):
        """The multiply-adds so far, in all lanes together."""
        return self.meter.work * LANES

    def draw(self, uint64_t key, uint64_t replica):
        """The units of one replica in their order, for each ensemble."""
        cdef const Scheme* scheme
        cdef int64_t[::1] drawn
        cdef Py_ssize_t index, unit
        units = []
        for index in range(self.estimator.n_sources):
            scheme = &self.estimator.sources[index].scheme
            draw_units(scheme, key, replica)
            units.append(np.empty(scheme.n_units, np.int64))
            drawn = units[index]
            for unit in range(scheme.n_units):
                drawn[unit] = (<const int64_t*> scheme.drawn)[unit * LANES]
        return units

    def measure(self, const double[:, ::1] multiplicities):
        """For one row of multiplicities: status, points, modes cut and shrinkage."""
        cdef const Estimator* estimator = self.estimator
        cdef Py_ssize_t i
        with nogil:
            self.load_multiplicities(multiplicities, 0, 1)
            estimate(self.estimator, 0)
        return (
            int(lanes_of(&estimator.status)[0]),
            np.array([lanes_of(estimator.points + i)[0] for i in range(estimator.n_points)]),
            int(lanes_of(&estimator.treatment.spectrum.modes_cut)[0]),
            lanes_of(&estimator.treatment.shrinkage)[0],
        )

    def whitener(self):
        """L⁻¹ B and M of whitener.pxd, by position, for what was measured last."""
        cdef const Whitener* whitener = self.estimator.whitener
        cdef Py_ssize_t size = whitener.size, first, lane, row
        result = np.empty((size + whitener.n_modes, size))
        cdef double[:, ::1] found = result
        for first in range(0, size, <Py_ssize_t> LANES):
            memset(self.unit_vector, 0, size * sizeof(vec))
            for lane in range(min(<Py_ssize_t> LANES, size - first)):
                lanes_of(self.unit_vector + first + lane)[lane] = 1.0
            whiten(whitener, self.unit_vector)
            for lane in range(min(<Py_ssize_t> LANES, size - first)):
                for row in range(size):
                    found[row, first + lane] = lanes_of(self.unit_vector + row)[lane]
        for row in range(whitener.n_modes):
            for first in range(size):
                found[size + row, first] = lanes_of(whitener.modes + row * size + first)[0]
        return result[:size], result[size:]

    def fit_measured(
        self, const double[:, ::1] starts, const double[::1] shift, double tolerance, int max_steps
    ):
        """Fit what was measured last from each row of starts. Returns as fit_replicas does."""
        cdef Py_ssize_t count = starts.shape[0], first
        results = self.begin_fits(count, Goal(tolerance, NAN, 0.0, max_steps, NULL, NULL))
        self.set_target(&shift[0], NULL)
        for first in range(0, count, <Py_ssize_t> LANES):
            with nogil:
                load_rows(&starts[0, 0], count, starts.shape[1], first, self.start)
                self.submit_group(first, count)
        self.finish_fits()
        return results

    def fit_replicas(
        self,
        resampler,
        Py_ssize_t count,
        uint64_t key,
        uint64_t first_replica,
        const double[:, ::1] multiplicities=None,
        const double[:, ::1] noise=None,
        double threshold=NAN,
        double margin=0.0,
    ):
        """Fit `count` replicas of a refit.Resampler: their q², parameters, status and modes cut.

        The multiplicities and the priors' noise are given, or else drawn for the replicas from
        `first_replica` on in the stream `key`. For `threshold` and `margin` see goal.pxd.
        """
        cdef const double[::1] start = resampler.start, shift = resampler.shift
        cdef const double[::1] scatter = resampler.scatter
        cdef const int[::1] original = resampler.original
        cdef bint draws_units = multiplicities is None, draws_noise = noise is None
        cdef bint scatters = resampler.scatter.any()
        cdef Py_ssize_t n_groups = (count + LANES - 1) // LANES, group, first, n_batched
        results = self.begin_fits(
            count, Goal(resampler.tolerance, threshold, margin, resampler.max_steps, NULL, NULL)
        )
        with nogil:
            load_rows(&start[0], 1, start.shape[0], 0, self.start)
            for group in range(n_groups):
                first, n_batched = group * LANES, min(<Py_ssize_t> GROUPS, n_groups - group)
                if group % GROUPS == 0 and draws_units:
                    self.draw_multiplicities(key, first_replica + first, &original[0], n_batched)
                elif group % GROUPS == 0:
                    self.load_multiplicities(multiplicities, first, n_batched)
                if scatters and draws_noise:
                    draw_normals(key, first_replica + first, scatter.shape[0], self.noise)
                elif scatters:
                    load_rows(&noise[0, 0], count, noise.shape[1], first, self.noise)
                estimate(self.estimator, group % GROUPS)
                self.set_target(&shift[0], &scatter[0] if scatters else NULL)
                self.submit_group(first, count)
        self.finish_fits()
        return results

    def measure_replicas(
        self,
        const int[::1] original,
        Py_ssize_t count,
        uint64_t key,
        uint64_t first_replica,
        const double[:, ::1] multiplicities=None,
    ):
        """The points of the replicas that fit_replicas would fit, before any shift."""
        cdef Py_ssize_t n_groups = (count + LANES - 1) // LANES, group, first, n_batched, lane, i
        cdef bint draws_units = multiplicities is None
        result = np.empty((count, self.estimator.n_points))
        cdef double[:, ::1] found = result
        with nogil:
            for group in range(n_groups):
                first, n_batched = group * LANES, min(<Py_ssize_t> GROUPS, n_groups - group)
                if group % GROUPS == 0 and draws_units:
                    self.draw_multiplicities(key, first_replica + first, &original[0], n_batched)
                elif group % GROUPS == 0:
                    self.load_multiplicities(multiplicities, first, n_batched)
                estimate(self.estimator, group % GROUPS)
                for lane in range(min(<Py_ssize_t> LANES, count - first)):
                    for i in range(found.shape[1]):
                        found[first + lane, i] = lanes_of(self.estimator.points + i)[lane]
        return result

    cdef int draw_multiplicities(
        self, uint64_t key, uint64_t first, const int* original, int n_groups
    ) except -1 nogil:
        cdef const Source* source
        cdef Py_ssize_t index, group, n_units
        for index in range(self.estimator.n_sources):
            source = self.estimator.sources + index
            n_units = source.moments.n_units
            for group in range(n_groups):
                draw_units(&source.scheme, key, first + group * LANES)
                count_units(
                    &source.scheme, original, source.moments.multiplicities + group * n_units
                )
            sum_moments(&source.moments, n_groups)
            original += n_units
        return 0

    cdef int load_multiplicities(
        self, const double[:, ::1] rows, Py_ssize_t first, int n_groups
    ) except -1 nogil:
        cdef const double* columns = &rows[0, 0]
        cdef const Moments* moments
        cdef Py_ssize_t index, group
        for index in range(self.estimator.n_sources):
            moments = &self.estimator.sources[index].moments
            for group in range(n_groups):
                load_columns(
                    columns, moments.n_units, rows.shape[0], rows.shape[1], first + group * LANES,
                    moments.multiplicities + group * moments.n_units,
                )
            sum_moments(moments, n_groups)
            columns += moments.n_units
        return 0

    cdef void set_target(self, const double* shift, const double* scatter) noexcept nogil:
        """`shift` is added to the points, and is the centre of the priors."""
        cdef vec* target = self.minimiser.objective.target
        cdef int i, n_points = self.estimator.n_points
        for i in range(n_points):
            target[i] = self.estimator.points[i] + shift[i]
        for i in range(self.minimiser.objective.n_priors):
            target[n_points + i] = splat(shift[n_points + i])
            if scatter != NULL:
                target[n_points + i] += scatter[i] * self.noise[i]

    cdef tuple begin_fits(self, Py_ssize_t count, Goal goal):
        results = (
            np.full(count, NAN),
            np.full((count, self.minimiser.objective.n_parameters), NAN),
            np.empty(count, np.int8),
            np.empty(count, np.intc),
        )
        cdef double[::1] q2 = results[0]
        cdef double[:, ::1] values = results[1]
        self.status, self.modes_cut = results[2:]
        goal.q2, goal.values = &q2[0], &values[0, 0]
        begin(self.minimiser, goal)
        return results

    cdef int submit_group(self, Py_ssize_t first, Py_ssize_t count) except -1 nogil:
        cdef const Estimator* estimator = self.estimator
        cdef mask sound = no_lane()
        cdef int lane
        for lane in range(min(<Py_ssize_t> LANES, count - first)):
            self.status[first + lane] = <int8_t> lanes_of(&estimator.status)[lane]
            self.modes_cut[first + lane] = <int> lanes_of(
                &estimator.treatment.spectrum.modes_cut
            )[lane]
            if self.status[first + lane] == CONVERGED:
                sound |= only_lane(lane)
        return submit(self.minimiser, self.start, sound, first) if any_lane(sound) else 0

    cdef int finish_fits(self) except -1:
        cdef const double* q2 = self.minimiser.goal.q2
        cdef Py_ssize_t index
        with nogil:
            finish(self.minimiser)
        for index in range(self.status.shape[0]):
            if self.status[index] == CONVERGED and q2[index] != q2[index]:
                self.status[index] = UNCONVERGED
        return 0
