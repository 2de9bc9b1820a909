"""What is simulated: a lattice, its particles, and the rates at which they hop and flip."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, labelled, rulebook
from aim_agents.lattice import FIELDS, WALLS, Lattice
from aim_agents.rules import Exponential, LocalRule
from aim_agents.spins import Heading, Spins

__all__ = ["System"]

_PAPERS_RULE = Exponential(beta=rulebook.DEFAULT_BETA)


@dataclass(frozen=True)
class System:
    """N = ρ₀L particles on a ring. Spin s hops right at rate D(1 + sε) and left at D(1 − sε).

    Attributes:
        sites: The length L of the ring.
        density: The mean number ρ₀ of particles on a site that is no obstacle.
        D: The diffusion coefficient. A particle hops at the total rate 2D.
        epsilon: The bias ε of hops, from 0 (none) to 1 (only forward).
        rule: The `FlipRule` or `LocalRule` that gives the rate of flips.
        width: The number of lanes, each of `sites` sites. More than one make a strip or a plane.
        D_across: The rate of a hop to each of the two next lanes. The default follows `D`.
        walls: `"ends"` closes the lanes' ends, `"sides"` the outer lanes, and `"all"` both.
            A hop into a wall does nothing.
        obstacles: Booleans in the shape of a frame, (sites,) or (width, sites), that are true on
            the sites that are blocked. A hop into one does nothing, as at a wall.
    """

    sites: int = 1000
    density: float = 10.0
    D: float = 0.5
    epsilon: float = 0.7
    rule: Any = _PAPERS_RULE
    width: int = 1
    D_across: float | None = None
    walls: str = "none"
    obstacles: Any = None
    _made_for = ""

    def __post_init__(self) -> None:
        checked = {
            "sites": checks.whole("sites", self.sites, low=1),
            "density": checks.real("density", self.density),
            "D": checks.real("D", self.D, high=1e100),
            "epsilon": checks.real("epsilon", self.epsilon, high=1),
            "rule": rulebook.check(self.rule),
            "width": checks.whole("width", self.width, low=1),
            "walls": checks.one_of("walls", self.walls, WALLS),
        }
        if self.D_across is not None:
            checked["D_across"] = checks.real("D_across", self.D_across, high=1e100)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.obstacles is not None:
            lattice = Lattice(self.sites, self.width)
            object.__setattr__(self, "obstacles", _checked_mask(self.obstacles, lattice))
        spins = spins_of(self)
        for spin, (_, dlane) in zip(spins.values, spins.headings, strict=True):
            if dlane and self.width == 1:
                raise ValueError(
                    f"Spin {spin} of {type(self.rule).__name__} has the heading (0, {dlane}), "
                    "across the lanes, but the system has a single lane. Raise its width."
                )
        if not math.isfinite(float(self.sites) * self.width * self.density):
            raise ValueError(
                f"sites × width × density must be finite, got {self.sites} × {self.width} × "
                f"{self.density}"
            )

    def __repr__(self) -> str:
        shown = [
            f"{name}={getattr(self, name)!r}"
            for name in (field.name for field in dataclasses.fields(self))
            if name not in (*FIELDS, "obstacles") or name in beyond_the_ring(self).keys() & FIELDS
        ]
        if self.obstacles is not None:
            shown.append(f"obstacles=<{np.count_nonzero(self.obstacles):,} sites>")
        return f"{type(self).__qualname__}({', '.join(shown)})"

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(_identity(self))

    @property
    def particles(self) -> int:
        """The number N of particles: `density` times the sites that are no obstacles, rounded."""
        blocked = 0 if self.obstacles is None else int(np.count_nonzero(self.obstacles))
        return round((self.sites * self.width - blocked) * self.density)

    @property
    def speed(self) -> float:
        """The mean speed v = 2Dε of a particle that does not flip."""
        return 2 * self.D * self.epsilon


# A user's dataclass that derives from System takes its own fields by position right after `rule`.
for _name in (*FIELDS, "obstacles"):
    System.__dataclass_fields__[_name].kw_only = True


def _checked_mask(given: Any, lattice: Lattice) -> NDArray[np.bool_]:
    """A copy that cannot be changed."""
    mask = np.asarray(labelled.placed("obstacles", given, lattice))
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"obstacles must be an array of booleans, got {given!r:.80}")
    if mask.shape != lattice.shape:
        hint = ". Its axes are swapped" if mask.shape == lattice.shape[::-1] else ""
        raise ValueError(
            f"obstacles must have the shape of a frame, {'(width, sites) = ' * (lattice.width > 1)}"
            f"{lattice.shape}, got {mask.shape}{hint}"
        )
    if (odd := (mask != 0) & (mask != 1)).any():
        raise ValueError(f"obstacles must be booleans, or 0 and 1, got the value {mask[odd][0]}")
    if mask.all():
        raise ValueError("obstacles leave no free site. True stands for a site that is blocked.")
    return np.frombuffer(mask.astype(bool).tobytes(), bool).reshape(mask.shape)


def lattice_of(system: System) -> Lattice:
    """The sites that the system's particles hop on."""
    is_blocked = system.obstacles is not None and system.obstacles.any()
    mask = system.obstacles.tobytes() if is_blocked else b""
    return Lattice(system.sites, system.width, system.walls, mask)


