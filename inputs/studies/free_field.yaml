# Bruno and Sommer, Figs. 1–4: the free scalar field on a 160 × 40 lattice, by HMC plus Metropolis.
title: The free scalar field
data:
  G: {toy: free_field, samples: 2000, times: 41}
  connected: {derived: "G_phi2[t] - G_vev[0]**2"}
fit:
  connected: {model: A * exp(-m * t), range: [4, 22]}
parameters: {A: 2, m: 0.15}
covariance: uncorrelated
measure: gamma
originals: 10
cases:
  Figs. 1, 2:
  Fig. 3:
    sweep: {fit.connected.range: [[4, 26], [22, 26]]}
  Fig. 3, G_phi:
    fit: {G_phi: {model: A * exp(-m * t), range: [4, 26]}}
    parameters: {A: 6, m: 0.075}
  Fig. 4, uncorrelated: &windows
    data.G.samples: 4000
    measure: example
    methods: [gamma, bootstrap]
    bootstrap: {replicas: 5000, block: 100, outer: 0}
    errors: gamma
    sweep:
      fit.connected.range: [[1, 19], [4, 22], [7, 25], [10, 28], [13, 31], [16, 34], [19, 37]]
  Fig. 4, correlated:
    <<: *windows
    long_run: 40000
