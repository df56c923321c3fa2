PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs bench

demo: $(VENV)/.installed
	$(BIN)/lof-jax demo

PYTEST := $(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile
test: $(VENV)/.installed-dev
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python
	$(BIN)/lint-imports

# Ruff lays out the signatures, and is looked for on the PATH.
docs: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/zensical build --strict --clean

# The peers bring their own OpenCV and NumPy, so each has an environment apart.
BENCH := $(VENV)-bench/bin/python -m experiments.benchmarks
bench:
	$(PYTHON) -m venv $(VENV)-bench
	$(VENV)-bench/bin/pip install --quiet --editable '.[bench]'
	$(PYTHON) -m venv $(VENV)-mediapipe
	$(VENV)-mediapipe/bin/pip install --quiet mediapipe==0.10.21
	$(PYTHON) -m venv $(VENV)-pose2sim
	$(VENV)-pose2sim/bin/pip install --quiet pose2sim==0.10.49
	$(BENCH).solvers
	$(BENCH).body
	$(BENCH).videos $(VENV)-mediapipe/bin/python
	$(BENCH).growth --plot docs/images/growth.png
	$(BENCH).commands
	$(BENCH).pose2sim $(VENV)-pose2sim/bin/python
	$(BENCH).batch
	$(BENCH).no_calibration
	$(BENCH).people
	$(BENCH).input_pipeline experiments/configs/lof-small.toml

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
