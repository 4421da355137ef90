# Everything happens inside .venv, with the MPICH wheel. On a cluster see docs/how-to/clusters.md.
PYTHON ?= python3
RANKS ?= 2
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
INSTALL := $(BIN)/pip install --quiet --no-compile --disable-pip-version-check
KERNEL_SOURCES := setup.py $(wildcard cython_kernels/*)
LIST_DEPENDENCIES := import tomllib; \
	print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")
LAST_RELEASE := eb7507a
# The baselines get the best BLAS kernels of this CPU, whatever the environment pins.
BENCH := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks

.PHONY: run test test-slow lint docs regenerate wheel bench clean

run: .venv/.installed
	$(BIN)/mpirun -n $(RANKS) $(BIN)/python -m hpc_qpv run inputs/pion.yaml --overwrite

test: .venv/.extra-test
	$(BIN)/pytest -q -n 2 --dist worksteal

test-slow: .venv/.extra-test
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow

lint: .venv/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/cython-lint cython_kernels/*.pyx cython_kernels/*.pxd

# Runs the notebook too. Any warning, such as a broken link, is an error.
docs: .venv/.extra-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --nitpicky \
		--conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "Open build/site/index.html"

# Rewrites all that follows from the code: the schema, the reference, the outputs and the figures.
regenerate: .venv/.installed
	$(BIN)/python -m hpc_qpv.config.schema
	$(BIN)/python -m docs.tools.reference
	$(BIN)/python -m docs.tools.examples
	$(BIN)/python -m docs.tools.figures

# The wheel is built from the sdist, so it holds nothing that only this checkout has.
wheel: | $(BIN)/pip
	$(INSTALL) "auditwheel>=6.4" build patchelf
	rm -rf build/dist
	$(BIN)/python -m build --outdir build/dist >build.log 2>&1 || { tail -n 50 build.log; false; }
	rm build.log
	$(BIN)/auditwheel repair --strip --wheel-dir dist build/dist/*.whl

bench: .venv/.extra-bench build/$(LAST_RELEASE)/.installed
	$(BENCH).replicas
	$(BENCH).published
	$(BENCH).release build/$(LAST_RELEASE)/bin/python
	$(BENCH).paper build/$(LAST_RELEASE)/bin/python
	$(BENCH).scaling inputs/pion.yaml --ranks 1 2
	$(BENCH).scaling large --ranks 1 2 --repeats 2 --set bootstrap.replicas=1500000
	$(BENCH).tracing
	$(BENCH).growth
	$(BENCH).projection
	$(BENCH).paper_projection
	$(BENCH).scan
	$(BENCH).reading
	$(BENCH).tails
	$(BENCH).energy
	$(BENCH).gevp

clean:
	rm -rf .venv build dist *.egg-info hpc_qpv/kernels/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

build/$(LAST_RELEASE)/.installed:
	$(PYTHON) -m venv $(@D)
	git archive --prefix=source/ $(LAST_RELEASE) | tar -x -C $(@D)
	$(@D)/bin/pip install --quiet "./$(@D)/source[mpich]"
	@touch $@

# The kernels compile while the libraries install.
.venv/.installed: pyproject.toml $(KERNEL_SOURCES) | $(BIN)/pip
	@$(MAKE) --no-print-directory --jobs=2 .venv/.kernels .venv/.libraries
	@touch $@

.venv/.kernels: pyproject.toml $(KERNEL_SOURCES)
	$(INSTALL) --no-deps --editable .
	@touch $@

# pip would also byte-compile the libraries' own tests, which nothing imports.
.venv/.libraries: pyproject.toml
	$(BIN)/python -c '$(LIST_DEPENDENCIES)' >.venv/requirements.txt
	$(INSTALL) --requirement .venv/requirements.txt mpich
	$(BIN)/python -m compileall -qq -x /tests/ hpc_qpv .venv/lib
	@touch $@

# Asked for by name, the installed package gains an extra and is not compiled again.
.venv/.extra-%: .venv/.installed
	$(INSTALL) "hpc_qpv[$*]"
	@touch $@
