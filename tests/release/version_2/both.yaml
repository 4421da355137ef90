data: {E: {result: [left.qpv.h5, right.qpv.h5], key: E0}}
fit: {E: {model: constant}}
bootstrap: {replicas: 96, outer: 0, block: 4}
errors: {replicas: 20}
calibration: off
