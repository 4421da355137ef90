# Christ, Eranki and Kelly, Figs. 1–8: constant fits to normal data.
title: Normal data
data:
  C: {toy: multivariate, samples: 100, times: 6}
fit:
  C: {model: constant}
bootstrap: {replicas: 20000}
measure: bias
ensembles: 10000
originals: 100
cases:
  Fig. 1, correlated:
    data.C: {toy: normal, samples: 800, times: 6}
    ensembles: 5000
    originals: 20
  Fig. 3, uncorrelated:
    data.C: {toy: normal, samples: 800, times: 6}
    covariance: uncorrelated
    ensembles: 5000
    originals: 20
  Fig. 2:
    data.C: {toy: normal, times: 33}
    methods: [hotelling, chi2]
    ensembles: 2000
    originals: 2
    sweep: {data.C.samples: [100, 1000]}
  Figs. 4, 5, correlated:
  Figs. 6, 7, uncorrelated:
    covariance: uncorrelated
  Fig. 8:
    measure: stat_error
    bootstrap: {replicas: 400000, outer: 10, inner: 100000}
    originals: 50
    sweep: {covariance.kind: [correlated, uncorrelated]}
