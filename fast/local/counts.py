"""A site's counts, as four words of two counts each. Only the first `size` words are in memory."""

from fast.jit import inline, part
from fast.local.state import PLAIN, LocalRun
from fast.machine import int64, multiply, never_inline, quotient, uint64, unlikely

Words = tuple[int, int, int, int]
_LOW = 2**32 - 1


@inline
def load(run: LocalRun, size: int, site: int) -> Words:
    words, at = run.words, site * size
    third, fourth = (words[at + 2], words[at + 3]) if size > 2 else (0, 0)
    return words[at], words[at + 1] if size > 1 else 0, third, fourth


@inline
def add(run: LocalRun, size: int, site: int, row: int, more: int) -> None:
    run.words[site * size + (row >> 1)] += more << 32 * (row & 1)


@inline
def change(run: LocalRun, size: int, site: int, row: int, to: int) -> None:
    add(run, size, site, row, -1)
    add(run, size, site, to, +1)


@inline
def shift(run: LocalRun, size: int, site: int, row: int, target: int) -> None:
    add(run, size, site, row, -1)
    add(run, size, target, row, +1)


@inline
def count(run: LocalRun, size: int, site: int, row: int) -> int:
    return run.words[site * size + (row >> 1)] >> 32 * (row & 1) & _LOW


@inline
def rho_of(words: Words) -> int:
    both = words[0] + words[1] + words[2] + words[3]
    return (both & _LOW) + (both >> 32)


@inline
def pick_row(words: Words, size: int, bits: int) -> int:
    """The row of one of the site's particles, which 64 random bits pick uniformly."""
    place, row = int64(multiply(uint64(bits), uint64(rho_of(words)))[0]), 0
    for k in range(2 * size - 1):
        place -= words[k >> 1] >> 32 * (k & 1) & _LOW
        row += place >= 0
    return row


@inline
def place_of(run: LocalRun, site: int) -> tuple[int, int]:
    """The site's x and lane."""
    lane = int64(quotient(uint64(site), uint64(run.job.length)))
    return site - lane * run.job.length, lane


@inline
def _sum(a: Words, b: Words) -> Words:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inline
def around(run: LocalRun, size: int, site: int, radius: int) -> Words:
    """The sum over a box, which is no larger than the lattice along any way that wraps."""
    if unlikely((radius != 1) | (run.edges[site] != PLAIN)):
        return _around_anywhere(run, int64(size), site, radius)
    total = (0, 0, 0, 0)
    for middle in (site - run.job.length, site, site + run.job.length):
        for dx in range(3):
            total = _sum(total, load(run, size, middle + dx - 1))
    return total


@part
def _around_anywhere(run: LocalRun, size: int, site: int, radius: int) -> Words:
    never_inline()
    job, total = run.job, (0, 0, 0, 0)
    (x, lane), length, lanes = place_of(run, site), job.length, job.lanes
    across = radius * (lanes > 1)
    for j in range(lane - across, lane + across + 1):
        there = j + job.wraps[1] * lanes * (int64(j < 0) - int64(j >= lanes))
        for i in range(x - radius, x + radius + 1):
            here = i + job.wraps[0] * length * (int64(i < 0) - int64(i >= length))
            if 0 <= here < length and 0 <= there < lanes:
                total = _sum(total, load(run, size, there * length + here))
    return total
