# A decay constant on nine ensembles, taken to the physical mass, the continuum and infinite volume.
# The true physical is 130.
data:
  f:
    values: [157.0, 143.9, 139.0, 151.2, 139.8, 131.6, 154.1, 141.6, 135.2]
    errors: [0.45, 0.45, 0.45, 0.45, 0.45, 0.45, 0.45, 0.45, 0.45]
  pion2:
    values: [0.102, 0.061, 0.034, 0.096, 0.049, 0.018, 0.112, 0.070, 0.041]
    errors: [0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001, 0.001]
fit:
  f:
    x:
      m2: pion2                                 # measured, in GeV²
      a: [0.12, 0.12, 0.12, 0.09, 0.09, 0.09, 0.06, 0.06, 0.06]
      mL: [4.5, 3.2, 3.9, 3.4, 4.7, 3.7, 4.4, 3.1, 4.2]
    model: "f0 + c*m2 + d*a**2 + v*exp(-mL)"
    keep: "m2 < 0.11"
functions:
  physical: "fitted(f, m2=0.135**2, a=0, mL=100)"
bootstrap: {replicas: auto}