def beyond_the_ring(system: System) -> dict[str, Any]:
    """The lattice's keywords that are not at their defaults. A user's model may take no others."""
    said = {k: getattr(system, k) for k in FIELDS if getattr(system, k) != getattr(System, k)}
    return said | ({"obstacles": system.obstacles} if lattice_of(system).mask else {})


def spins_of(system: System) -> Spins:
    """The spins that its particles can have."""
    return rulebook.spins_of(system.rule)


def hop_rates(system: System, heading: Heading) -> dict[Heading, float]:
    """The rate of each step (dx, dlane), for a particle with this heading."""
    (dx, dlane), bias = (heading, system.epsilon) if any(heading) else ((1, 0), 0.0)
    along = {(dx, dlane): system.D * (1 + bias), (-dx, -dlane): system.D * (1 - bias)}
    return along | dict.fromkeys([(dlane, dx), (-dlane, -dx)], rate_across(system))


def rate_across(system: System) -> float:
    """The rate of a hop to each side of a particle's heading. One lane has none."""
    if system.width == 1:
        return 0.0
    return system.D if system.D_across is None else system.D_across


def require_one_lane(system: System, what: str) -> None:
    """Refuse a plane, and a local rule. `what` is about a few sites, so walls do not matter."""
    if not isinstance(system, System):
        raise TypeError(f"system must be a System, got {system!r}")
    if isinstance(system.rule, LocalRule):
        raise needs_flip_rule(what, type(system.rule).__name__)
    if system.width > 1:
        raise ValueError(f"{what} is for one lane, got width={system.width}. Use aim.simulate.")


def needs_flip_rule(what: str, rule: str, which: str = "") -> ValueError:
    """The refusal of a measurement or a theory that is made for the paper's kind of rule."""
    return ValueError(
        f"{what} assumes a FlipRule, which has the spins ±1 and sees one site, but {rule} is a "
        f"LocalRule{which}."
    )


def require_ring(system: System, what: str) -> None:
    """Refuse any other lattice, since `what` goes round the paper's ring."""
    require_one_lane(system, what)
    if lattice_of(system).mask:
        raise ValueError(f"{what} is for a ring with no obstacles. Use aim.simulate.")
    if not lattice_of(system).is_ring:
        raise ValueError(f"{what} is for a ring, got walls={system.walls!r}. Use aim.simulate.")


def require_free_hops(system: System, what: str, way_out: str = "Use aim.simulate.") -> None:
    """Refuse a hop rule, since `what` takes every hop to succeed."""
    if rulebook.hinders_hops(system.rule):
        raise ValueError(
            f"{what} takes every hop to succeed, but {type(system.rule).__name__} has a "
            f"hop_chance. {way_out}"
        )


def made_for(system: System, behaviour: str) -> System:
    """An equal system that remembers a model's own `behaviour`, which a system cannot hold."""
    if behaviour == system._made_for:
        return system
    return _marked(behaviour)(*_values(system))


@functools.cache
def _marked(behaviour: str) -> type[System]:
    """The mark is on a class, so that it lasts through `dataclasses.replace`."""

    def equal(self: System, other: Any) -> bool:
        return isinstance(other, System) and _identity(self) == _identity(other)

    members = {
        "_made_for": behaviour,
        "__eq__": equal,
        "__hash__": System.__hash__,
        "__reduce__": lambda self: (made_for, (System(*_values(self)), behaviour)),
    }
    return type("System", (System,), members) if behaviour else System


def _values(system: System) -> tuple[Any, ...]:
    return tuple(getattr(system, field.name) for field in dataclasses.fields(System))


def _identity(system: System) -> tuple[Any, ...]:
    """What makes two systems equal. Arrays cannot tell."""
    return (
        lattice_of(system),
        system.density,
        system.D,
        system.epsilon,
        system.rule,
        system.D_across,
    )


def check_is_whole(system: System) -> None:
    """Warn if a system is about to run without a model, and has or lacks what needs one."""
    if system._made_for:
        checks.warn(
            f"This system comes from a model with behaviour of its own, {system._made_for}, which "
            'only that model runs. Pass backend="agents" and model=YourModel. To run the plain '
            "particles, make an aim.System."
        )
    elif unread := rulebook.unread_about_hops(system.rule):
        is_local = isinstance(system.rule, LocalRule)
        sites = "site, target" if is_local else "m, rho, m_there, rho_there"
        checks.warn(
            f"{type(system.rule).__name__}.{unread} is never used, so every hop succeeds. Define "
            f"the method hop_chance(self, spin, step, {sites})."
        )
