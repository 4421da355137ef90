data: {c: {file: correlator.txt, ensemble: B}}
fit: {c: {range: [2, 5], model: exp}}
bootstrap: {replicas: 96, outer: 0, block: 4}
errors: {replicas: 20}
calibration: off
