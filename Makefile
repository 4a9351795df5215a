PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests start hundreds of processes, each of which would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-docker lint verify validation-page chaos benchmark

demo: $(VENV)/.run
	$(BIN)/orbitswarm run demo

test: $(VENV)/.test $(VENV)/.earth
	$(BIN)/pytest -n auto --dist worksteal -rs

test-slow: $(VENV)/.test $(VENV)/.earth
	$(BIN)/pytest -n auto --dist worksteal -m slow -rs

test-docker: $(VENV)/.test $(VENV)/.earth
	$(BIN)/pytest -m docker -rs

lint: $(VENV)/.lint $(VENV)/.earth
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright --pythonpath $(BIN)/python

verify: $(VENV)/.earth
	$(BIN)/orbitswarm verify --check-page docs/validation.md

validation-page: $(VENV)/.earth
	$(BIN)/orbitswarm verify --page docs/validation.md

RUNS ?= 200
chaos: $(VENV)/.run
	$(BIN)/python tests/chaos.py --runs $(RUNS)

benchmark: $(VENV)/.benchmark
	$(BIN)/python benchmarks/against_basilisk.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Each stamp stands for one set of dependencies, installed.
$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.earth: pyproject.toml | $(VENV)/.run
	$(BIN)/pip install --quiet --only-binary brahe --editable '.[earth]' || echo "orbitswarm[earth] is left out: it has no wheel here"
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/.run
