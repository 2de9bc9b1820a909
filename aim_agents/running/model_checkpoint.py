"""The state of a Mesa model as JSON, for checkpoints. A store holds no code, so no pickle.

What the model itself needs has keys of its own. Only users' attributes go by their names.
"""

import functools
import types
from typing import Any

import mesa

from aim_agents import checks
from aim_agents.agents import Particle, Site
from aim_agents.mesa_support import clock, jumps
from aim_agents.mesa_support.event_queue import EventQueue
from aim_agents.model import ActiveIsingModel
from aim_agents.rules import Rule
from aim_agents.running.model_values import (
    ADVICE,
    Decoder,
    Encoder,
    classes_by_name,
    name_of,
)
from aim_agents.running.plans import CannotResume

_OF_PARTICLE = ("_spin", "_net_steps", "_lifted_at")  # the three items of each of "moves"
_OF_AGENT = ("model", "_mesa_cell", "_hop_step")
_PUBLIC = {"running", "steps", "time_per_step", "agent_id_counter"}


def describe(model: ActiveIsingModel, first_rule: Rule) -> dict[str, Any]:
    """The agents, the event queue, the generators, and all attributes that are data.

    `first_rule` is the one that the constructor gave the model, and will give it again.
    """
    agents = list(model.agents)
    encoder = Encoder(model, agents, first_rule)
    of_sites = vars(Site((0,))).keys() | {"neighborhood"}
    events = sorted(event for event in model._scheduled if not event.CANCELED)
    scheduled = {"events": events, "recurring": list(getattr(model, "_event_generators", ()))}
    return {
        "rng": model.rng.bit_generator.state,
        "random": model.random.getstate(),
        "time": model.physical_time,
        "queue": model._queue.times.tolist(),
        "system": encoder.attributes(types.SimpleNamespace(system=model.system), ()),
        "scheduled": encoder.attributes(types.SimpleNamespace(**scheduled), ()),
        "steps_are_guessed": jumps.steps_are_guessed(model),
        "model": encoder.attributes(model, _not_the_users()),
        "particles": [encoder.attributes(agent, _ours(agent)) for agent in agents],
        "moves": [[getattr(agent, name, None) for name in _OF_PARTICLE] for agent in agents],
        "classes": [name_of(type(agent)) for agent in agents],
        "sites": [encoder.numbers(site._particles()) for site in model.ring],
        "arrivals": [encoder.numbers(site.agents) for site in model.ring],
        "of_sites": [encoder.attributes(site, of_sites) for site in model.ring],
        "layers": {k: encoder.value(v.data) for k, v in model.grid._mesa_property_layers.items()},
        "shared": encoder.shared,
    }


def restore(model: ActiveIsingModel, state: dict[str, Any]) -> None:
    """Take a model that was just built to a state."""
    if is_earlier := "queue" not in state:
        state = _from_earlier(state)
    agents = _repopulate(model, state)
    decoder = Decoder(model, agents, state.get("shared", []))
    for agent, attributes, moves in zip(agents, state["particles"], state["moves"], strict=True):
        decoder.update(agent, attributes)
        if isinstance(agent, Particle):
            agent._spin = moves[0]
            if "flip_rate" in attributes:
                model._classes.note_own(type(agent), "flip_rate")
    _place(model, agents, state)
    for site, attributes in zip(model.ring, state.get("of_sites", ()), strict=False):
        decoder.update(site, attributes)
    for name, data in state.get("layers", {}).items():
        getattr(model.grid, name).data[...] = decoder.value(data)
    decoder.update(held := types.SimpleNamespace(system=model.system), state["system"])
    model.system, model.physical_time = held.system, state["time"]
    decoder.update(model, state["model"])
    model._steps_are_guessed = state["steps_are_guessed"]  # type: ignore[attr-defined]
    _schedule(model, decoder, state.get("scheduled"))

    model._update_queue()  # for the sites' rates. The waits that it draws are replaced.
    version, words, gauss = state["random"]
    model.random.setstate((version, tuple(words), gauss))
    model.rng.bit_generator.state = state["rng"]
    model._queue = EventQueue(state["queue"])
    if is_earlier and model._bounds:
        _redraw_thinned_waits(model, everywhere="classes" not in state)
    if decoder.not_kept:
        checks.warn(
            f"A checkpoint does not hold {', '.join(sorted(decoder.not_kept))}: the run goes on "
            f"with what the constructor gives. {ADVICE}"
        )


def _ours(agent: Any) -> tuple[str, ...]:
    return _OF_AGENT + _OF_PARTICLE if isinstance(agent, Particle) else _OF_AGENT


