"""Particles that move in their own way: how far that is, and whether the system allows it."""

import sys

from aim_agents import rulebook
from aim_agents.agents import Particle
from aim_agents.groundwork import dropped
from aim_agents.lattice import RIGHT, UP, Lattice
from aim_agents.rules import FlipRule


def steps(lattice: Lattice, start: int, end: int, spin: int) -> int:
    """To the right, between two places in a lane: the shorter way, and in a tie that of `spin`."""
    if lattice.is_closed(RIGHT):
        return end - start
    ahead = spin * (end - start) % lattice.sites
    return spin * (ahead if 2 * ahead <= lattice.sites else ahead - lattice.sites)


def mentions(cls: type) -> set[str]:
    """The attributes and globals that the methods of a user's class name."""
    members = (member for each in dropped.users_classes(cls) for member in vars(each).values())
    return {name for member in members for name in dropped.names_in(member)}


def check_fits(lattice: Lattice, cls: type[Particle]) -> None:
    """Refuse a class that would find its neighbours beyond a wall, or in the wrong lane."""
    if not lattice.is_ring and "ring" in mentions(cls):
        raise ValueError(
            f"{cls.__name__} finds sites in model.ring, but a {lattice} is no ring. Use "
            "cell.connections.get(...) or model.grid, or leave out `width` and `walls`."
        )


def check_obeys(rule: FlipRule, particle: Particle) -> None:
    """Refuse an assignment of `cell` in a user's `hop`, if that passes over the rule's chance."""
    cls = type(particle)
    if rulebook.hinders_hops(rule) and _in_own_hop(particle) and "hop_chance" not in mentions(cls):
        raise ValueError(
            f"{cls.__name__}.hop moves the particle itself, so {type(rule).__name__}.hop_chance "
            "would never be asked. Let super().hop() move it, or ask the rule's hop_chance there."
        )


def check_walls(
    lattice: Lattice, particle: Particle, start: tuple[int, ...], end: tuple[int, ...]
) -> None:
    """Refuse a jump in a user's `hop` whose shorter way is through a wall, unless it is meant."""
    axes = zip((RIGHT, UP), lattice.shape[::-1], start, end, strict=False)
    wraps = any(lattice.is_closed(step) and 2 * abs(b - a) > size for step, size, a, b in axes)
    if wraps and _in_own_hop(particle) and "walls" not in mentions(type(particle)):
        raise ValueError(
            f"{type(particle).__name__}.hop went from {start} to {end}, as if round a ring, but "
            f"walls={lattice.walls!r}. Take the target from cell.connections.get(...), which gives "
            "None at a wall. If so long a jump is meant, let the class read model.system.walls."
        )


def hides_direction(lattice: Lattice, particle: Particle) -> bool:
    """Whether a user's `hop` is assigning `cell`, where left and right lead to the same site."""
    is_short = lattice.sites <= 2 and not lattice.is_closed(RIGHT)
    return is_short and _in_own_hop(particle, unless="move_relative")


def _in_own_hop(particle: Particle, unless: str = "") -> bool:
    """Whether the innermost `hop` that is running is not the plain one."""
    own, frame = getattr(particle.hop, "__code__", None), sys._getframe()
    while frame.f_code is not own and frame.f_code.co_name != "hop":
        if frame.f_back is None or frame.f_code.co_name == unless:
            return False
        frame = frame.f_back
    return frame.f_code is not Particle.hop.__code__
