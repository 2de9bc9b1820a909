"""Moves that a user's code makes by assigning `cell`: how far they go, and what they pass over."""

from typing import Any

from aim_agents import checks, rulebook
from aim_agents.lattice import RIGHT
from aim_agents.mesa_support.cells import require_free


def count(particle: Any, target: Any) -> int:
    """The steps to the right from a particle's place to `target`: the shorter way round."""
    model, site = particle.model, particle._mesa_cell
    if target is None:  # a move may come in two parts
        if site is not None:
            particle._lifted_at = site.coordinate
        return 0
    require_free(target)
    start = particle._lifted_at if site is None else site.coordinate
    if start is None or not hasattr(model, "_keywords"):  # a plain Mesa model has no lattice
        return 0
    if model._constructing and not model.physical_time:
        return 0
    warn_if_in_own_hop(particle, target, start)
    lattice, step = model.grid.lattice, target.coordinate[0] - start[0]
    way = model.grid.spins.heading(particle.spin)[0] or 1
    if lattice.is_closed(RIGHT):
        return step
    if lattice.sites <= 2 and _is_hopping(particle):
        model._steps_are_guessed = True
    ahead = way * step % lattice.sites
    return way * (ahead if 2 * ahead <= lattice.sites else ahead - lattice.sites)


def warn_if_in_own_hop(particle: Any, target: Any, start: Any = None) -> None:
    """Say once what `Particle.hop` would have heeded, if another `hop` moves the particle."""
    if not _is_hopping(particle):
        return
    system, lattice = particle.model.system, particle.model.grid.lattice
    if rulebook.hinders_hops(system.rule):
        passed_over = f"{type(system.rule).__name__}.hop_chance"
    elif lattice.mask:
        passed_over = "the obstacles"
    elif any(map(lattice.is_closed, lattice.steps)):
        passed_over = f"walls={system.walls!r}"
    elif (
        start and lattice.width > 1 and 1 < abs(target.coordinate[1] - start[1]) < system.width - 1
    ):
        passed_over = "which lanes are next to each other"
    else:
        return
    particle.model._classes.warn_once(
        f"{type(particle).__name__}.hop moves the particle itself, so it has to heed {passed_over} "
        "by itself. To leave that to the model, let super().hop() move the particle."
    )


def net_steps(model: Any) -> int:
    """Of all particles, to the right."""
    return sum(particle._net_steps for particle in model._classes.particles())


def steps_are_guessed(model: Any) -> bool:
    """Whether an own hop has assigned `cell` where left and right lead to the same site."""
    return getattr(model, "_steps_are_guessed", False)


def mean_displacement(model: Any) -> float:
    """The net steps of a particle, on average."""
    if steps_are_guessed(model):
        checks.warn(
            "The displacement is a guess: with one or two sites to a lane, a hop that assigns "
            "`cell` does not say which way it went. Call move_relative or super().hop()."
        )
    return net_steps(model) / max(1, len(model._classes.particles()))


def _is_hopping(particle: Any) -> bool:
    return getattr(particle.model, "_hopping", None) is particle
