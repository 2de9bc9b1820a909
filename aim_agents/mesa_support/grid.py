"""Mesa's grid, mended so that it follows a lattice, can be copied, and is freed with its model."""

import copyreg
import functools
import operator
from random import Random
from typing import Any

from mesa.discrete_space import OrthogonalVonNeumannGrid

from aim_agents.lattice import OFFSETS, WALL, Lattice
from aim_agents.mesa_support.cells import OrderedSet, SpinCell
from aim_agents.spins import Spins

_REBUILT = {"cell_klass", "all_cells", "_mesa_property_layers"}


class Connections(dict[tuple[int, ...], SpinCell]):
    """Those of a site that is not on a ring, for which a program may have been written."""

    def get(self, direction: Any, default: Any = None) -> Any:
        if direction not in self and len(direction) != len(next(iter(self), direction)):
            return self.__missing__(direction)
        return super().get(direction, default)

    def __missing__(self, direction: tuple[int, ...]) -> SpinCell:
        raise KeyError(
            f"A site has no connections[{direction}], only {list(self)}. None leads into a wall "
            "or an obstacle, and with a width above 1 a direction is (along, across). Allow for "
            "that, or let super().hop() move the particle."
        )


class SiteGrid(OrthogonalVonNeumannGrid):
    """The sites of a lattice, at (x,) or at (x, lane).

    Attributes:
        sites: In the lattice's order: lane after lane.
        changed_sites: Those that have changed since they last drew a wait.
    """

    def __init__(
        self, lattice: Lattice, spins: Spins, random: Random, site_class: type[SpinCell]
    ) -> None:
        self.spins = spins
        self.lattice, self.changed_sites, self._site_class = lattice, OrderedSet(), site_class
        torus = not any(map(lattice.is_closed, lattice.steps))
        super().__init__(lattice.shape[::-1], torus=torus, random=random, cell_klass=site_class)
        # Mesa makes a class of cells for each grid, and lists it and its neighbourhoods for ever.
        cells = self.cell_klass
        copyreg.dispatch_table.pop(cells, None)  # type: ignore[attr-defined]
        for name in ("get_neighborhood", "_neighborhood"):
            setattr(cells, name, functools.cache(getattr(site_class, name).__wrapped__))
        # A site is copied by its address, so that copying never recurses round the ring.
        cells.__reduce__ = lambda site: (operator.getitem, (self, site.coordinate))

    def __getitem__(self, key: Any) -> Any:
        try:
            return super().__getitem__(key)
        except KeyError:
            form = "grid[x, lane]" if self.lattice.width > 1 else "grid[(x,)]"
            raise KeyError(
                f"A {self.lattice} has no site {key!r}. Write {form}, counting from 0, or take a "
                "neighbour from cell.connections.get(...)."
            ) from None

    def _connect_cells(self) -> None:
        """Mesa's grids are periodic in all directions or in none."""
        lattice, self.cell_klass._spins = self.lattice, self.spins  # type: ignore[attr-defined]
        self.sites: list[Any] = sorted(self, key=lambda site: site.coordinate[::-1])
        for number, site in enumerate(self.sites):
            site._number, site._changed_sites = number, self.changed_sites
            site._is_obstacle = bool(lattice.mask and lattice.mask[number])
            site.with_spin = {spin: [] for spin in self.spins.values}
            site.connections = {} if lattice.is_ring else Connections()
            for step in lattice.steps:
                if (target := lattice.neighbour(number, step)) != WALL:
                    site.connections[OFFSETS[step][: len(lattice.shape)]] = self.sites[target]

    def __reduce__(self) -> tuple[Any, ...]:
        own = {name: value for name, value in vars(self).items() if name not in _REBUILT}
        sites = [object.__getstate__(site) for site in self]
        state = own, self._mesa_property_layers, sites
        return SiteGrid, (self.lattice, self.spins, Random(), self._site_class), state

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
