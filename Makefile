# Each target first installs what it needs into .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
DEMOS := $(patsubst demos/%.py,%,$(filter-out demos/_%,$(wildcard demos/*.py)))

.PHONY: demo test check docs gallery test-embedded test-wheel test-installs test-oldest

# Solve a small production plan.
demo: .venv/.core
	$(BIN)/sigflow solve demos/bakery.mps

test: .venv/.test
	$(BIN)/python -m pytest --quiet --numprocesses 2

# Lint, formatting, types and the import layers.
check: .venv/.check
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual, as a site in site/.
docs: .venv/.docs
	$(BIN)/mkdocs build --strict

# Every demo at full size, which redraws the manual's pictures.
gallery: .venv/.test
	for demo in $(DEMOS); do $(BIN)/python -m demos.$$demo --output docs/images || exit; done

# Exported C on an emulated Cortex-M4, against the host. It names the packages that it lacks.
test-embedded: .venv/.core
	$(BIN)/python -m benchmarks.export.embedded

# Install with no extras, outside the checkout, and do the main job there.
test-wheel: .venv/.check
	.ci/try-installs wheel

test-installs: .venv/.check
	.ci/try-installs wheel sdist git read-only

# The tests, with the oldest version of each dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv --clear build/oldest
	$(PYTHON) .ci/oldest_versions.py > build/oldest/constraints.txt
	build/oldest/bin/python -m pip install --quiet --constraint build/oldest/constraints.txt ".[test]"
	build/oldest/bin/python -m pytest --quiet --numprocesses 2

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

# The types of the optional libraries are checked too.
.venv/.check: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[test,check]"
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
