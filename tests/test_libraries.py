"""What we assume of libraries beyond their manuals. Run this before raising an upper bound."""

import ctypes
import random
import re
import threading
import tomllib
from pathlib import Path

import mesa
import numba
import numpy as np
import pytest
import reacton.ipywidgets
import xarray as xr
from mesa.discrete_space import Cell, CellAgent, OrthogonalVonNeumannGrid
from numba.core.compiler_lock import global_compiler_lock

from aim_agents.app import steppers
from aim_agents.storage.widening import widened
from fast import jit
from fast.compiler import libraries

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
    "project"
]
EXTRAS = PROJECT["optional-dependencies"]
NEEDS = [*PROJECT["dependencies"], *EXTRAS["app"], *EXTRAS["cluster"]]


def bounded_by(sign):
    return {re.match(r"[\w-]+", need)[0] for need in NEEDS if sign in need and ";" not in need}


def test_every_library_has_a_lower_bound_for_the_checks_to_install():
    assert bounded_by("") == bounded_by(">=") | bounded_by("==")


def test_a_library_whose_private_names_we_use_has_an_upper_bound():
    assert {"mesa", "numba", "numpy", "reacton", "xarray"} <= bounded_by("<")


@pytest.fixture
def grid():
    return OrthogonalVonNeumannGrid((3,), torus=True, random=random.Random(1))


def test_mesa_keeps_a_cells_agents_in_a_list_that_can_be_replaced(grid):
    cell, agent, own = grid[(0,)], CellAgent(mesa.Model()), []
    assert cell._agents == [], "Site replaces the list Cell._agents"
    cell._agents = own
    agent.cell = cell
    assert own == cell.agents == [agent], "Mesa must append to Cell._agents, and read it"
    agent.cell = None
    assert cell._agents is own and not own, "Mesa must remove from Cell._agents in place"


def test_mesa_keeps_an_agents_cell_in_one_attribute(grid):
    agent = CellAgent(mesa.Model())
    agent.cell = grid[(0,)]
    holders = [name for name, value in vars(agent).items() if value is agent.cell]
    assert holders == ["_mesa_cell"], "Particle.cell and checkpoints go by CellAgent._mesa_cell"


def test_mesa_connects_a_grids_cells_in_one_method():
    loose = type("Loose", (OrthogonalVonNeumannGrid,), {"_connect_cells": lambda self: None})
    grid = loose((3, 2), torus=True, random=random.Random(1))
    assert not any(cell.connections for cell in grid), "SiteGrid replaces Grid._connect_cells"


def test_mesa_lists_the_layers_of_a_grid(grid):
    layer = grid.create_property_layer("food", 0.0)
    layers = getattr(grid, "_mesa_property_layers", {})
    assert set(layers) == {"empty", "food"}, "we find layers in Grid._mesa_property_layers"
    assert layers["food"] is layer


def test_mesa_caches_neighbourhoods_in_two_methods():
    cached = {name for name, value in vars(Cell).items() if hasattr(value, "cache_clear")}
    assert cached == {"get_neighborhood", "_neighborhood"}, "SiteGrid renews these caches of Cell"


def test_mesa_numbers_agents_from_a_table_or_from_a_counter_of_the_model():
    model = mesa.Model()
    mesa.Agent(model)
    in_table = model in getattr(mesa.Agent, "_ids", {})
    assert in_table or model.agent_id_counter == 2, "we swap Agent._ids for Model.agent_id_counter"


def test_mesa_holds_a_models_agents_where_checkpoints_do_not_look():
    model = mesa.Model()
    agent = mesa.Agent(model)
    holders = {
        name
        for name, value in vars(model).items()
        if hasattr(value, "__iter__") and any(each is agent for each in value)
    }
    assert holders and holders <= {"_agents", "_all_agents"}, "see _not_the_users for checkpoints"


def test_mesa_adds_nothing_unknown_to_a_users_class():
    added = vars(type("Own", (CellAgent,), {})).keys() - vars(type("Own", (), {})).keys()
    counted = {name for name in added if not name.endswith("__")}
    assert counted <= {"_datasets"}, "the check for edited code would take this for the user's"


def test_mesa_calls_a_models_step_through_a_method_that_can_be_replaced():
    class Model(mesa.Model):
        def step(self):
            return "mine"

        def _wrapped_step(self):
            return self._user_step()

    assert Model().step() == "mine", "the model replaces Model._wrapped_step, and calls _user_step"


