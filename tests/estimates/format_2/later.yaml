data:
  A: {result: fit.qpv.h5, key: A0}
fit:
  A: {model: "4"}
bootstrap: {replicas: 200, outer: 0, keep_q2: false}
errors: {replicas: 100}
calibration: false
