"""The spins that particles can have, and the way in which each one heads."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from aim_agents.lattice import OFFSETS

__all__: list[str] = []

MOST_SPINS = 8
Heading = tuple[int, int]  # (dx, dlane)


@dataclass(frozen=True)
class Spins:
    """Counts have a row for each spin, in this order."""

    values: tuple[int, ...]
    headings: tuple[Heading, ...]

    def __len__(self) -> int:
        return len(self.values)

    def __str__(self) -> str:
        return ", ".join(map(str, self.values))

    @functools.cached_property
    def along(self) -> tuple[int, ...]:
        """The part of each heading that is along the lanes."""
        return tuple(dx for dx, _ in self.headings)

    @functools.cached_property
    def none(self) -> tuple[int, ...]:
        """The counts of an empty site."""
        return (0,) * len(self)

    @property
    def against_first(self) -> int | None:
        """The row of the first spin that heads against that of row 0, if there is one."""
        dx, dlane = self.headings[0]
        return next(
            (k for k, each in enumerate(self.headings) if k and each == (-dx, -dlane)), None
        )

    def heading(self, spin: int) -> Heading:
        return self.headings[self.values.index(spin)]

    def as_json(self) -> str:
        return json.dumps(dict(zip(self.values, self.headings, strict=True)))


USUAL = Spins((+1, -1), ((1, 0), (-1, 0)))


def checked(name: str, headings: Any) -> Spins:
    """The spins of a rule's `headings`."""
    if not (isinstance(headings, Mapping) and 2 <= len(headings) <= MOST_SPINS):
        raise ValueError(
            f"{name} must be a dict of 2 to {MOST_SPINS} spins and their headings, such as "
            f"{{+1: (1, 0), -1: (-1, 0)}}, got {headings!r:.200}"
        )
    for spin, heading in headings.items():
        if not (isinstance(spin, Integral) and abs(int(spin)) < 2**31):
            raise ValueError(f"Each spin in {name} must be an int below 2³¹ in size, got {spin!r}")
        if not (hasattr(heading, "__len__") and tuple(heading) in (*OFFSETS.values(), (0, 0))):
            raise ValueError(
                f"{name}[{spin}] must be (±1, 0), (0, ±1) or (0, 0), got {heading!r:.80}"
            )
    ways = tuple((int(dx), int(dlane)) for dx, dlane in headings.values())
    return Spins(tuple(map(int, headings)), ways)
