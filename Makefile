PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: run test lint app paper benchmark docs

run: $(READY)  ## The paper's flock and asters, saved as output/phases.png
	$(BIN)/python -m scenarios.paper.phases

test: $(READY)  ## All tests
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: $(READY)  ## Style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

app: $(READY)  ## The browser app
	$(BIN)/aim-agents app

paper: $(READY)  ## Every figure of the paper, and docs/paper.md
	$(BIN)/python -m scenarios.paper

benchmark: $(READY)  ## The tables of docs/performance.md
	$(BIN)/python -m scenarios.benchmarks

docs: $(READY)  ## The manual, as site/index.html
	$(BIN)/mkdocs build --strict

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
