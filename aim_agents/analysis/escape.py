"""How often something happens to a particle."""

import functools
import json
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aim_agents import checks, rulebook
from aim_agents.analysis.averages import mean_of_frames, stated
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import admit
from aim_agents.analysis.parameters import changing, lattice_field, require_flip_rule
from aim_agents.analysis.runs import Array
from aim_agents.lattice import LEFT, RIGHT, Lattice
from aim_agents.rules import FlipRule
from aim_agents.running import provenance


def escape_rate(
    run: xr.Dataset, *, after: float | None = None, rule: FlipRule | None = None
) -> Estimate:
    """e = 2D + ⟨Σ (n₊W₊ + n₋W₋)⟩ / N: the number of events per particle per unit time.

    It is computed from the frames, so it misses flips that are instant, or so fast that no frame
    catches a particle waiting for one (as with `Unbounded`). Hops across lanes add to 2D. A hop
    that a wall, an obstacle or the rule's `hop_chance` stops is no event. Frames do not show a
    particle's own rates, so the run of a model of your own gets a warning.

    Args:
        run: A run that recorded `rho` and `m`.
        after: Earlier frames are left out. The default is the middle of the run.
        rule: The run's rule, if it is your own.
    """
    late = admit(run, "rho", "m", walls=True, obstacles=True, after=after, timed=False)
    require_flip_rule(late.attrs, "escape_rate")
    if names := changing(run.isel(time=late.frames, missing_dims="ignore")):
        raise ValueError(f"{names[0]} changes within these frames. Select frames with one value.")
    lattice, attrs = late.lattice, late.attrs | {"D_across": lattice_field(late.attrs, "D_across")}
    _require(attrs, ["D", "rule"] + ["rule_fields"] * (rule is None))
    known = _rule_of(attrs, rule)
    if "model" in attrs:
        checks.warn(
            f"The run was made with your model {attrs['model']}, but this is the rate of its rule "
            "alone. It is wrong if the particles have a flip_rate or a hop of their own, or if the "
            "model changes a parameter. To count its flips, record 'flips'."
        )
    hindered = rulebook.hinders_hops(known)
    stopped = hindered or late.closed or late.obstacles.any()
    _require(attrs, ["epsilon"] * int(stopped) + ["D_across"] * (lattice.width > 1))

    def events(rho: Array, m: Array) -> Array:
        total = np.zeros(len(rho))
        for spin in (1, -1):
            own = (rho + spin * m) / 2
            flip_rate = functools.partial(rulebook.flip_rate, known, spin)
            rates = _at_each(flip_rate, own > 0, m, rho)
            for step in lattice.steps:
                along = step in (LEFT, RIGHT)
                bias = spin * step * attrs.get("epsilon", 0)
                rate = attrs["D"] * (1 + bias) if along else attrs["D_across"]
                can_go = lattice.beside(~late.obstacles, step) & (own > 0)
                if hindered and rate:
                    chance = functools.partial(rulebook.hop_chance, known, spin, step * along)
                    can_go = _at_each(chance, can_go, m, rho, *_there(lattice, spin, step, m, rho))
                rates += rate * can_go
            total += (own * rates).sum(axis=(1, 2))
        particles = rho.sum(axis=(1, 2))
        return total / np.where(particles > 0, particles, np.nan)

    return stated(mean_of_frames(late.measured(events, "rho", "m", lanes=True)))


def _there(lattice: Lattice, spin: int, step: int, m: Array, rho: Array) -> tuple[Array, Array]:
    """m and ρ of a hop's target. On a ring of one site, that is its own, without the particle."""
    if lattice.sites == 1 and step in (LEFT, RIGHT):
        return m - spin, rho - 1
    return lattice.beside(m, step), lattice.beside(rho, step)


def _at_each(function: Callable[..., float], where: Array, *fields: Array) -> Array:
    """The function of the fields at the sites `where`, else 0. It is asked once for each state."""
    columns = [field[where] for field in fields]
    which = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column)
        which = pd.factorize(which * len(distinct) + codes)[0]
    states = np.empty((which.max(initial=-1) + 1, len(fields)))
    states[which] = np.transpose(columns)
    # The counts are whole, unless the run is mean field.
    asked = ([int(x) if x.is_integer() else x for x in state] for state in states.tolist())
    found = np.zeros(where.shape)
    found[where] = np.array([function(*state) for state in asked])[which]
    return found


def _require(attrs: dict[str, Any], names: list[str]) -> None:
    if missing := [name for name in names if attrs.get(name) is None]:
        raise ValueError(f"The run has lost its attribute {missing[0]!r}. Pass it as it was made.")


def _alike(a: Any, b: Any) -> bool:
    """β may have come from 1/T."""
    return math.isclose(a, b) if {type(a), type(b)} <= {int, float} else a == b


def _rule_of(attrs: dict[str, Any], rule: FlipRule | None) -> Any:
    name = attrs["rule"]
    if rule is not None:
        if type(rulebook.check(rule)).__name__ != name:
            raise ValueError(f"rule must be the run's own, a {name}, got {rule!r}")
        given = provenance.plain_fields(rule)
        for field, was in json.loads(attrs.get("rule_fields", "{}")).items():
            if not _alike(was, now := given.get(field, was)):
                # Not an error: a join keeps the attributes of its first run.
                warnings.warn(
                    f"The run says that its {field} was {was!r:.80}, but rule has {now!r:.80}. "
                    "The rate is that of this rule on the run's frames.",
                    stacklevel=3,
                )
        return rule
    if attrs.get("rule_source") or name not in rulebook.BUILT_IN:
        raise ValueError(f"The run was made with your rule {name}. Pass it as rule={name}(...).")
    return rulebook.build(rulebook.BUILT_IN[name], json.loads(attrs["rule_fields"]))
