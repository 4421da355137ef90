# Does the error that a scan quotes cover the truth? The data are towers of six states, of which the
# fits have one to three. Each kind of covariance meets each gap with each number of samples, and
# each kind of noise: 12 of the 36 combinations, with every pair of choices among them.
title: The average of a scan, on towers of states
data:
  C: {toy: meson, times: 20, sigma: 0.03}
fit:
  C: {model: exp, states: 3}
parameters:
  "A*": {log_prior: [1, 1.5]}
  "dE*": {log_prior: [0.5, 0.8]}
scan:
  states: [1, 2, 3]
  t_min: [2, 6, 10]
bootstrap: {replicas: auto}
measure: answer
truth: {E0: 0.3}
ensembles: 100
cases:
  small gap, 400, correlated, independent:
    data.C.samples: 400
    data.C.excited: &small [[1, 0.55], [1, 0.8], [1, 1.05], [1, 1.3], [1, 1.55]]
    covariance: correlated
  small gap, 400, svdcut, autocorrelated:
    data.C.samples: 400
    data.C.excited: *small
    data.C.ar1: 0.4
    covariance: &svdcut {kind: svdcut, threshold: 0.02}
  small gap, 400, uncorrelated, skewed:
    data.C: &skewed {toy: baryon, times: 20, mass: 0.3, step: 0.1, phase_step: 0.12}
    data.C.samples: 400
    data.C.excited: *small
    covariance: uncorrelated
  small gap, 60, correlated, autocorrelated:
    data.C.samples: 60
    data.C.excited: *small
    data.C.ar1: 0.4
    covariance: correlated
  small gap, 60, svdcut, skewed:
    data.C: *skewed
    data.C.samples: 60
    data.C.excited: *small
    covariance: *svdcut
  small gap, 60, uncorrelated, independent:
    data.C.samples: 60
    data.C.excited: *small
    covariance: uncorrelated
  large gap, 400, correlated, skewed:
    data.C: *skewed
    data.C.samples: 400
    data.C.excited: &large [[1, 0.8], [1, 1.3], [1, 1.8], [1, 2.3], [1, 2.8]]
    covariance: correlated
  large gap, 400, svdcut, independent:
    data.C.samples: 400
    data.C.excited: *large
    covariance: *svdcut
  large gap, 400, uncorrelated, autocorrelated:
    data.C.samples: 400
    data.C.excited: *large
    data.C.ar1: 0.4
    covariance: uncorrelated
  large gap, 60, correlated, independent:
    data.C.samples: 60
    data.C.excited: *large
    covariance: correlated
  large gap, 60, svdcut, autocorrelated:
    data.C.samples: 60
    data.C.excited: *large
    data.C.ar1: 0.4
    covariance: *svdcut
  large gap, 60, uncorrelated, skewed:
    data.C: *skewed
    data.C.samples: 60
    data.C.excited: *large
    covariance: uncorrelated
