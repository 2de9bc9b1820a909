"""Starting states: how many particles of each spin are on each site.

Wherever `initial=` is taken, it is counts `(n_plus, n_minus)`, a run (for its last frame), or one
of `NAMES`:

| name | places | spins |
|---|---|---|
| `"disordered"` | random | random |
| `"ordered"` | random | + |
| `"aligned"` | random | one random sign to a site |
| `"even"` | as evenly as they go | random |
| `"flock"` | a narrow Gaussian in the middle of each lane | + |
| `"aster"`, `"asters"` | one aster in each lane, or one in every 20 sites | facing each other |
| `"band"` | five times as dense in the middle third of each lane | + there, else random |
| `"droplet"` | five times as dense in a disc in the middle | − there, else + |

With other `headings`, `"disordered"` and `"even"` draw from all spins. The other names take the
first spin for +, and the first that heads against it for −.

The disc's diameter is a tenth of `sites`, and at most half of a strip's `width`: `droplet` makes
others. No state puts a particle on an obstacle, and an aster moves to the nearest place that is
free.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike

from aim_agents import checks
from aim_agents.initial import starts
from aim_agents.initial.named import NAMES, Counts, asters, draw
from aim_agents.system import System, lattice_of

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["NAMES", "asters", "counts", "droplet"]

Initial = Union[str, ArrayLike, Sequence[ArrayLike], "xr.Dataset"]


def counts(system: System, initial: Initial = "disordered", seed: Any = None) -> Counts:
    """The starting state as an array `[n_plus, n_minus]`: (2, sites), or (2, width, sites).

    With other `headings` it has a row for each spin, in their order.

    `seed` is an int or a numpy Generator, for the states that are random.
    """
    rng, state = _generator(system, seed), starts.one_state(system, initial)
    return (
        draw(system, state, rng, 1)[0].astype(int, copy=False) if isinstance(state, str) else state
    )


def droplet(
    system: System, radius: float | None = None, contrast: float = 5, seed: Any = None
) -> Counts:
    """Counts for a disc of − particles in the middle of a liquid of + particles.

    They have the system's own number of particles, so a dense disc leaves the rest a little
    thinner.

    Args:
        system: The system that the counts are for. On a ring, the disc is a stretch of sites.
        radius: Of the disc, in sites. The default is that of the state `"droplet"`.
        contrast: The density in the disc, as a multiple of that around it.
        seed: An int or a numpy Generator.
    """
    radius = None if radius is None else checks.real("radius", radius, high=1e100)
    contrast = checks.real("contrast", contrast, 1e-30, 1e30)
    drawn = draw(system, "droplet", _generator(system, seed), 1, radius, contrast)
    return drawn[0].astype(int, copy=False)


def _generator(system: System, seed: Any) -> np.random.Generator:
    """The one for a state of this system, if that fits in memory."""
    lattice = lattice_of(system)
    advice = "Lower `sites`." if lattice.width == 1 else "Lower `sites` or `width`."
    checks.fits_in_memory(48 * lattice.size, f"A {lattice}", advice)
    return np.random.default_rng(checks.generator_or_seed("seed", seed))
