"""What the loops for a `FlipRule` tell a `fast.books.Book`. Row 0 is spin +, and row 1 spin −."""

import math
from typing import Any

from fast import books, hop_rule
from fast.geometry import BACKWARD, FORWARD, UP, WALL, along, neighbour, step_of
from fast.jit import inline, part
from fast.machine import int64, never_inline, uint64, unlikely
from fast.memo import lands_plus, plain, slot
from fast.state import INSTANT_FLIP, Job, Run, fail
from fast.words import flipped, one, unpack


@inline
def attempt(book: Any, run: Run, site: int, outcome: int) -> None:
    """An attempt of thinning has this outcome. See `fast.state.Attempts`."""
    if book is None:
        return
    plus, way = (outcome & 3) - 1, (outcome >> 2) - 1
    if plus >= 0 and way < 0:
        flip(book, run, site, run.words[site], plus, False)
    elif plus >= 0:
        target = neighbour(run.words, site, step_of(run.job.geometry, plus, way))
        if target != WALL:
            hop(book, run, site, target, plus, way)


@inline
def flip(book: Any, run: Run, site: int, word: int, plus: int, at_zero: bool) -> None:
    """A + (1) or a − (0) is about to flip. Instant flips at t = 0 are part of the start."""
    if book is None:
        return
    book.tally.flips += not (at_zero and run.replica.frame == 0)
    if book.tally.wants_flip_entropy:
        entry = run.job.memo.entropies[2 * slot(word) + uint64(plus)]
        if unlikely(entry.word != word):
            entry.word, entry.of_flip = word, _entropy_of_flip(run.job, word, plus)
        book.tally.flip_entropy += entry.of_flip
    if books.has_tags(book):
        group, n, others = 2 * site + 1 - plus, _count(word, plus), _count(word, 1 - plus)
        books.follow(book, group, n, group ^ 1, others, plus, int64(0), int64(0))


@inline
def hop(book: Any, run: Run, site: int, target: int, plus: int, way: int) -> None:
    """A + (1) or a − (0) is about to hop."""
    if book is None:
        return
    job, here = run.job, run.words[site]
    there = run.words[target] - one(plus) * (target == site)
    book.tally.forward += int64(way == FORWARD) - int64(way == BACKWARD)
    if unlikely(job.hop_rule.python != 0) and book.tally.wants_hop_entropy:
        book.tally.chance_entropy += _entropy_of_chances(job, here, there, plus, way)
    if books.has_tags(book):
        lands = lands_plus(plain(job, there).spins, plus) if job.rule.arrivals else plus
        dx, dlane = along(step_of(job.geometry, plus, way)), int64(way == UP) - int64(way > UP)
        group, to = 2 * site + 1 - plus, 2 * target + 1 - lands
        books.follow(
            book, group, _count(here, plus), to, _count(there, lands), 1 - lands, dx, dlane
        )
    if unlikely(job.rule.arrivals != 0):
        book.tally.flips += lands_plus(plain(job, there).spins, plus) != plus


@inline
def _count(word: int, plus: int) -> int:
    n_plus, n_minus = unpack(word)
    return n_plus if plus else n_minus


@part
def _entropy_of_flip(job: Job, word: int, plus: int) -> float:
    never_inline()
    there = plain(job, word).rates[plus]
    back = plain(job, flipped(word, plus)).rates[1 - plus]
    if max(there, back) == math.inf:
        fail(job, INSTANT_FLIP, word if there == math.inf else flipped(word, plus))
    return books.log_ratio(there, back)


@part
def _entropy_of_chances(job: Job, here: int, there: int, plus: int, way: int) -> float:
    """Ways come in pairs that undo each other."""
    forth = hop_rule.exact_chance(job, plus, way, here, there)
    back = hop_rule.exact_chance(job, plus, way ^ 1, there + one(plus), here - one(plus))
    return 0.0 if forth == back else books.log_ratio(forth, back)
