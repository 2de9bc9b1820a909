"""How often something happens to a particle."""

import json
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from aim_agents import rulebook
from aim_agents.analysis.averages import mean_of_frames
from aim_agents.analysis.estimates import Estimate
from aim_agents.analysis.gate import admit
from aim_agents.rules import FlipRule


def escape_rate(
    run: xr.Dataset, *, after: float | None = None, rule: FlipRule | None = None
) -> Estimate:
    """e = 2D + ⟨Σ (n₊W₊ + n₋W₋)⟩ / N: the number of events per particle per unit time.

    It is computed from the frames, so it misses flips that are instant, or so fast that no frame
    catches a particle waiting for one (as with `Unbounded`).

    Args:
        run: A run that recorded `rho` and `m`.
        after: Earlier frames are left out. The default is the middle of the run.
        rule: The run's rule, if it is your own.
    """
    late = admit(run, "rho", "m", after=after, timed=False)
    needed = ("D", "rule") if rule is not None else ("D", "rule", "rule_fields")
    if missing := [name for name in needed if name not in late.attrs]:
        raise ValueError(f"The run has lost its attribute {missing[0]!r}. Pass it as it was made.")
    known = _rule_of(late.attrs, rule)

    def flips(state: complex) -> float:
        parts: list[Any] = [int(x) if x.is_integer() else x for x in (state.real, state.imag)]
        rho, m = parts  # whole, unless the run is mean field
        return sum(
            (rho + spin * m) / 2 * rulebook.flip_rate(known, spin, m, rho)
            for spin in (1, -1)
            if rho + spin * m > 0
        )

    def events(rho: NDArray[Any], m: NDArray[Any]) -> NDArray[Any]:
        states, which = np.unique((rho + 1j * m).ravel(), return_inverse=True)
        total = np.array([flips(state) for state in states.tolist()])[which].reshape(rho.shape)
        particles = rho.sum(axis=1)
        return 2 * late.attrs["D"] + total.sum(axis=1) / np.where(particles > 0, particles, np.nan)

    return mean_of_frames(late.per_frame(events, "rho", "m").values, late.count)


def _rule_of(attrs: dict[str, Any], rule: FlipRule | None) -> FlipRule:
    name = attrs["rule"]
    if rule is not None:
        if type(rulebook.check(rule)).__name__ != name:
            raise ValueError(f"rule must be the run's own, a {name}, got {rule!r}")
        return rule
    if attrs.get("rule_source") or name not in rulebook.BUILT_IN:
        raise ValueError(f"The run was made with your rule {name}. Pass it as rule={name}(...).")
    return rulebook.build(rulebook.BUILT_IN[name], json.loads(attrs["rule_fields"]))
