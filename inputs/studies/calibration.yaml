# Under a true model a p-value is uniform. Each ensemble is calibrated from its own data alone.
title: The calibrated p-value under a true model
data:
  C: {toy: normal}
fit:
  C: {model: constant}
bootstrap: {replicas: 960}
calibration: {ensembles: 39, replicas: 192}
measure: uniformity
methods: [bootstrap, hotelling]
ensembles: 1000
cases:
  normal:
    data.C: {toy: normal, samples: 100, times: 40}
  log-normal:
    data.C: {toy: lognormal, samples: 100, times: 20}
  AR(1) 0.4:
    data.C: {toy: ar1, samples: 800, times: 30, ar1: 0.4}
    bootstrap.block: 20
  AR(1) 0.3:
    data.C: {toy: ar1, samples: 736, times: 66, ar1: 0.3}
    bootstrap.block: 8
  log-normal, AR(1) 0.4:
    data.C: {toy: lognormal, samples: 400, times: 20, ar1: 0.4}
    bootstrap.block: 10
  two scales:
    data.C: {toy: two_scale, samples: 800, times: 20}
    bootstrap.block: 20
  uncorrelated fit:
    data.C: {toy: multivariate, samples: 200, times: 30, ar1: 0.4}
    covariance: uncorrelated
    bootstrap.block: 10
  nonlinear fit:
    data.C: {toy: pion, samples: 200, excited_amplitude: 0}
    fit.C: {model: cosh, range: [5, 24]}
    bootstrap.block: 5
