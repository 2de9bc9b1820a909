"""Mesa's grid, mended so that a ring can be copied, and is freed with its model."""

import copyreg
import functools
import operator
from random import Random
from typing import Any

from mesa.discrete_space import OrthogonalVonNeumannGrid

from aim_agents.agents import Site
from aim_agents.lattice import Lattice

_REBUILT = {"cell_klass", "all_cells", "_mesa_property_layers"}


class Ring(OrthogonalVonNeumannGrid):
    """A periodic row of sites.

    Attributes:
        changed: The sites that have changed since the model last looked, in order, as keys.
    """

    def __init__(self, lattice: Lattice, random: Random) -> None:
        super().__init__((lattice.sites,), torus=True, random=random, cell_klass=Site)
        self.lattice = lattice
        self.changed: dict[Site, None] = {}
        for site in self:
            site._changed = self.changed
            for step in lattice.steps:
                site.connections[(step,)] = self[(lattice.neighbour(site.coordinate[0], step),)]
        # Mesa makes a class of cells for each grid, and lists it and its neighbourhoods for ever.
        cells = self.cell_klass
        copyreg.dispatch_table.pop(cells, None)  # type: ignore[attr-defined]
        for name in ("get_neighborhood", "_neighborhood"):
            setattr(cells, name, functools.cache(getattr(Site, name).__wrapped__))
        # A site is copied by its address, so that copying never recurses round the ring.
        cells.__reduce__ = lambda site: (operator.getitem, (self, site.coordinate))

    def __reduce__(self) -> tuple[Any, ...]:
        own = {name: value for name, value in vars(self).items() if name not in _REBUILT}
        sites = [object.__getstate__(site) for site in self]
        return Ring, (self.lattice, Random()), (own, self._mesa_property_layers, sites)

    def __setstate__(self, state: Any) -> None:
        own, layers, sites = state
        self.__dict__.update(own)
        self.__dict__.pop("all_cells", None)
        self.remove_property_layer("empty")
        for layer in layers.values():
            self.add_property_layer(layer)
        for site, (attributes, slots) in zip(self, sites, strict=True):
            for name, value in (attributes | slots).items():
                setattr(site, name, value)
