"""Which of the three phases a run is in."""

import math
import warnings
from typing import Literal

import numpy as np
import xarray as xr
from scipy import special

from aim_agents import checks
from aim_agents.analysis.averages import binned
from aim_agents.analysis.extent import require_no_obstacles, require_open_ends
from aim_agents.analysis.gate import SERIES, admit, population
from aim_agents.analysis.parameters import may_hinder_hops, require_flip_rule


def phase(
    run: xr.Dataset, *, after: float | None = None, threshold: float = 0.05
) -> Literal["gas", "flock", "asters"]:
    """The phase, from ⟨|m̃|⟩ and the aster fraction ⟨φ⟩, averaged over time and replicas.

    It is `"asters"` if ⟨φ⟩ is above both `threshold` and ⟨|m̃|⟩, else `"flock"` if ⟨|m̃|⟩ is above
    `threshold`, else `"gas"`. So that noise is not taken for order, ⟨|m̃|⟩ must also exceed 3/√N,
    and the threshold of ⟨φ⟩ is raised by twice what randomly placed particles would give.
    Neither matters at the paper's sizes. Near the onset of flocking, the fluctuations of a small
    ring can pass the threshold. The magnetizations of many flocks cancel, so let them merge first.
    A dense clump of gas counts as asters, so let a start such as `"flock"` spread out first.

    On a plane, a band and an ordered liquid are both `"flock"`; `band` tells them apart. Walls at
    the lanes' ends are refused, as are other spins than ±1, which can order with no magnetization.
    A traffic jam can pass for any of the three, so the answer comes with a warning if the rule has
    a `hop_chance`.

    Args:
        run: A run that recorded `magnetization` and `aster_fraction`.
        after: Earlier frames are left out. The default is the middle of the run.
        threshold: The paper's is 0.05.
    """
    late = admit(run, *SERIES, times="ordered", after=after, timed=False)
    require_flip_rule(late.attrs, "phase", unless_usual=True)
    require_open_ends(late, "a crowd that is stuck at a wall has the magnetization of a flock")
    require_no_obstacles(late, "a crowd that is stuck at one has the magnetization of a flock")
    threshold = checks.real("threshold", threshold, high=1)
    order, asters = (binned(late, name, abs)[0] for name in SERIES)
    particles, densities = population(late)
    if np.isinf(particles).any() and max(order, asters) > threshold:
        warnings.warn(
            "The run has lost its attribute 'particles', so the noise of a small ring may pass "
            "for order. Put it back, and 'density', with assign_attrs.",
            stacklevel=2,
        )
    noise = float(np.mean(3 / np.sqrt(np.maximum(1, particles))))
    chance = float(np.mean([_chance_asters(density) for density in densities]))
    if may_hinder_hops(late.attrs):
        warnings.warn(
            "The rule has a hop_chance, and phase cannot tell a traffic jam from a gas, a flock "
            "or asters. Look at the profile, the displacement or number_fluctuations.",
            stacklevel=2,
        )
    if asters > max(order, threshold + 2 * chance):
        return "asters"
    return "flock" if order > max(threshold, noise) else "gas"


def _chance_asters(density: float) -> float:
    """The aster fraction of a Poisson gas whose sites have random signs. It matters if ρ₀ ≲ 2."""
    most = math.floor(2 * density)
    crowded = special.pdtrc(most, density)
    own_site_crowded = special.pdtrc(most - 1, density) if most else 1.0
    return float(own_site_crowded * (1 - (1 - crowded / 2) ** 2))
