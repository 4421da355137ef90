"""Markov chains that NumPy cannot vectorise. Each column is one chain; rows are its steps."""

from libc.math cimport sqrt


def autoregress(double[:, ::1] series, double coefficient):
    """Turn unit normal noise, in place, into stationary AR(1) chains of unit variance."""
    cdef Py_ssize_t row, column
    cdef double gain = sqrt(1 - coefficient * coefficient)
    with nogil:
        for row in range(1, series.shape[0]):
            for column in range(series.shape[1]):
                series[row, column] *= gain
                series[row, column] += coefficient * series[row - 1, column]


def metropolis(double[:, ::1] samples, const float[:, :, ::1] moves, const float[:, :, ::1] slack):
    """Continue chains with the density exp(-x²/2) from the first row of `samples`.

    Row r + 1 follows from row r by the steps moves[r]. A step is accepted if it raises the
    action by less than its `slack`, which is exponentially distributed.
    """
    cdef Py_ssize_t row, step, column
    cdef double old, new
    with nogil:
        for row in range(1, samples.shape[0]):
            for column in range(samples.shape[1]):
                samples[row, column] = samples[row - 1, column]
            for step in range(moves.shape[1]):
                for column in range(samples.shape[1]):
                    old = samples[row, column]
                    new = old + moves[row - 1, step, column]
                    samples[row, column] = (
                        new if 0.5 * (new * new - old * old) < slack[row - 1, step, column] else old
                    )
