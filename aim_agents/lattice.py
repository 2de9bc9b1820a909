"""Who is whose neighbour. Mesa's grid, the engine and the exact solver are all built from this."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__: list[str] = []

LEFT, RIGHT = STEPS = -1, +1


@dataclass(frozen=True)
class Lattice:
    """A ring of so many sites."""

    sites: int

    def neighbour(self, site: Any, step: int) -> Any:
        """Where a step leads from a site, or from each of an array of sites."""
        return (site + step) % self.sites

    def beside(self, values: NDArray[Any], step: int) -> NDArray[Any]:
        """For each site along the last axis, the value at its neighbour."""
        return np.roll(values, -step, axis=-1)
