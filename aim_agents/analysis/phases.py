"""Which of the three phases a run is in."""

import math
from typing import Literal

import xarray as xr
from scipy import special

from aim_agents import _checks
from aim_agents.analysis._runs import require
from aim_agents.analysis.averages import binned, steady


def phase(
    run: xr.Dataset, *, after: float | None = None, threshold: float = 0.05
) -> Literal["gas", "flock", "asters"]:
    """The phase, from ⟨|m̃|⟩ and the aster fraction ⟨φ⟩, averaged over time and replicas.

    It is `"asters"` if ⟨φ⟩ is above both `threshold` and ⟨|m̃|⟩, else `"flock"` if ⟨|m̃|⟩ is above
    `threshold`, else `"gas"`. So that noise is not taken for order, ⟨|m̃|⟩ must also exceed 3/√N,
    and the threshold of ⟨φ⟩ is raised by twice what randomly placed particles would give.
    Neither matters at the paper's sizes.

    Args:
        run: A run that recorded `magnetization` and `aster_fraction`.
        after: Earlier frames are left out. The default is the middle of the run.
        threshold: The paper's is 0.05.
    """
    require(run, "magnetization", "aster_fraction")
    threshold = _checks.real("threshold", threshold, high=1)
    run = steady(run, after)
    order, asters = (binned(run[name], abs)[0] for name in ("magnetization", "aster_fraction"))
    if math.isnan(order + asters):
        raise ValueError("The run has NaN in its order parameters. Select the finished frames.")
    noise = 3 / math.sqrt(max(1, run.attrs.get("particles", math.inf)))
    if asters > max(order, threshold + 2 * _chance_asters(run.attrs.get("density", 0.0))):
        return "asters"
    return "flock" if order > max(threshold, noise) else "gas"


def _chance_asters(density: float) -> float:
    """The aster fraction of a Poisson gas whose sites have random signs. It matters if ρ₀ ≲ 2."""
    most = math.floor(2 * density)
    crowded = special.pdtrc(most, density)
    own_site_crowded = special.pdtrc(most - 1, density) if most else 1.0
    return float(own_site_crowded * (1 - (1 - crowded / 2) ** 2))
