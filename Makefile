# Each target makes the environment that it needs. Choose another with PYTHON= and VENV=.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4

# One in SHARES of the wrong formulas. Each commit moves on to the next share.
SHARES ?= 25
SHARE ?= $(shell git rev-list --count HEAD 2>/dev/null || echo 0)

.PHONY: demo test test-slow test-long test-mutants test-examples lint docs bench bench-short

demo: $(VENV)/installed
	$(BIN)/python tutorials/demo.py

test: $(VENV)/installed
	$(PYTEST)

test-slow: $(VENV)/installed
	$(PYTEST) -m 'slow and not long'

test-long: $(VENV)/installed
	$(PYTEST) -m 'long or slow' -rP

test-mutants: $(VENV)/installed
	MUTANT_SHARE=$(SHARE)/$(SHARES) $(PYTEST) -m long -k wrong_formula -rP tests/steps

test-examples: $(VENV)/docs-installed
	$(BIN)/python -m pytest -m example --durations 5

docs: $(VENV)/docs-installed
	$(BIN)/python -m sphinx --fail-on-warning --fresh-env --conf-dir docs . build/site
	@echo "Open build/site/docs/index.html"

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench-short: $(VENV)/installed
	$(BIN)/python benchmarks/real_jobs.py calls design answer large --chains none

bench: $(VENV)/installed
	$(BIN)/python benchmarks/real_jobs.py
	$(BIN)/python benchmarks/sweep.py
	$(BIN)/python benchmarks/plain.py
	$(BIN)/python benchmarks/mixing.py
	$(BIN)/python benchmarks/likelihoods.py
	$(BIN)/python benchmarks/bayes_r.py
	$(BIN)/python benchmarks/trials.py
	$(BIN)/python benchmarks/single_step.py
	$(BIN)/python benchmarks/resources.py
	$(BIN)/python benchmarks/dynamic.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/loo.py
	$(BIN)/python benchmarks/memory.py
	$(BIN)/python benchmarks/reading.py
	PYTENSOR_FLAGS=base_compiledir=$$(mktemp -d) $(BIN)/python benchmarks/evaluation.py
	$(BIN)/python benchmarks/general_steps.py

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bayesalpha needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[test,lint]'
	touch $@

$(VENV)/docs-installed: $(VENV)/installed
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@
