# A kaon's mass at three lattice spacings, and its continuum limit. The true M is 500.
tables:
  ensembles: [{name: a12, a: 0.12}, {name: a09, a: 0.09}, {name: a06, a: 0.06}]     # a in fm
defaults:
  bootstrap: {replicas: auto}
steps:
  kaon:
    for_each: ensembles                         # runs as kaon/a12, kaon/a09 and kaon/a06
    data:
      c: {file: continuum.h5, key: $name, period: 48, fold: even}
    fit:
      c: {range: [12, 24], model: cosh}
    functions:
      mass: "E0 * 197.327 / $a"                 # in MeV
  continuum:
    data:
      mass: {result: kaon, key: mass}           # one point for each row
    fit:
      mass: {x: {a: ensembles.a}, model: "M * (1 + c*a**2)"}
