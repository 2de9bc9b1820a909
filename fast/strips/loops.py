"""The three kernels of a window. They pick the attempts, and thinning's hot loop carries them out.

An attempt is one random word, as in `fast.attempts`. A piece of the lattice draws only the words
of its own particles. The sites of a strip that are marked are those up to some depth from each of
its two sides, with a depth for each column.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast import bands, streams, thinning
from fast.jit import inline, kernel, part
from fast.machine import int64, multiply, pointer, quotient, uint64, unlikely
from fast.records import Items
from fast.state import BLOCK, KINDS, LONG_BLOCK, Job, Replica, Run
from fast.thresholds import kind_of, prove
from fast.words import crowd_of

DOWN, UP, ALONG = range(3)  # the ways in which a particle may stray
Depths = NDArray[np.int32]  # how many rows are marked from one side, in each column


class Deferred:
    """An attempt that waits. A list of them is in the order of time, and ends with one at inf."""

    time: float  # as a share of the window
    word: np.uint64


class LatticePiece:
    """A strip or a border, in one window. Python fills in the fields up to `attempts`."""

    first: int  # the place at which its lowest row starts
    rows: int
    pitch: int  # from a row to the next
    steps: Annotated[Items[int], 8 * KINDS]  # by 4·(doubled kind) and way: 1 if it may go so
    margin: int  # the rows of a border
    first_particle: int
    particles: int
    attempts: int
    overrun: int  # whether a particle may have gone further from it than the margin
    marked: int  # the rows that are marked from its two sides together
    leavers: int  # how many particles may have left it
    replica: Replica  # for its stream, its crowd and its steps


class Scratch(NamedTuple):
    """The arrays that a thread needs for a piece."""

    strayed: NDArray[np.uint8]  # four for each particle: how many hops of each way are deferred
    leavers: NDArray[np.int32]
    listed: NDArray[Any]  # of `Deferred`: the result
    turns: NDArray[np.int64]  # which attempt of a strip each listed one is, and the word of it


class Window(NamedTuple):
    """What all threads work on."""

    pieces: NDArray[Any]
    words: NDArray[np.int64]
    positions: NDArray[np.uint32]
    depths: NDArray[np.int32]  # over (strip, side, column)
    key: NDArray[np.uint64]  # of the streams
    lowest_words: NDArray[np.uint64]  # of those that pick a particle of each piece, and of none


@kernel
def draw_border(jobs: Items[Job], window: Window, scratch: Scratch, number: int) -> int:
    """List all attempts of a border, and mark what its particles may reach in the two strips."""
    job, piece, listed = jobs[0], window.pieces[number], scratch.listed
    below, above = window.depths[number // 2 - 1, 1], window.depths[number // 2, 0]
    _begin(window, number)
    waits, now = job.block.times, 0.0
    for done in range(0, piece.attempts, BLOCK):
        size = min(piece.attempts - done, BLOCK)
        _draw(job, window, number, size)
        streams.fill_exponential(piece.replica.stream, waits, size)
        for k in range(size):
            now += waits[k]
            listed[done + k].time, listed[done + k].word = now, job.block.bits[k]
            particle, u = multiply(job.block.bits[k], job.particles)
            row, column = _place(piece, int64(window.positions[particle]))
            lowest, highest, width = _stray(piece, scratch, int64(particle), row, kind_of(job, u))
            _mark(below, column, width, -lowest)
            _mark(above, column, width, highest + 1 - piece.rows)
    for k in range(uint64(4 * piece.particles)):
        scratch.strayed[k] = 0
    listed[piece.attempts].time = math.inf
    _scale(listed, piece.attempts, now + streams.exponential(piece.replica.stream))
    return piece.attempts + 1


@kernel
def run_strip(jobs: Items[Job], window: Window, scratch: Scratch, number: int) -> tuple[int, int]:
    """Make a strip's attempts, or list them. Return the ends of its lower and its upper list."""
    job, piece, turns = jobs[0], window.pieces[number], pointer(scratch.turns)
    lower, upper = window.depths[number // 2, 0], window.depths[number // 2, 1]
    _begin(window, number)
    words, positions = pointer(window.words), pointer(window.positions)
    run = Run(job, piece.replica, words, positions, pointer(job.block.times), None)
    _prepare(run, piece.attempts)
    from_below, from_above, each = _deepest(lower), _deepest(upper), 1 + (job.hop_rule.python != 0)
    listed = low = 0
    for done in range(0, piece.attempts, LONG_BLOCK):
        k, size = 0, min(piece.attempts - done, LONG_BLOCK)
        _draw(job, window, number, size)
        _add_luck(job, size)
        while k < size and not job.fault:
            word = job.block.bits[each * k]
            particle, u = multiply(word, job.particles)
            row, column = _place(piece, int64(positions[particle]))
            kind = kind_of(job, u)
            down, up, along = _steps(piece, kind)
            is_low = row - down < _marked(lower, column, along)
            if is_low | (piece.rows - 1 - row - up < _marked(upper, column, along)):
                lowest, highest, width = _stray(piece, scratch, int64(particle), row, kind)
                if is_low:
                    from_below = max(from_below, _mark(lower, column, width, highest + 1))
                else:
                    from_above = max(from_above, _mark(upper, column, width, piece.rows - lowest))
                turns[2 * listed], turns[2 * listed + 1] = 2 * (done + k) + is_low, int64(word)
                listed, low, k = listed + 1, low + is_low, k + 1
            else:  # the hot loop goes on until an attempt comes near the marks
                free_rows = max(piece.rows - from_below - from_above - 2, 0)
                job.attempts.free = piece.first + (from_below + 1) * piece.pitch
                job.attempts.free_places = free_rows * piece.pitch
                k = thinning.carry_out(run, k, size)
    piece.marked = from_below + from_above
    _give_times(job, piece, scratch, listed, low)
    return low + 1, listed + 2


@kernel
def finish(
    jobs: Items[Job], window: Window, lists: tuple[Any, Any, Any], number: int, crowd: int
) -> None:
    """Carry out the attempts of three lists in the order of their times, for this border."""
    job, replica, (a, b, c) = jobs[0], window.pieces[number].replica, lists
    words, positions = pointer(window.words), pointer(window.positions)
    run = Run(job, replica, words, positions, pointer(job.block.times), None)
    replica.crowd, attempts, i, j, k = crowd, len(a) + len(b) + len(c) - 3, 0, 0, 0
    _prepare(run, attempts)
    job.attempts.free, job.attempts.free_places = 0, len(window.words)
    for done in range(0, attempts, LONG_BLOCK):
        at, size = 0, min(attempts - done, LONG_BLOCK)
        for place in range(size):
            if b[j].time <= min(a[i].time, c[k].time):
                job.block.bits[place], j = b[j].word, j + 1
            elif a[i].time <= c[k].time:
                job.block.bits[place], i = a[i].word, i + 1
            else:
                job.block.bits[place], k = c[k].word, k + 1
        _add_luck(job, size)
        while at < size and not job.fault:
            at = thinning.carry_out(run, at, size)


@part
def _begin(window: Window, number: int) -> None:
    piece, largest = window.pieces[number], 0
    streams.seed(piece.replica.stream, window.key, number)
    for place in range(uint64(piece.first), uint64(piece.first + piece.rows * piece.pitch)):
        largest = max(largest, window.words[place])
    piece.replica.crowd, piece.leavers = crowd_of(largest), 0


@part
def _give_times(job: Job, piece: LatticePiece, scratch: Scratch, listed: int, low: int) -> None:
    """Make a strip's two lists. Between two listed attempts lies a sum of exponential waits."""
    stream, out, now, last, at_low, at_high = (
        piece.replica.stream,
        scratch.listed,
        0.0,
        -1,
        0,
        low + 1,
    )
    for k in range(listed):
        (turn, is_low), word = divmod(scratch.turns[2 * k], 2), uint64(scratch.turns[2 * k + 1])
        now, last = now + streams.gamma(stream, turn - last), turn
        entry = out[at_high + is_low * (at_low - at_high)]
        entry.time, entry.word, at_low, at_high = now, word, at_low + is_low, at_high + 1 - is_low
        at = 4 * (int64(multiply(word, job.particles)[0]) - piece.first_particle)
        scratch.strayed[at + DOWN] = scratch.strayed[at + UP] = scratch.strayed[at + ALONG] = 0
    out[at_low].time = out[at_high].time = math.inf
    _scale(out, at_high, now + streams.gamma(stream, piece.attempts - last))


@part
def _scale(listed: Items[Deferred], size: int, total: float) -> None:
    """With one more wait to the window's end, the times are those of uniform, sorted numbers."""
    for k in range(size):
        listed[k].time /= total


@part
def _prepare(run: Run, attempts: int) -> None:
    """This thread's tables grow as in `thinning.advance`. They never change a result."""
    job = run.job
    job.credit += attempts
    prove(job, run.replica.crowd)
    if bands.serve(run) and not job.bands_asked:
        job.bands_asked = job.needs_bands = 1


@part
def _draw(job: Job, window: Window, number: int, size: int) -> None:
    streams.fill_bits(window.pieces[number].replica.stream, job.block.bits, size)
    bits, lowest = pointer(job.block.bits), window.lowest_words[number]
    words = window.lowest_words[number + 1] - lowest
    for k in range(size):
        bits[k] = lowest + multiply(bits[k], words)[0]


@part
def _add_luck(job: Job, size: int) -> None:
    """With a hop rule, each word is followed by one that decides whether the hop is allowed."""
    bits = pointer(job.block.bits)
    for k in range(size * (job.hop_rule.python != 0) - 1, -1, -1):
        bits[2 * k], bits[2 * k + 1] = bits[k], streams.mix(bits[k])


@inline
def _place(piece: LatticePiece, site: int) -> tuple[int, int]:
    """Its row and its column. A lane starts with a ghost."""
    row = int64(quotient(uint64(site - piece.first), uint64(piece.pitch)))
    return row, max(site - piece.first - row * piece.pitch - 1, 0)


@inline
def _steps(piece: LatticePiece, kind: int) -> tuple[int, int, int]:
    at = 4 * int64(kind)
    return (
        piece.steps[uint64(at + DOWN)],
        piece.steps[uint64(at + UP)],
        piece.steps[uint64(at + ALONG)],
    )


@inline
def _stray(
    piece: LatticePiece, scratch: Scratch, particle: int, row: int, kind: int
) -> tuple[int, int, int]:
    """Note an attempt that is deferred. Where may its particle then be?

    It is between the two rows that are returned, and up to the third number of columns away.
    """
    strayed, at = pointer(scratch.strayed), 4 * (particle - piece.first_particle)
    down, up, along = _steps(piece, kind)
    down, up = down + int64(strayed[at + DOWN]), up + int64(strayed[at + UP])
    along += int64(strayed[at + ALONG])
    strayed[at + DOWN], strayed[at + UP], strayed[at + ALONG] = down, up, along
    beyond = max(down - row, row + up + 1 - piece.rows)
    if unlikely(beyond > 0):
        scratch.leavers[piece.leavers] = particle
        piece.leavers += 1
        piece.overrun |= beyond > piece.margin
    return row - down, row + up, along


@inline
def _mark(depths: Depths, column: int, width: int, depth: int) -> int:
    """Mark to this depth, in a column and in those up to `width` from it. Return the depth."""
    for each in range(column - width, (column + width + 1) if depth > 0 else column - width):
        at = each % len(depths) if unlikely(uint64(each) >= uint64(len(depths))) else each
        depths[uint64(at)] = max(depths[uint64(at)], depth)
    return depth


@inline
def _marked(depths: Depths, column: int, along: int) -> int:
    """The greatest depth in a column and in those that are `along` from it."""
    before, after = column - along, column + along
    before, after = before + len(depths) * (before < 0), after * (after < len(depths))
    return max(depths[uint64(before)], depths[uint64(after)], depths[uint64(column)])


@inline
def _deepest(depths: Depths) -> int:
    deepest = 0
    for depth in depths:
        deepest = max(deepest, int64(depth))
    return deepest
