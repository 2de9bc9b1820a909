"""Strips: thinning on many cores, with the law of one serial run.

The lattice is a stack of rows: the lanes of a plane, or the single sites of a ring. It is cut into
strips, with a narrow border between each two. Time is cut into windows, so short that no particle
crosses a whole border in one. Each strip and each border makes the attempts of the particles that
start the window in it, from a stream of its own. A window has three parallel steps:

1. Each border lists all its attempts, and marks every site that its particles may reach.
2. Each strip goes through its attempts in order. One that touches a marked site or a border is
   listed, and marks every site that its particle may reach. Any other is carried out.
3. The three lists at each border are merged by time, and carried out. Where the marks from the two
   sides of a strip have met, its two borders are finished together.

Then the particles that have moved to another piece are handed over. No attempt is carried out
before an earlier one that it could depend on, so the result is that of `plain_twin`.
"""

import collections
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fast import lookahead, records, state, streams, thinning
from fast.books import Kept
from fast.engine import Engine, Replicas
from fast.frames import NOT_STARTED
from fast.jit import kernel
from fast.plain import PlainLattice
from fast.records import Items
from fast.strips import loops
from fast.strips.loops import ALONG, DOWN, UP, Deferred, LatticePiece, Scratch, Window

# These decide the random numbers of a run: a change to them must raise `state.LAYOUT`.
ROWS = {"ring": 8192, "plane": 256}  # of a strip with its border, to within a factor of √2
HOPS = {"ring": 3.0, "plane": 0.4}  # that a particle attempts in a window
CROWD = {"ring": 10, "plane": 3}  # above this density windows shorten, since marks spread faster
RISK = 1e-15  # that a particle crosses a whole border in a window
_ATTEMPTS = 2**20  # that the fullest piece may always make in a window. Lists take memory.


def plain_twin(
    lattice: PlainLattice, bound: float, pieces: Iterable[Iterable[tuple[float, int, float, float]]]
) -> None:
    """One window. An attempt of a piece is its time, its particle and two uniform numbers."""
    in_order = sorted(itertools.chain(*pieces))
    thinning.plain_twin(lattice, bound, (attempt[1:] for attempt in in_order))