@pytest.mark.skipif(not hasattr(mesa.Model, "run_for"), reason="Mesa 3.5 brought the scheduler")
def test_mesa_runs_its_clock_in_one_method_over_a_heap_of_events():
    model = type("Own", (mesa.Model,), {"_advance_time": lambda _, until: seen.append(until)})()
    seen, heap = [], model._event_list._events
    model.run_for(2), model.run_until(3)
    assert seen == [2, 3], "the model replaces Model._advance_time"
    model._default_schedule.stop()
    model._event_list.clear()
    late, early = (model.schedule_event(model.step, at=time) for time in (2, 1))
    assert heap == [early, late], "the model reads the heap Model._event_list._events"
    assert next(early._ids) > early.unique_id, "checkpoints number events from Event._ids"
    again = model.schedule_recurring(model.step, mesa.time.Schedule(interval=1))
    assert again in model._event_generators, "checkpoints keep Model._event_generators"
    model.time = 5.0
    assert model._time == 5.0, "the model keeps its time in Model._time"


def test_a_data_collector_grows_only_where_the_app_trims_it():
    model, named = mesa.Model(), {"number": "unique_id"}
    mesa.Agent(model)
    collector = mesa.DataCollector({"steps": "steps"}, named, {mesa.Agent: named})

    def sizes():
        for _ in range(steppers._COLLECTED + 1):
            model.step()
            collector.collect(model)
        steppers._trim(collector)
        parts = vars(collector) | collector.model_vars
        return {name: len(part) for name, part in parts.items() if hasattr(part, "__len__")}

    assert sizes() == sizes(), "steppers._trim must know each record of a DataCollector"


def test_reacton_finds_the_widgets_of_a_page():
    contexts = []

    @reacton.component
    def Page():
        contexts.append(reacton.core.get_render_context())
        return reacton.ipywidgets.Label()

    box, context = reacton.render(Page(), handle_error=False)
    found = contexts[0].find(type(box.children[0])).widgets
    assert found == list(box.children), "the app finds Mesa's play button by its render context"
    context.close()


def test_numba_counts_no_references_in_a_kernel():
    def counts(**options):
        function = numba.njit(**options)(lambda a: a)
        function.compile("(f8[:],)")
        return "call void @NRT_incref" in function.inspect_llvm(function.signatures[0])

    assert counts() and not counts(**jit._OPTIONS), "the option _nrt must turn counting off"


def test_numba_compiles_under_one_lock():
    def held_elsewhere():
        free = global_compiler_lock._lock.acquire(blocking=False)
        if free:
            global_compiler_lock._lock.release()
        seen.append(not free)

    def marker():
        pass

    @numba.extending.overload(marker)
    def while_compiling():
        (thread := threading.Thread(target=held_elsewhere)).start()
        thread.join()
        return lambda: None

    seen = []
    numba.njit(lambda: marker())()
    assert seen and all(seen), "rules share LLVM with numba through global_compiler_lock"


def test_numpy_hands_out_the_loop_of_a_ufunc():
    # Without ufunc._get_strided_loop this raises, and rules that use numpy would stay in Python.
    _owner, (address, context, data) = libraries._find_loop(np.exp)
    given, result = ctypes.c_double(0.3), ctypes.c_double()
    places = (ctypes.c_void_p * 2)(ctypes.addressof(given), ctypes.addressof(result))
    count, strides = (ctypes.c_ssize_t * 1)(1), (ctypes.c_ssize_t * 2)(0, 8)
    loop = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 5)(address)
    status = loop(context, places, count, strides, data)
    assert (status, result.value) == (0, np.exp(0.3)), "the layout of numpy_1.24_ufunc_call_info"


def test_xarray_reads_a_wrapped_array_late_and_copies_it_on_writing():
    stored = np.zeros((2, 3), np.int32)
    run = widened(xr.Dataset({"rho": (("time", "site"), stored)}))
    stored[1] = 4, 5, 6
    late = run["rho"].isel(time=1, site=[2, 0]).values.tolist()
    assert late == [6, 4], "xarray.core.indexing.LazilyIndexedArray must read only when asked"
    run["rho"][0, 0] = 7
    assert (run["rho"][0, 0], stored[0, 0]) == (7, 0), "xarray.core.indexing.CopyOnWriteArray"
