# The bootstrap's bias on independent normal data, beside the rule by which every run warns of it.
title: When the bootstrap is biased
data:
  C: {toy: normal, samples: 120}
fit:
  C: {model: constant}
bootstrap: {replicas: 192}
measure: uniformity
methods: bootstrap
ensembles: 1000
cases:
  correlated:
    sweep:
      data.C.times: [4, 8, 16, 32]
      bootstrap.block: [1, 4, 10]
  correlated, N = 480:
    data.C.samples: 480
    sweep:
      data.C.times: [16, 48]
      bootstrap.block: [1, 16]
  uncorrelated:
    covariance: uncorrelated
    sweep: &sizes
      data.C.times: [12, 40]
      bootstrap.block: [1, 6]
  uncorrelated, pion:
    data.C: {toy: pion, samples: 120, ar1: 0, excited_amplitude: 0}
    fit.C: {model: cosh}
    covariance: uncorrelated
    sweep: {bootstrap.block: [1, 12]}
  frozen:
    covariance.frozen: true
    sweep: *sizes
  other kinds:
    data.C: {toy: pion, samples: 120, ar1: 0, excited_amplitude: 0}
    fit.C: {model: cosh, range: [1, 24]}
    sweep:
      covariance:
        - {kind: shrinkage, weight: 0.02}
        - {kind: shrinkage, weight: ledoit_wolf}
        - {kind: svdcut, threshold: 0.003}
        - {kind: svdcut, threshold: 0.03}
        - {kind: mcm, drop: 8}
        - {kind: cutoff, drop: 8}
        - {kind: fixed, weight: exp(0.18 * t)}
