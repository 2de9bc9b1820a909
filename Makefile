PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

# A part of the tests that touches every library. .ci/check-versions runs it on other versions.
QUICK := $(addprefix tests/, test_libraries.py fast/test_trajectories.py fast/test_rule_compiler.py \
  test_simulation.py test_results.py agents/test_model.py agents/test_checkpoints.py \
  agents/test_clock.py running/test_edits.py storage/test_edited_code.py storage/test_kept_own_code.py \
  storage/test_damage.py::test_zarrs_synchronous_pipeline_is_as_safe fast/test_caching.py \
  storage/test_damage.py::test_a_copy_by_xarray_is_sound_until_it_loses_its_particles \
  storage/test_stores.py storage/test_formats.py::test_finished_runs_open_whole_and_can_be_extended \
  sweeps/test_sweeping.py validation/test_master_equation.py analysis/test_asters.py \
  fast/test_bands.py local/test_compiled.py plot cli/test_files.py \
  sweeps/test_processes.py::test_a_cluster_that_loses_a_worker_gives_identical_numbers_for_users_own_code \
  app/test_browser.py::test_step_play_pause_and_reset)

.PHONY: run test slow quick lint app paper benchmark docs

run: $(READY)  ## The paper's flock and asters, saved as output/phases.png
	$(BIN)/python -m scenarios.paper.phases

test: $(READY)  ## All tests but the slowest
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not slow"

slow: $(READY)  ## The slowest: killed processes, planted faults, and some exact laws
	$(BIN)/python -m pytest -n 2 --dist worksteal -m slow

quick: $(READY)  ## Some of the tests, for every library
	$(BIN)/python -m pytest --quiet $(QUICK)

lint: $(READY)  ## Style, types and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

app: $(READY)  ## The browser app
	$(BIN)/aim-agents app

paper: $(READY)  ## Every figure of the paper, and docs/paper.md
	$(BIN)/python -m scenarios.paper --size full

benchmark: $(READY)  ## The tables of docs/performance.md
	$(BIN)/python -m scenarios.benchmarks

docs: $(READY)  ## The manual, as site/index.html
	$(BIN)/zensical build --strict

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
