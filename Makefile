PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo test lint benchmark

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
