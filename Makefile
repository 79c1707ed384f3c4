PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint benchmark campaign test-openmpi test-network

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[mpich,plot,test]"
	touch $@

.venv/peers: .venv/installed
	$(BIN)/pip install --quiet --editable ".[peers]"
	touch $@

demo: .venv/installed
	$(BIN)/python examples/assignment.py
	$(BIN)/mpiexec -n 2 $(BIN)/python examples/assignment.py

test: .venv/installed
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/peers
	$(BIN)/python -m benchmarks $(ARGS)

campaign: .venv/installed
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m tests.campaign $(ARGS)

# Needs Open MPI from the system, such as Debian's openmpi-bin.
test-openmpi: .venv/installed
	MPI4PY_LIBMPI=libmpi.so.40 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
	AUCTION_MPIEXEC="mpiexec.openmpi --oversubscribe --bind-to none" $(BIN)/pytest --quiet -m mpi

test-network: .venv/installed
	tests/team/over_tcp.sh
