"""Counters and tagged particles on the engine: the Python side of `fast.books`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents.running import entropy
from aim_agents.running.plans import Arrays, Plan
from fast import books
from fast.engine import STREAMS

BYTES, BYTES_OF_TAG = 1024, 160  # that a replica's book takes, while it is made


class WithBooks:
    """The replicas of either engine, with a book for each. It has their methods."""

    def __init__(self, plan: Plan, replicas: Any, numbers: range, counts: NDArray[Any]) -> None:
        self._plan, self._replicas = plan, replicas
        self._books = books.empty(len(numbers), plan.tagged)
        self.records = (*replicas.records, *books.BookFrames._fields[:-1])
        self.frames, self.times = replicas.frames, replicas.times
        tallies = self._books.tallies
        tallies["key"], tallies["number"] = plan.child(5, 0).generate_state(4, np.uint64), numbers
        tallies["bias"] = entropy.of_free_hop(plan.system)
        for name in ("flip_entropy", "hop_entropy"):
            tallies[f"wants_{name}"] = name in plan.counters
        if plan.tagged_at is not None:
            self._seat(plan.tagged_at[None])
        elif plan.tagged:
            self._seat(_drawn(plan, numbers, counts))

    def advance(self, first: int, end: int, out: Arrays) -> bool:
        ours = {name: each for name, each in out.items() if name not in self._replicas.records}
        frames = books.NO_BOOK_FRAMES._replace(**ours, spins=np.array(self._plan.spins.values))
        theirs = {name: each for name, each in out.items() if name not in ours}
        return self._replicas.advance(first, end, theirs, (self._books, frames))

    def snapshot(self) -> Arrays:
        return self._replicas.snapshot() | self._books._asdict()

    def restore(self, snapshot: Arrays) -> None:
        self._replicas.restore(snapshot)
        for name, array in self._books._asdict().items():
            array[...] = snapshot[name]

    def physical(self) -> tuple[NDArray[Any], ...]:
        tallies, tags = self._books.tallies, self._books.tags[:, 1:]
        free = np.where(tallies["forward"], tallies["bias"], 0) * tallies["forward"]
        sums = tallies["flips"], tallies["flip_entropy"], free + tallies["chance_entropy"]
        places = np.stack([tags["x"], tags["lane"], tags["row"]], axis=-1)
        return *self._replicas.physical(), np.stack(sums, axis=-1), places

    def restart(self, physical: Any) -> None:
        self._replicas.restart(physical)
        tallies, (flips, of_flips, of_hops) = self._books.tallies, physical.counters.T
        tallies["flips"], tallies["flip_entropy"] = np.rint(flips), of_flips
        tallies["chance_entropy"] = of_hops
        tallies["number"] += (physical.restarts + 1) * STREAMS
        self._seat(physical.tags)

    def _seat(self, places: NDArray[Any]) -> None:
        """Tag particles with this x, lane and row. Those of one group take its first seats."""
        tags, lattice = self._books.tags[:, 1:], self._plan.lattice
        tags["x"], tags["lane"], tags["row"] = x, lane, row = np.moveaxis(places, -1, 0)
        groups = self._replicas.groups(
            lane % lattice.width * lattice.sites + x % lattice.sites, row
        )
        order = np.argsort(groups, axis=1, kind="stable")
        groups, ranks = np.take_along_axis(groups, order, 1), np.arange(groups.shape[1])
        firsts = np.maximum.accumulate(ranks * (np.diff(groups, prepend=-1) > 0), axis=1)
        np.put_along_axis(tags["key"], order, (groups << books.SEAT_BITS) + ranks - firsts, 1)


def _drawn(plan: Plan, numbers: range, counts: NDArray[Any]) -> NDArray[Any]:
    """The x, lane and row of random particles. Each replica's depend on its number alone."""
    particles, lattice = plan.system.particles, plan.lattice
    block = max(1, 1024 // particles)  # a generator costs too much for one tiny ring
    blocks = range(numbers.start // block, (numbers.stop - 1) // block + 1)
    generators = (np.random.default_rng(plan.child(4, k)) for k in blocks)
    drawn = [
        rng.choice(particles, (1, plan.tagged), replace=False)
        if block == 1
        else rng.random((block, particles)).argsort()[:, : plan.tagged]
        for rng in generators
    ]
    chosen = np.concatenate(drawn)[numbers.start % block :][: len(numbers)]
    chosen += particles * np.arange(len(numbers))[:, None]
    cells = np.searchsorted(counts.cumsum(dtype=np.int64), chosen, side="right")
    _, row, lane, x = np.unravel_index(cells, (*counts.shape[:2], lattice.width, lattice.sites))
    return np.stack([x, lane, row], axis=-1)
