"""The loops that kernels call by address. Each is compiled when a run first needs it."""

import functools
from typing import Any

from numba import from_dtype, types

from fast import heap, hop_rule, jit, records, sequential, site_clocks, thinning
from fast.attempts import hot_loop
from fast.books import Book, Tag, Totals
from fast.state import HEAP, SITE_CLOCKS, STRIPS, THINNING, HeapParticle, Job, Queue, Replica, Run

_INTS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)
_JOB, _REPLICA, _PARTICLE, _TALLY, _TAG = (
    from_dtype(records.dtype(each)) for each in (Job, Replica, HeapParticle, Totals, Tag)
)
_BOOK = types.NamedTuple([_TALLY, types.Array(_TAG, 1, "C"), types.uint32[::1]], Book)
_RUNS = [  # without a book, and with one
    types.NamedTuple([_JOB, _REPLICA, _INTS, types.CPointer(types.uint32), _FLOATS, book], Run)
    for book in (types.none, _BOOK)
]
_QUEUE = types.NamedTuple([types.Array(_PARTICLE, 1, "C"), _FLOATS, _INTS, _INTS], Queue)


@functools.cache
def algorithm(number: int, has_book: bool) -> int:
    """The address of `advance(run, queue)`, which works for one slice."""

    def advance(run: Run, queue: Queue) -> bool:
        if not run.replica.begun:
            run.replica.begun = 1
            if number == THINNING:
                thinning.start(run)
            elif number == SITE_CLOCKS:
                site_clocks.start(run)
            elif number == HEAP:
                heap.start(run, queue)
            return False
        if number == THINNING:
            return thinning.advance(run)
        if number == SITE_CLOCKS:
            return site_clocks.advance(run)
        if number == HEAP:
            return heap.advance(run, queue)
        if number == STRIPS:  # Python runs its windows, on threads
            run.job.work += 2**40 * (run.replica.left > 0)
            return run.replica.left == 0
        return sequential.advance(run)

    return jit.loop(advance, (_RUNS[has_book], _QUEUE), f"{number}{has_book:d}")


@functools.cache
def drawn_hop(has_book: bool) -> int:
    """The address of `fast.hop_rule.drawn`."""
    return jit.loop(hop_rule.drawn, (_RUNS[has_book], *[types.int64] * 4), int(has_book))


@functools.cache
def attempts(has_book: bool, *case: Any) -> int:
    """The address of a `hot_loop`."""
    name = "".join(str(int(each)) for each in (has_book, *case))
    return jit.loop(hot_loop(*case), (_RUNS[has_book], types.int64, types.int64), name)
