# A constant is fitted to data with a slope. "true" knows the null distribution of q², so its
# fraction rejected is what a perfectly calibrated p-value would reach.
title: The calibrated p-value under a wrong model
data:
  C: {toy: normal}
fit:
  C: {model: constant}
bootstrap: {replicas: 960}
calibration: {ensembles: 39, replicas: 96}
measure: uniformity
methods: [true, bootstrap]
ensembles: 300
cases:
  normal:
    data.C: {toy: normal, samples: 100, times: 40}
    sweep: {data.C.slope: [0.005, 0.008, 0.011]}
  log-normal, AR(1) 0.4:
    data.C: {toy: lognormal, samples: 400, times: 20, ar1: 0.4}
    bootstrap.block: 10
    sweep: {data.C.slope: [0.01, 0.022, 0.03, 0.04]}
