PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard firmware_py/treeloop_fw/*.py host/treeloop/_sim/*bench.py host/treeloop/_toolchain/*.py)

.PHONY: install demo test lint bench

install: .venv/installed

# Installing compiles the kernels, so it is repeated when one of them changes.
.venv/installed: pyproject.toml setup.py $(KERNELS)
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/developing: pyproject.toml | .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@

demo: .venv/installed
	mkdir -p out
	$(BIN)/treeloop run example1 --target micropython --plot out/example1.png

test: .venv/installed .venv/developing
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal

lint: .venv/installed .venv/developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	$(BIN)/python -m benchmarks
