PYTHON ?= python3
BIN := .venv/bin
# The tests start many processes, and each would compile Python's source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-optimised lint docs bench notebooks

demo: .venv/.examples
	$(BIN)/hmoments report

test: .venv/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.test
	$(BIN)/pytest -q -n 2 --dist worksteal -m "slow and not reference"

# The other tests turn the compiler's optimisation off, to compile sooner.
test-optimised: .venv/.test
	XLA_FLAGS= $(BIN)/pytest -q -n 2 --dist worksteal -m reference

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.docs
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site docs site

bench: .venv/.test
	$(BIN)/python -m benchmarks

notebooks: .venv/.notebooks
	$(BIN)/python notebooks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp file per extra, so that each target installs only what it needs.
.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[$*]"
	touch $@
