PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SOLVER := kernels/mediaepi_kernels/adaptive
BUILD_INPUTS := pyproject.toml setup.py $(wildcard $(SOLVER)/*.pyx $(SOLVER)/*.px[di])
export PATH := $(BIN):$(PATH)

.PHONY: demo test bench docs clean

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py demo.png

test: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist worksteal

bench: $(VENV)/installed-bench
	$(BIN)/pytest benchmarks --benchmark-quiet --benchmark-columns=min,rounds

docs: $(VENV)/installed-test
	$(BIN)/mkdocs build --strict

clean:
	rm -rf $(VENV) build dist site *.egg-info $(SOLVER)/*.c $(SOLVER)/*.so

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: $(VENV)/pyvenv.cfg $(BUILD_INPUTS)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: $(VENV)/pyvenv.cfg $(BUILD_INPUTS)
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
