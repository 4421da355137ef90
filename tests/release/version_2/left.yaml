data: {c: {file: correlator.txt, ensemble: A}}
fit: {c: {range: [1, 4], model: exp}}
bootstrap: {replicas: 96, outer: 0, block: 4}
errors: {replicas: 20}
calibration: off