class StripEngine(Engine):
    """An `Engine` whose replicas each use several cores. Call `cut` before any other method."""

    def cut(self, cores: int, most_threads: int) -> None:
        """Make the pieces from the system alone: a border, a strip, a border, and so on."""
        grid, is_plane = self.grid, self.grid.lanes > 1
        shape, pitch = ("plane", grid.pitch) if is_plane else ("ring", 1)
        self._columns, rows = (grid.length, grid.lanes) if is_plane else (1, grid.length)
        steps = np.zeros((state.KINDS, 8), np.int64)  # by kind: a flip, and the four ways
        if is_plane:
            steps[1:3, ALONG] = steps[3, UP] = steps[4, DOWN] = 1
        else:  # the spin decides which way
            steps[1:, [DOWN, UP]] = 1
        table = thinning.table(grid, self.ways, self.bound, False)[0]
        self._rate, kinds = float(table["rate"]), table["cells"] // 2
        crowding = max(1, self.particles / self.sites / CROWD[shape])
        self._longest = HOPS[shape] / crowding / np.mean(kinds > 0)  # in attempts of a particle
        self.margin = _margin(self._longest * steps[kinds].mean(axis=0)[[DOWN, UP]].max())
        count = max(1, min(2 ** round(math.log2(rows / ROWS[shape])), rows // self.margin))
        borders = np.arange(count) * rows // count
        starts = np.column_stack([borders, np.minimum(borders + self.margin, rows)]).ravel()
        self.edges = ((np.append(starts, rows) + 1) * pitch).astype(np.uint32)  # as places
        self._pieces = pieces = np.zeros(len(starts), records.dtype(LatticePiece))
        pieces["first"], pieces["rows"] = self.edges[:-1], np.diff(starts, append=rows)
        pieces["pitch"], pieces["steps"], pieces["margin"] = pitch, steps.ravel(), self.margin
        self._cores, self._helpers = cores, ThreadPoolExecutor(most_threads, "strips")
        self._own = threading.local()

    def _reach(self, source: int) -> int:
        """A ring's strip fits the cache, and a plane's does not."""
        return lookahead.FAR if source == state.CHECKED or self.grid.lanes > 1 else lookahead.NEAR

    def window(self, replica: Any, words: NDArray[Any], positions: NDArray[Any]) -> None:
        """Take a replica one window towards its next frame."""
        firsts = np.searchsorted(positions, self.edges)
        window, duration = self.open_window(replica, words, positions, firsts)
        pieces, count = window.pieces, len(window.depths)
        sizes, leavers = pieces[["particles", "attempts"]].tolist(), pieces["leavers"]
        borders, lower, upper, moved = dict[int, Any](), dict[int, Any](), dict[int, Any](), []

        def call(kernel: Any, *given: Any) -> Any:
            return self.call(kernel, window, *given, algorithms=[state.STRIPS])

        def border(k: int) -> None:
            scratch = self._scratch(*sizes[2 * k])
            borders[k] = scratch.listed[: call(loops.draw_border, scratch, 2 * k)].copy()
            moved.append(scratch.leavers[: leavers[2 * k]].copy())

        def strip(k: int) -> None:
            scratch = self._scratch(*sizes[2 * k + 1])
            middle, end = call(loops.run_strip, scratch, 2 * k + 1)
            both = scratch.listed[:end].copy()
            lower[k], upper[(k + 1) % count] = both[:middle], both[middle:]  # by their border
            moved.append(scratch.leavers[: leavers[2 * k + 1]].copy())

        def finish(group: list[int]) -> None:
            lists = tuple(_merged([each[k] for k in group]) for each in (upper, borders, lower))
            crowd = max(crowds[2 * k + side] for k in group for side in (-1, 0, 1))
            call(loops.finish, lists, 2 * group[0], crowd)

        self._share(border, range(count))
        self._share(strip, np.argsort(-pieces["attempts"][1::2]).tolist())
        if pieces["overrun"].any():
            raise RuntimeError(
                f"A particle may have crossed a whole border, which has a chance under {RISK:g} "
                "for each particle and window. Use another seed."
            )
        crowds = pieces["replica"]["crowd"].tolist()
        # An attempt also writes to the sites beside its own, so marks must stay two rows apart.
        self._share(finish, _groups((pieces["marked"] + 2 > pieces["rows"])[1::2].tolist()))
        _hand_over(positions, firsts, self.edges, moved)
        replica["steps"] += pieces["replica"]["steps"].sum()
        replica["left"] -= duration

    def open_window(
        self, replica: Any, words: NDArray[Any], positions: NDArray[Any], firsts: NDArray[Any]
    ) -> tuple[Window, float]:
        """Draw its key and each piece's number of attempts. Return it with its duration."""
        key, sizes = np.array(_draw_key(replica), np.uint64), np.diff(firsts)
        longest = min(self._longest, max(_ATTEMPTS, self.particles / 4) / max(1, sizes.max()))
        left = float(replica["left"][0])
        duration = left / max(1, math.ceil(left * self._rate / longest))
        pieces = self._pieces.copy()
        pieces["first_particle"], pieces["particles"] = firsts[:-1], sizes
        pieces["attempts"] = np.random.default_rng(key).poisson(sizes * self._rate * duration)
        lowest = [min(-(-k * 2**64 // max(self.particles, 1)), 2**64 - 1) for k in firsts.tolist()]
        depths = np.zeros((len(pieces) // 2, 2, self._columns), np.int32)
        return Window(pieces, words, positions, depths, key, np.array(lowest, np.uint64)), duration

    def _scratch(self, particles: int, attempts: int) -> Scratch:
        """This thread's. Of its lists, only what is used takes memory."""
        own = getattr(self._own, "scratch", None)
        if own is None or 4 * particles > len(own.strayed) or attempts + 2 > len(own.listed):
            room = 2 * attempts + 2
            sizes = (np.uint8, 8 * particles), (np.int32, room), (Deferred, room), (int, 2 * room)
            own = self._own.scratch = Scratch(*(records.zeros(kind, n, True) for kind, n in sizes))
        return own

    def _share(self, task: Callable[[Any], None], items: Iterable[Any]) -> None:
        """Do the task for each item, on this thread and on helpers. One with no work sleeps."""
        queue = collections.deque(items)

        def work() -> None:
            while not self.rule.cancelled:
                try:
                    item = queue.popleft()
                except IndexError:
                    return
                task(item)
            raise InterruptedError("The run was cancelled.")

        helpers = [self._helpers.submit(work) for _ in range(min(self._cores, len(queue)) - 1)]
        try:
            work()
        finally:
            queue.clear()
            for helper in helpers:
                helper.cancel() or helper.result()


class StripReplicas(Replicas):
    """Their state is that of thinning, with the particles in the order of their pieces."""

    _engine: StripEngine

    def advance(
        self, first: int, end: int, out: dict[str, NDArray[Any]], kept: Kept = (None, None)
    ) -> bool:
        """The kernel starts the replicas and records their frames. The windows come between."""
        if super().advance(first, end, out):
            return True
        replicas, words, positions = self.arrays[:3]
        for k in np.flatnonzero((replicas["left"] > 0) & (replicas["algorithm"] != NOT_STARTED))[
            :1
        ]:
            self._engine.window(replicas[k : k + 1], words[k], positions[k])
        return False


@kernel
def _draw_key(replicas: Items[state.Replica]) -> tuple[Any, ...]:
    stream = replicas[0].stream
    return streams.word(stream), streams.word(stream), streams.word(stream), streams.word(stream)


def _margin(mean: float) -> int:
    """The fewest rows that a particle passes, either way, with a chance under `RISK`.

    Its hops in one way are a Poisson number with this mean.
    """
    rows, term = 1, math.exp(-mean) * mean**2 / 2  # the chance of one hop more than that
    while rows < 2 * mean or 4 * term > RISK:  # from there on, each term is under half the last
        rows, term = rows + 1, term * mean / (rows + 2)
    return rows


def _groups(marks_meet: Sequence[bool]) -> list[list[int]]:
    """The borders that are finished together. Strip k lies between the borders k and k + 1."""
    groups: list[list[int]] = []
    for border in range(len(marks_meet)):
        if border and marks_meet[border - 1]:
            groups[-1].append(border)
        else:
            groups.append([border])
    if marks_meet[-1] and len(groups) > 1:
        groups[0] += groups.pop()
    return groups


def _merged(lists: list[NDArray[Any]]) -> NDArray[Any]:
    """One list of `Deferred`, with one end."""
    if len(lists) == 1:
        return lists[0]
    joined = np.concatenate(lists)
    return joined[np.argsort(joined["time"], kind="stable")[: 1 - len(lists)]]


def _hand_over(
    positions: NDArray[Any], firsts: NDArray[Any], edges: NDArray[Any], leavers: list[NDArray[Any]]
) -> None:
    """Bring the particles into the order of their pieces again, by moving few of them."""
    moved = _distinct(leavers)
    owners = np.searchsorted(edges, positions[moved], "right")
    now = (
        firsts + np.bincount(owners, minlength=len(edges)).cumsum() - np.searchsorted(moved, firsts)
    )
    between = [np.arange(min(pair), max(pair)) for pair in zip(firsts, now, strict=True)]
    moved = _distinct([moved, *between])
    positions[moved] = np.sort(positions[moved])


def _distinct(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """As `np.unique`, which takes several times as long."""
    joined = np.sort(np.concatenate(parts).astype(np.int32))
    return joined[np.diff(joined, prepend=-1) > 0]
