# A pion on 400 synthetic configurations. `hpc-qpv toy pion pion.h5` made the data, with
# the mass 0.18, an excited state, skewed noise and a mild autocorrelation.
data:
  pion:
    file: pion.h5
    period: 48
    fold: even
fit:
  pion:
    range: [14, 24]
    model: "A * (exp(-m*t) + exp(-m*(period - t)))"
parameters:
  A: 0.05
  m: 0.2
bootstrap:
  replicas: 100000
  block: 10
  outer: 50
  inner: 5000
