# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint validate docs pictures paper benchmarks

demo: $(VENV)/.has-base
	$(BIN)/hmmflow run workflows/couette.toml

test: $(VENV)/.has-test
	$(BIN)/pytest -n 2 --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/mkdocs build

validate: $(VENV)/.has-dev
	$(BIN)/pytest -n 2 --dist worksteal -m exhaustive

docs: $(VENV)/.has-docs
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build

pictures: $(VENV)/.has-base
	$(BIN)/python docs/pictures.py

# One store, so that the studies share their samples. The figures go beside it.
paper: $(VENV)/.has-base
	for file in workflows/paper/*.toml; do \
	    $(BIN)/hmmflow study $$file --preset quick --store build/paper/paper.zarr || exit; done

benchmarks: $(VENV)/.has-benchmarks
	for name in md_step mixtures gromacs_race viscosity_at_rest md_threads alkanes deformations flow_curve \
	    flow_tolerance cylinder cylinder_3d elastic_cylinder flow_limits melt_flows \
	    libraries utilisation controller_scaling large_pool many_workers \
	    study_scaling study_flows store_upkeep; do \
	    $(BIN)/python benchmarks/$$name.py || exit; echo; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
