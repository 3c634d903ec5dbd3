PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --editable
KERNELS := $(wildcard firmware_py/treeloop_fw/*.py host/treeloop/_sim/*bench.py host/treeloop/_toolchain/*.py)

.PHONY: install demo test lint bench

install: .venv/installed

# Installing compiles the kernels, so it is repeated when one of them changes.
.venv/installed: pyproject.toml setup.py $(KERNELS)
	test -d .venv || $(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/extra-%: pyproject.toml | .venv/installed
	$(INSTALL) '.[$*]'
	touch $@

demo: .venv/installed
	mkdir -p out
	$(BIN)/treeloop run example1 --target micropython --plot out/example1.png

test: .venv/installed .venv/extra-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

lint: .venv/installed .venv/extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed .venv/extra-bench
	$(BIN)/python -m benchmarks