@functools.cache
def _not_the_users() -> set[str]:
    model = ActiveIsingModel(sites=1, density=1, rng=0)
    return (vars(model).keys() | {"_hopping", "_steps_are_guessed"}) - _PUBLIC


def _repopulate(model: ActiveIsingModel, state: dict[str, Any]) -> list[Any]:
    """The state's agents, on no site. Those that the constructor made keep what it gave them."""
    built = list(model.agents)
    classes = classes_by_name(mesa.Agent, model, model.agent_types)
    names = state.get("classes") or [name_of(type(agent)) for agent in built]
    if "classes" not in state and len(names) != len(state["particles"]):
        names = [name_of(model.particle_class)] * len(state["particles"])
        checks.warn(f"The checkpoint names no classes. All are taken for {model.particle_class}.")
    if unknown := set(names) - set(classes):
        raise ValueError(f"it holds agents of the class {min(unknown)}, which is not defined")
    spare = {(type(agent), agent.unique_id): agent for agent in built}
    for agent in built:
        model.deregister_agent(agent)
        if getattr(agent, "cell", None) is not None:
            agent.cell.remove_agent(agent)
            agent._mesa_cell = None  # a FixedAgent refuses to be moved
        vars(agent).pop("_lifted_at", None)  # so that placing it is no jump
    agents = []
    for name, attributes in zip(names, state["particles"], strict=False):
        cls = classes[name]
        agent = spare.pop((cls, attributes["unique_id"]), None) or cls.__new__(cls)
        mesa.Agent.__init__(agent, model)
        agents.append(agent)
    return agents


def _place(model: ActiveIsingModel, agents: list[Any], state: dict[str, Any]) -> None:
    for site, numbers in zip(model.ring, state["sites"], strict=True):
        for k in numbers:
            agents[k].cell = site
    for site, numbers in zip(model.ring, state.get("arrivals", ()), strict=False):
        for k in numbers:  # Mesa's own list of the site has an order too, and other agents
            if agents[k].cell is None:
                agents[k].cell = site
            site._agents[agents[k]] = site._agents.pop(agents[k])
    for agent, (_, steps, lifted_at) in zip(agents, state["moves"], strict=True):
        if isinstance(agent, Particle):
            agent._net_steps, agent._lifted_at = steps or 0, lifted_at


def _schedule(model: ActiveIsingModel, decoder: Decoder, written: dict[str, Any] | None) -> None:
    """Put the checkpoint's scheduled events in place of the constructor's."""
    if written is None:
        if any(event.time <= model.physical_time for event in model._scheduled):
            checks.warn(
                "The version that began this run passed over events scheduled with Mesa. Those "
                f"that were due before t = {model.physical_time:g} happen now."
            )
        return
    try:
        decoder.update(held := types.SimpleNamespace(), written)
    except CannotResume:
        raise CannotResume(
            "it cannot hold an event that was scheduled with Mesa. Schedule a method of the model "
            "or of a particle. Use no lambda, partial or inner function, not even as an interval."
        ) from None
    clock.replace_scheduled(model, held.events, held.recurring)


def _from_earlier(state: dict[str, Any]) -> dict[str, Any]:
    """Commits 2884fd5 and 0cb7787 kept all by the attributes' names of their time."""
    model, particles = dict(state["model"]), [dict(each) for each in state["particles"]]
    moves = [
        [each.pop(k, None) for k in ("_spin", "_net_steps", "_lifted_at")] for each in particles
    ]
    for each in moves:
        each[2] = each[2] and each[2][1]  # it was written as ["tuple", items]
    if moves:
        moves[0][1] = (moves[0][1] or 0) + model.pop("_steps_before", 0)
    for name in ("_rule_was_given", "_named_start", "_time", *["time"] * clock.MESA_HAS_TIME):
        model.pop(name, None)
    return state | {
        "time": model.pop("physical_time"),
        "queue": state["alarms"],
        "system": {"system": model.pop("system")} if "system" in model else {},
        "steps_are_guessed": model.pop("_steps_are_guessed", False),
        "model": model,
        "particles": particles,
        "moves": moves,
    }


def _redraw_thinned_waits(model: ActiveIsingModel, everywhere: bool) -> None:
    """Those commits drew waits at particles' own rates, which in format 1 could be stale."""
    for site, rates in model._rates.items():
        tries = {spin: rate for spin, _, rate in rates.by_spin}
        if everywhere or any(k.flip_rate() != tries.get(k.spin, 0) for k in site._particles()):
            model.grid.changed_sites.add(site)
