# Every target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
# The folder of experiments/ that `make figures` runs.
SUBJECT ?= paper
BIN := .venv/bin
# Neighbouring tests share their programs. worksteal keeps them together, and idles no worker.
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

# venv keeps the interpreter that it finds in a folder. So .venv is made afresh if it holds another
# one, and either PYTHON was given or the last set-up failed.
IDENTIFY := -c "import sys; print(sys.base_prefix, sys.version)" 2>/dev/null
ifneq ($(origin PYTHON) $(wildcard .venv/.base),file .venv/.base)
ifneq ($(shell $(PYTHON) $(IDENTIFY)),$(shell $(BIN)/python $(IDENTIFY)))
AFRESH := --clear
.PHONY: .venv/.base
endif
endif

.PHONY: demo test test-all lint docs figures bench

demo: .venv/.base
	$(BIN)/rsajax optimize --core 1 --reach 1.4 --horizon 1e6 --out best/ --force

# The tests keep compiled programs in .jax_cache, which is safe to delete.
test: .venv/.test
	$(PYTEST) -m "not slow"

test-all: test
	$(PYTEST) -m slow

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	$(BIN)/python docs/stage.py
	PATH="$(CURDIR)/$(BIN):$$PATH" zensical build --clean --strict

figures: .venv/.test
	$(BIN)/python experiments/run_all.py $(SUBJECT)

bench: .venv/.benchmark
	$(BIN)/python benchmarks/run_all.py

.venv/.base: pyproject.toml
	$(PYTHON) -m venv $(AFRESH) .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.%: .venv/.base
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
