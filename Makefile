PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv/lowest
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test test-lowest lint docs pictures benchmark campaign
.PHONY: test-openmpi test-network test-mixed-cpus

# pip would compile bytecode on one core, and that of the libraries' own tests too.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[mpich,plot,test]"
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x '/tests/' .venv/lib || true
	touch $@

.venv/docs: .venv/installed
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@

.venv/peers: .venv/installed
	$(BIN)/pip install --quiet --editable ".[peers]"
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv/lapx lapx
	touch $@

$(LOWEST)/installed: pyproject.toml tests/lowest.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python tests/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/constraints.txt \
		--editable ".[mpich,plot,test]"
	touch $@

demo: .venv/installed
	$(BIN)/python examples/assignment.py
	$(BIN)/mpiexec -n 2 $(BIN)/python examples/assignment.py

# The tests start hundreds of processes. With bytecode and kernels ready, none of them waits for either.
test: .venv/installed
	$(BIN)/python -m compileall -q pyomo_auction mpi_backend tests
	$(BIN)/pyomo-auction warmup
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

# The tests on the lowest versions that pyproject.toml declares; ARGS selects some of them.
test-lowest: $(LOWEST)/installed
	PATH="$(abspath $(LOWEST))/bin:$$PATH" pytest --quiet --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: .venv/installed
	$(BIN)/python docs/tools/pictures.py $(ARGS)
	$(BIN)/python docs/tools/chart.py

benchmark: .venv/peers
	$(BIN)/python -m benchmarks $(ARGS)

campaign: .venv/installed
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m tests.campaign $(ARGS)

# Needs Open MPI from the system, such as Debian's openmpi-bin.
test-openmpi: .venv/installed
	MPI4PY_LIBMPI=libmpi.so.40 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	AUCTION_MPIEXEC="mpiexec.openmpi --oversubscribe --bind-to none" $(BIN)/pytest --quiet -m mpi

# Compiles every kernel a second time, for a CPU without AVX or fused multiply-add.
test-mixed-cpus: .venv/installed
	OTHER_NUMBA_CPU=generic $(BIN)/pytest --quiet --timeout 1800 tests/team/test_mixed_cpus.py

test-network: .venv/installed
	tests/team/over_tcp.sh
