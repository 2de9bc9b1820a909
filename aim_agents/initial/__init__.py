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

The disc's diameter is a tenth of `sites`, and at most half of a strip's `width`.
"""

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

__all__ = ["NAMES", "asters", "counts"]

Initial = Union[str, ArrayLike, Sequence[ArrayLike], "xr.Dataset"]


def counts(system: System, initial: Initial = "disordered", seed: Any = None) -> Counts:
    """The starting state as an array `[n_plus, n_minus]`: (2, sites), or (2, width, sites).

    With other `headings` it has a row for each spin, in their order.

    `seed` is an int or a numpy Generator, for the states that are random.
    """
    lattice = lattice_of(system)
    advice = "Lower `sites`." if lattice.width == 1 else "Lower `sites` or `width`."
    checks.fits_in_memory(48 * lattice.size, f"A {lattice}", advice)
    rng = np.random.default_rng(checks.generator_or_seed("seed", seed))
    state = starts.one_state(system, initial)
    return (
        draw(system, state, rng, 1)[0].astype(int, copy=False) if isinstance(state, str) else state
    )
