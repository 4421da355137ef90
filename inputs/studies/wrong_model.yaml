# Christ, Eranki and Kelly, Figs. 12–15 and Table I: data with a constant (eq. 30), fitted with it,
# without it, and with it frozen.
title: A wrong model
data:
  C: {toy: exponential, samples: 100, times: 10}
fit:
  C: {model: A * exp(-m * t) + c}
parameters: {A: 1, m: 0.2, c: 1}
bootstrap: {replicas: 5000, outer: 20, inner: 5000}
measure: [bias, example]
methods: [true, bootstrap, hotelling]
ensembles: 5000
originals: 30
cases:
  c free:
    sweep: {covariance.kind: [correlated, uncorrelated]}
  c = 0:
    parameters.c.fixed: 0
    sweep: {covariance.kind: [correlated, uncorrelated]}
  Fig. 12:
    measure: spectrum
  Fig. 15:
    measure: example
    ensembles: 1000
    originals: 10
    sweep:
      covariance.kind: [correlated, uncorrelated]
      parameters.c.fixed: [0, 0.3, 0.6, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3]
