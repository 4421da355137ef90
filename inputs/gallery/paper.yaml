# The pion's decay constant at the physical point, with the scale from the Ω baryon.
# The true f_pi is 130.2.
tables:
  ensembles: paper.csv                          # name,T,quark_mass
defaults:
  bootstrap: {replicas: 2000}
steps:
  pion:                                         # a scan for each row of the table
    for_each: ensembles
    data:
      c: {file: paper.h5, key: $name/pion, period: $T, fold: even}
    fit:
      c: {model: cosh, states: 2}
    parameters: &excited
      A1: {log_prior: [0.1, 2]}
      dE1: {log_prior: [0.6, 0.7]}
    scan: &choices {states: [1, 2], t_min: [2, 4, 6, 8, 10]}
  omega:
    for_each: ensembles
    data:
      c: {file: paper.h5, key: $name/omega}
    fit:
      c: {model: exp, states: 2}
    parameters: *excited
    scan: *choices
  ratios:                                       # no fit: functions of this row's results
    for_each: ensembles
    data:
      A: {result: pion, key: A0}
      m: {result: pion, key: E0}
      M: {result: omega, key: E0}
    functions:
      f: "2 * $quark_mass * sqrt(2 * A / m**3) / M"
      m2: "(m / M)**2"
      a2: "M**2"
  limit:                                        # the rows are its points
    data:
      f: {result: ratios, key: f}
      mass2: {result: ratios, key: m2}
      spacing2: {result: ratios, key: a2}
      M_omega: {values: 1672.45, errors: 0.29}  # in MeV
    fit:
      f: {x: {m2: mass2, a2: spacing2}, model: "f0 + c*m2 + d*a2"}
    functions:
      f_pi: "M_omega * fitted(f, m2=(135 / M_omega)**2, a2=0)"
    scan:
      cases:                                    # their spread is a systematic error
        linear: {}
        chiral_log: {fit.f.model: "f0 + c*m2 + d*a2 + e*m2*log(m2)"}
        light: {fit.f.keep: "m2 < 0.055"}
