data:
  c: {file: c.txt, ensemble: A}
  Z: {values: 2.0, errors: 0.01}
  y: {derived: "Z * c[t]"}
fit:
  y: {model: exp}
parameters:
  E0: {prior: [0.3, 0.01]}
bootstrap: {replicas: 200, outer: 0, keep_q2: false}
errors: {replicas: 100}
calibration: false
