PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --editable

.PHONY: demo test check docs

demo: .venv/.core
	$(BIN)/sigflow solve demos/bakery.mps

test: .venv/.test
	$(BIN)/python -m pytest --quiet --numprocesses 2

check: .venv/.check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.docs
	$(BIN)/mkdocs build --strict

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.check: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[test,check]"
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
