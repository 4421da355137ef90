# Christ, Eranki and Kelly, Figs. 9–11: one low mode (eq. 29), removed in two ways.
title: Low modes
data:
  C: {toy: mixing, samples: 100, times: 5, alpha: 0.9}
fit:
  C: {model: constant}
bootstrap: {replicas: 5000}
measure: bias
ensembles: 5000
originals: 30
cases:
  Figs. 9, 10:
    measure: spectrum
  Fig. 11, cutoff:
    covariance: {kind: cutoff, threshold: 1e-4}
  Fig. 11, MCM:
    covariance: {kind: mcm, threshold: 0.015}
