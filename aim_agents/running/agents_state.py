"""The state of a Mesa model as JSON, for checkpoints. A store holds no code, so no pickle."""

from typing import Any

import mesa

from aim_agents.agents import Site
from aim_agents.groundwork import dropped
from aim_agents.groundwork.alarms import Alarms
from aim_agents.machinery.watched import Watched
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import FlipRule
from aim_agents.running.agents_values import (
    ADVICE,
    SCALARS,
    Reader,
    Writer,
    classes_by_name,
    name_of,
)

_PLACE = ("model", "_mesa_cell")  # of an agent
_MACHINERY = ("grid", "ring", "datacollector", "_alarms", "_rates", "_agents", "_all_agents")


def describe(model: ActiveIsingModel, first_rule: FlipRule) -> dict[str, Any]:
    """The agents, the alarms, the generators, and all attributes that are data.

    `first_rule` is the one that the constructor gave the model, and will give it again.
    """
    agents = list(model.agents)
    writer = Writer(model, agents, first_rule)
    mesas = {name for name, value in vars(mesa.Model()).items() if type(value) not in SCALARS}
    of_sites = vars(Site((0,))).keys() | {"neighborhood"}
    return {
        "rng": model.rng.bit_generator.state,
        "random": model.random.getstate(),
        "alarms": model._alarms.times.tolist(),
        "model": writer.attributes(model, {*mesas, *_MACHINERY}),
        "particles": [writer.attributes(agent, _PLACE) for agent in agents],
        "classes": [name_of(type(agent)) for agent in agents],
        "sites": [writer.numbers(site.with_spin[+1] + site.with_spin[-1]) for site in model.ring],
        "arrivals": [writer.numbers(site.agents) for site in model.ring],
        "of_sites": [writer.attributes(site, of_sites) for site in model.ring],
        "layers": {k: writer.value(v.data) for k, v in model.grid._mesa_property_layers.items()},
        "shared": writer.shared,
    }


def restore(model: ActiveIsingModel, state: dict[str, Any]) -> None:
    """Take a model that was just built to a state. Format 1 has only some of its keys."""
    agents = _repopulate(model, state)
    reader = Reader(model, agents, state.get("shared", []))
    for agent, attributes in zip(agents, state["particles"], strict=True):
        reader.update(agent, attributes)
    for site, numbers in zip(model.ring, state["sites"], strict=True):
        for k in numbers:
            agents[k].cell = site
    for site, numbers in zip(model.ring, state.get("arrivals", ()), strict=False):
        for k in numbers:  # Mesa's own list of the site has an order too, and other agents
            if agents[k].cell is None:
                agents[k].cell = site
            site._agents[agents[k]] = site._agents.pop(agents[k])
    for site, attributes in zip(model.ring, state.get("of_sites", ()), strict=False):
        reader.update(site, attributes)
    for name, data in state.get("layers", {}).items():
        getattr(model.grid, name).data[...] = reader.value(data)
    reader.update(model, state["model"])
    version, words, gauss = state["random"]
    model.random.setstate((version, tuple(words), gauss))
    model._rates.recall()
    model.rng.bit_generator.state = state["rng"]
    model._alarms = Alarms(state["alarms"])
    if "classes" not in state and isinstance(model._rates, Watched):
        model._rates.all_changed()  # in format 1, a rate that reads other sites had stale alarms
    if reader.not_kept:
        dropped.warn(
            f"A checkpoint does not hold {', '.join(sorted(reader.not_kept))}: the run goes on "
            f"with what the constructor gives. {ADVICE}"
        )


def _repopulate(model: ActiveIsingModel, state: dict[str, Any]) -> list[Any]:
    """The state's agents, on no site. Those that the constructor made keep what it gave them."""
    built = list(model.agents)
    classes = classes_by_name(mesa.Agent, model, model.agent_types)
    names = state.get("classes") or [name_of(type(agent)) for agent in built]
    if "classes" not in state and len(names) != len(state["particles"]):
        names = [name_of(model.particle_class)] * len(state["particles"])
        dropped.warn(f"The checkpoint names no classes. All are taken for {model.particle_class}.")
    if unknown := set(names) - set(classes):
        raise ValueError(f"it holds agents of the class {min(unknown)}, which is not defined")
    spare = {(type(agent), agent.unique_id): agent for agent in built}
    for agent in built:
        model.deregister_agent(agent)
        if getattr(agent, "cell", None) is not None:
            agent.cell.remove_agent(agent)
            agent._mesa_cell = None  # a FixedAgent refuses to be moved
        vars(agent).pop("_lifted_at", None)
    agents = []
    for name, attributes in zip(names, state["particles"], strict=False):
        cls = classes[name]
        agent = spare.pop((cls, attributes["unique_id"]), None) or cls.__new__(cls)
        mesa.Agent.__init__(agent, model)
        agents.append(agent)
    return agents
