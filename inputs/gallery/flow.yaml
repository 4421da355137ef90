# The gradient flow's scales and the lattice spacing, without a fit.
# The true t0 is 3, and the true w0 is 1.857.
data:
  E: {file: flow.h5, coordinate: {start: 0, step: 0.1}}   # x is the flow time
  t2E: {derived: "x**2 * E[t]"}
  W: {derived: "x * (t2E[t+1] - t2E[t-1]) / 0.2"}
  root_t0: {values: 0.1443, errors: 0.0007}               # in fm
functions:
  t0: "solve(interp(t2E, s) - 0.3, s, 1, 5)"
  w0: "sqrt(solve(interp(W, s) - 0.3, s, 1, 5))"
  spacing: "root_t0 / sqrt(t0)"
