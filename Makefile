PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --editable
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal
BUILT_FROM := pyproject.toml setup.py \
	$(wildcard firmware_py/treeloop_fw/*.py firmware_py/treeloop_fw/*/*.py) \
	$(wildcard host/treeloop/_sim/*_kernels.py host/treeloop/_lowering/*.py)

.PHONY: install demo test test-exhaustive test-blas lint bench pico

install: .venv/installed

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

# Installing compiles the kernels, so it is repeated when one of them changes.
.venv/installed: $(BUILT_FROM) | .venv/pyvenv.cfg
	$(INSTALL) .
	touch $@

.venv/extra-%: $(BUILT_FROM) | .venv/pyvenv.cfg
	$(INSTALL) '.[$*]'
	touch $@ .venv/installed

demo: .venv/installed
	mkdir -p out
	$(BIN)/treeloop run furuta --plant furuta.py:loaded --target micropython --plot out/demo.png

test: .venv/extra-dev
	$(PYTEST) -m 'not exhaustive'

test-exhaustive: .venv/extra-dev
	$(PYTEST) -m exhaustive

# The release check under a second OpenBLAS kernel, whose last bits differ. A machine that names its
# own kernel may get wrong results from any other, so there it is left alone.
test-blas: .venv/extra-dev
ifdef OPENBLAS_CORETYPE
	@echo "test-blas: skipped, since this machine sets OPENBLAS_CORETYPE=$(OPENBLAS_CORETYPE)."
else
	OPENBLAS_CORETYPE=Nehalem $(BIN)/pytest hil_tests/promises -k stored_design
endif

lint: .venv/extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The RP2040 emulator, for the tests and benchmarks that MICROPYTHON_PICO_IMAGE turns on.
pico: .venv/extra-pico
	npm install --prefix .venv --no-save --no-package-lock --no-audit --no-fund rp2040js@1.4.1

bench: .venv/extra-bench
	$(BIN)/python -m benchmarks
