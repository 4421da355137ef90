# Everything happens inside .venv, with the MPICH wheel. On a cluster see docs/clusters.md.
PYTHON ?= python3
RANKS ?= 2
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# The baselines get the best BLAS kernels of this CPU, whatever the environment pins.
BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks

.PHONY: run test lint bench clean

run: .venv/.installed
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python -m hpc_qpv run inputs/pion.yaml --overwrite

test: .venv/.installed
	$(BIN)/pytest -q -n 2 --dist worksteal

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/cython-lint cython_kernels/*.pyx cython_kernels/*.pxi cython_kernels/*.pxd

bench: .venv/.installed
	$(BIN)/pip install -q lsqfit dcor
	$(BENCH).replicas
	$(BENCH).scaling inputs/pion.yaml --ranks 1 2
	$(BENCH).scaling large --ranks 1 2 --repeats 2 --set bootstrap.replicas=1500000
	$(BENCH).growth
	$(BENCH).projection
	$(BENCH).scan
	$(BENCH).reading
	$(BENCH).tails
	$(BENCH).energy

clean:
	rm -rf .venv build *.egg-info hpc_qpv/kernels/*.so

.venv/.installed: pyproject.toml setup.py $(wildcard cython_kernels/*)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e ".[mpich,test,lint]"
	$(BIN)/python -m compileall -q hpc_qpv
	touch $@
