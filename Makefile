VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
RANKS ?= 2
MPIRUN := $(BIN)/mpirun -n $(RANKS)
PYTEST := $(BIN)/python -m pytest -q -p no:cacheprovider
PUBLIC_MESHES ?= ../shared/meshes
MORE_JOBS ?= ../shared/jobs
CANDIDATES := $(PYTHON) python3.12 python3.13 python3.14 python3 $(wildcard $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/3.*/bin/python)
CORE := tests/discretization
export PUBLIC_MESHES MORE_JOBS

.PHONY: demo install test test-ranks test-demos test-battery test-slow test-meshes test-jobs test-package lint paper benchmark lock

demo: install
	$(MPIRUN) $(BIN)/python demos/adapt_mesh.py

install: $(VENV)/installed

$(BIN)/python:
	@for python in $(CANDIDATES); do \
	  if $$python -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then \
	    echo "$$python -m venv $(VENV)"; exec $$python -m venv $(VENV); \
	  fi; \
	done; \
	echo "Found no Python 3.12 or newer with venv. Install one, or name it: make PYTHON=/path/to/python" >&2; exit 1

$(VENV)/installed: pyproject.toml requirements.lock | $(BIN)/python
	$(BIN)/python -m pip install -q -c requirements.lock -e ".[dolfinx,demos,test]"
	touch $@

# With more ranks than cores, MPICH's waiting ranks must sleep, and soon. The time-outs turn a deadlock into a failure.
TESTS := test test-ranks test-demos test-battery test-slow test-meshes
$(TESTS): export MPIR_CVAR_CH4_PROGRESS_THROTTLE = 1
$(TESTS): export MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT = 64
test: install
	OMP_NUM_THREADS=1 $(PYTEST) --numprocesses 2 --ignore tests/test_demos.py --ignore tests/test_docs.py --ignore tests/test_combinations.py -k "not battery"
	timeout 900 $(BIN)/mpirun -n 2 $(PYTEST) -m "not slow and not many_steps" $(CORE)

test-ranks: install
	timeout 900 $(BIN)/mpirun -n 2 $(PYTEST) -m "not slow and not many_steps" $(addprefix --ignore ,$(CORE))
	timeout 900 $(BIN)/mpirun -n 2 $(PYTEST) -m "not slow and many_steps" -k "not test_battery"
	timeout 900 $(BIN)/mpirun -n 3 $(PYTEST) -m "not slow and not many_steps"

test-demos: install
	$(PYTEST) tests/test_demos.py tests/test_docs.py

test-battery: install
	OMP_NUM_THREADS=1 $(PYTEST) --numprocesses 2 -m "slow or not slow" -k test_battery --timeout 900

test-slow: install
	timeout 3600 $(MPIRUN) $(PYTEST) -m slow --timeout 1200
	timeout 3600 $(BIN)/mpirun -n 3 $(PYTEST) -m "many_steps and not slow" --timeout 1200
	$(PYTEST) -m "slow and serial" --timeout 1800

test-meshes: install
	for ranks in 1 2 3; do timeout 900 $(BIN)/mpirun -n $$ranks $(PYTEST) tests/geometry/readers/check_public_meshes.py || exit 1; done

test-jobs: install
	$(BIN)/python benchmarks/check_jobs.py --ranks $(RANKS)
	$(BIN)/python benchmarks/bands.py --ranks $(RANKS)

test-package: install
	bash tests/check_package.sh $(BIN)/python

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

paper: install
	$(MPIRUN) $(BIN)/python demos/plane_wave.py
	$(MPIRUN) $(BIN)/python demos/l_shape.py
	$(MPIRUN) $(BIN)/python demos/three_d.py

.venv-peer/installed: | $(BIN)/python
	$(BIN)/python -m venv .venv-peer
	.venv-peer/bin/python -m pip install -q ngsolve numpy
	touch $@

benchmark: install .venv-peer/installed
	$(BIN)/python benchmarks/compare.py --peer .venv-peer/bin/python
	$(BIN)/python benchmarks/bands.py --peer .venv-peer/bin/python
	$(MPIRUN) $(BIN)/python benchmarks/open_layers.py
	OMP_NUM_THREADS=1 $(BIN)/python benchmarks/cell_loops.py

lock: install
	$(BIN)/python -m pip install -q --upgrade --upgrade-strategy eager -e ".[dolfinx,demos,test]"
	$(BIN)/python -m pip list --format freeze --exclude-editable --exclude pip > requirements.lock
