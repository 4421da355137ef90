# Christ, Eranki and Kelly, Figs. 16–18: the error of a constant fit, with bins and with blocks.
title: Binning against blocks
data:
  C: {toy: metropolis, samples: 750, times: 65}
fit:
  C: {model: constant}
errors: {replicas: 500}
measure: errors
ensembles: 300
originals: 10
cases:
  Fig. 16:
    sweep: &bins
      data.C.times: [5, 20, 65]
      bin: [1, 2, 4, 6, 8, 10]
  Fig. 17:
    data.C.toy: normal
    sweep: *bins
  Fig. 18:
    data.C.samples: 720 # so that every block length below uses the same samples
    sweep:
      data.C.toy: [normal, metropolis]
      bootstrap.block: [1, 2, 4, 6, 8, 10, 12, 15]
