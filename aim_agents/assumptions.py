"""What a prediction or a method assumes of a system. Each refuses another by name."""

from aim_agents import rulebook
from aim_agents.system import System, lattice_of

__all__: list[str] = []


def one_lane(system: System, what: str) -> None:
    """`what` is local, so walls do not matter to it, but hops across lanes would."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, got {system!r}")
    if system.width > 1:
        raise ValueError(f"{what} is for one lane, got width={system.width}. Use aim.simulate.")


def ring(system: System, what: str) -> None:
    """`what` goes round the paper's ring."""
    one_lane(system, what)
    if not lattice_of(system).is_ring:
        raise ValueError(f"{what} is for a ring, got walls={system.walls!r}. Use aim.simulate.")


def free_hops(system: System, what: str, way_out: str = "Use aim.simulate.") -> None:
    """`what` takes every hop to succeed."""
    if rulebook.hinders_hops(system.rule):
        raise ValueError(
            f"{what} takes every hop to succeed, but {type(system.rule).__name__} has a "
            f"hop_chance. {way_out}"
        )
