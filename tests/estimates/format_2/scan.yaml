data:
  c: {file: c.txt, ensemble: B}
fit:
  c: {model: exp, range: [1, 7]}
scan: {t_min: [1, 2, 3]}
output: scan.qpv.h5
bootstrap: {replicas: 200, outer: 0, keep_q2: false}
errors: {replicas: 100}
calibration: false
