"""A replica's book: its counters, and where its tagged particles are. Both engines keep one.

A loop tells the book of each event just before it happens. The book has random numbers of its own,
so keeping it alters no trajectory. Without one, a loop is compiled with no trace of it.

The n particles of one spin on one site are alike. They are given the seats 0 to n − 1, and an event
is that of the particle on a random seat. A hash table says which seats hold tagged particles.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast import records, streams
from fast.jit import inline, part
from fast.machine import int64, multiply, pointer, uint64
from fast.records import Items
from fast.streams import Stream

SEAT_BITS = 30  # a key is (rows × site + row) × 2³⁰ + seat
_NOBODY = 0  # tags count from 1
_MIX = 0x9E3779B97F4A7C15


class Totals:
    """The sums over all particles since t = 0."""

    stream: Stream
    key: Annotated[Items[np.uint64], 4]
    number: int  # of the stream
    begun: int
    flips: int
    flip_entropy: float
    forward: int  # hops along the particle's heading, less those against it
    chance_entropy: float  # the part of the hops' entropy that comes from a hop rule
    bias: float  # ln[(1 + ε)/(1 − ε)], the entropy of a free hop forward
    wants_flip_entropy: int
    wants_hop_entropy: int


class Tag:
    """A tagged particle."""

    key: int
    following: int  # the next tag with the same hash
    x: int  # neither is wrapped
    lane: int
    row: int  # of its spin


class Book(NamedTuple):
    """That of one replica, at work."""

    tally: Totals
    tags: Items[Tag]
    firsts: Items[int]  # by hash: a tag


class Books(NamedTuple):
    """Those of consecutive replicas, a row for each."""

    tallies: NDArray[Any]
    tags: NDArray[Any]
    firsts: NDArray[np.uint32]


class BookFrames(NamedTuple):
    """Where a book is recorded, over (replica, frame) and then tags. An empty one is skipped."""

    flips: NDArray[np.float64]
    flip_entropy: NDArray[np.float64]
    hop_entropy: NDArray[np.float64]
    tagged_site: NDArray[np.int64]
    tagged_lane: NDArray[np.int64]
    tagged_spin: NDArray[np.int64]
    spins: NDArray[np.int64]  # by row


Kept = tuple[Books, BookFrames] | tuple[None, None]
NO_BOOK_FRAMES = BookFrames._make(
    [np.zeros((0, 0))] * 3 + [np.zeros((0, 0, 0), np.int64)] * 3 + [np.zeros(0, np.int64)]
)


def empty(replicas: int, tagged: int) -> Books:
    """Books with nothing in them. Most of a hash table stays empty, so its chains are short."""
    tags = np.zeros((replicas, tagged + 1), records.dtype(Tag))
    firsts = np.zeros((replicas, tagged and 4 * tagged + 64), np.uint32)
    return Books(records.zeros(Totals, replicas), tags, firsts)


@inline
def begin(book: Any) -> None:
    """Make a book ready for use, if there is one and it is not."""
    if book is None:
        return
    if not book.tally.begun:
        streams.seed(book.tally.stream, book.tally.key, book.tally.number)
        for tag in range(1, len(book.tags)):
            _seat(book, tag, book.tags[tag].key)
        book.tally.begun = 1


@inline
def has_tags(book: Book) -> bool:
    return len(book.firsts) > 0


@inline
def _hash(book: Book, key: int) -> int:
    return multiply(uint64(key) * uint64(_MIX), uint64(len(book.firsts)))[0]


@inline
def _seat(book: Book, tag: int, key: int) -> None:
    at = _hash(book, key)
    book.tags[uint64(tag)].key, book.tags[uint64(tag)].following = key, book.firsts[at]
    book.firsts[at] = tag


@inline
def _unseat(book: Book, key: int) -> int:
    """Take the tag off this seat and return it, if there is one."""
    at, before = _hash(book, key), _NOBODY
    tag = int64(book.firsts[at])
    while tag != _NOBODY and book.tags[uint64(tag)].key != key:
        before, tag = tag, book.tags[uint64(tag)].following
    if tag != _NOBODY and before != _NOBODY:
        book.tags[uint64(before)].following = book.tags[uint64(tag)].following
    elif tag != _NOBODY:
        book.firsts[at] = book.tags[uint64(tag)].following
    return tag


@part
def follow(
    book: Book, group: int, n: int, to: int, n_there: int, row: int, dx: int, dlane: int
) -> None:
    """One of the n particles of a group joins the `n_there` others of the group `to`.

    A group is rows × site + row. The particle takes that step, and has that row afterwards.
    """
    seat = int64(multiply(streams.word(book.tally.stream), uint64(n))[0])
    tag = _unseat(book, (group << SEAT_BITS) + seat)
    last = _unseat(book, (group << SEAT_BITS) + n - 1)
    if last != _NOBODY:
        _seat(book, last, (group << SEAT_BITS) + seat)
    if tag != _NOBODY:
        _seat(book, tag, (to << SEAT_BITS) + n_there)
        moved = book.tags[uint64(tag)]
        moved.x, moved.lane, moved.row = moved.x + dx, moved.lane + dlane, row


@inline
def log_ratio(there: float, back: float) -> float:
    """ln(there / back), also where the ratio is no float."""
    ratio = there / back
    return math.log(ratio) if 1e-300 < ratio < 1e300 else math.log(there) - math.log(back)


@inline
def record(book: Any, out: Any, k: int, frame: int, particles: int) -> int:
    """Write a frame of replica k, if there is a book. Returns the work that it took."""
    if book is None:
        return 0
    tally, each = book.tally, max(particles, 1)
    if out.flips.size:
        out.flips[k, frame] = tally.flips / each
    if out.flip_entropy.size:
        out.flip_entropy[k, frame] = tally.flip_entropy / each
    if out.hop_entropy.size:
        free = tally.forward * tally.bias if tally.forward else 0.0
        out.hop_entropy[k, frame] = (free + tally.chance_entropy) / each
    for j in range(len(book.tags) - 1):
        tag = book.tags[j + 1]
        out.tagged_site[k, frame, j] = tag.x
        out.tagged_spin[k, frame, j] = pointer(out.spins)[tag.row]
        if out.tagged_lane.size:
            out.tagged_lane[k, frame, j] = tag.lane
    return len(book.tags)
