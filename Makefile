# Each target makes the environment that it needs. Choose another with PYTHON= and VENV=.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

.PHONY: demo test test-long lint bench

demo: $(VENV)/installed
	$(BIN)/python tutorials/demo.py

test: $(VENV)/installed
	$(PYTEST)

test-long: $(VENV)/installed
	$(PYTEST) -m long -rP

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/mixing.py
	$(BIN)/python benchmarks/resources.py
	$(BIN)/python benchmarks/dynamic.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/loo.py
	$(BIN)/python benchmarks/memory.py

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayesalpha needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@
