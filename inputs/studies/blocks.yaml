# Christ, Eranki and Kelly, Figs. 19–22: the block bootstrap's p-value on Metropolis chains.
title: Blocks
data:
  C: {toy: metropolis, samples: 800, times: 6}
fit:
  C: {model: constant}
bootstrap: {replicas: 5000, block: 20}
measure: bias
methods: bootstrap
ensembles: 10000
originals: 200
cases:
  Figs. 19, 20:
    methods: [bootstrap, hotelling, chi2, gamma]
  Fig. 21:
    sweep:
      data.C.toy: [metropolis, normal]
      bootstrap.block: [1, 2, 5, 10, 20, 32, 50, 80, 100, 160]
    bootstrap.replicas: 1000
  Fig. 22:
    bootstrap: {replicas: 1000, block: 50}
    sweep: {data.C.samples: [200, 400, 800, 1600, 3200]}
