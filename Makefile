PYTHON ?= python3
BIN := .venv/bin
WORKERS ?= 2
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
QUICK := -m "not system and not slow" -n $(WORKERS) --dist loadfile
RESOLVE := $(BIN)/uv pip compile pyproject.toml --quiet --all-extras --python-version 3.11 --no-header --no-annotate

.PHONY: setup demo test test-system test-lowest lint docs constraints

setup: .venv/.ready

.venv/.ready: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	test -x $(BIN)/uv || $(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --constraint constraints.txt --editable ".[dev]"
	$(BIN)/python -m compileall -q lgd_models
	touch $@

demo: setup
	$(BIN)/lgd demo

test: setup
	$(ONE_THREAD) $(BIN)/pytest $(QUICK)

# In the order of their folders, so that the few long tests of Airflow start first.
test-system: setup
	$(ONE_THREAD) $(BIN)/pytest -m "system or slow" -n $(WORKERS) --dist loadfile --no-loadscope-reorder

test-lowest: setup
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest --constraint constraints-lowest.txt --editable ".[dev]"
	$(ONE_THREAD) .venv/lowest/bin/pytest $(QUICK)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	$(BIN)/python -m tests.docs.references

constraints: setup
	$(RESOLVE) --universal --output-file constraints.txt
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"//; s/\[.*\]//; s/>=/==/' | $(RESOLVE) --constraint - --output-file constraints-lowest.txt
