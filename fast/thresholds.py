"""What thinning compares an attempt's u with. Two tables give the same thresholds.

`rows` has them ready, for every state up to the fullest site. These states are proven to be within
the bound, so the loop checks nothing. Proving is paid for with a credit that attempts earn: a short
run does little of it. Until then, and where sites are crowded, each state that a site enters is
looked up in `bounded`.
"""

from typing import Any

from fast.jit import inline, part
from fast.machine import int64, multiply, never_inline, uint64, unlikely
from fast.memo import ask, slot
from fast.state import CELLS, Bounded, Job
from fast.words import MINUS, MOST_PROVEN, PLUS, UNIT

ON_LINE, ON_PLANE = 8, 16  # the length of a row: one cache line, or two
_CELL, _WHOLE = 2**64 // CELLS, 2.0**63


@inline
def kind_of(job: Job, u: int) -> int:
    """Twice the kind of attempt."""
    return uint64(job.attempts.cells[u // uint64(_CELL)])


@inline
def row_of(word: int, length: int) -> int:
    """Where the row of a proven state starts. It has the two `thresholds` of each kind."""
    return slot(word) * uint64(length)


@inline
def thresholds(job: Job, entry: Bounded, kind: int) -> tuple[Any, Any]:
    """The u below which a + acts, and that below which either spin does. `kind` is doubled."""
    span = job.attempts.spans[kind // uint64(2)]
    first = _part(entry.plus[uint64(kind != 0)], span.length)
    return span.start + first, span.end + (entry.flips & span.of_flips)


@inline
def _part(share: int, length: int) -> int:
    """That share of an even length. The share 2⁶³ is all of it, exactly."""
    return uint64(2) * multiply(share, length)[0]


@inline
def is_known(job: Job, word: int) -> bool:
    """Whether a site is in `bounded`."""
    return not unlikely(job.memo.bounded[slot(word)].word != word)


@inline
def is_cool(job: Job, word: int) -> bool:
    """Whether a site's mean flip rate is within the bound. Then it is in `bounded`."""
    return is_known(job, word) or _learn(job, word)


@part
def _learn(job: Job, word: int) -> bool:
    never_inline()
    plus, minus, rate_plus, rate_minus, _ = ask(job, word)
    rho = max(plus + minus, 1)
    first, both = plus * rate_plus / rho, (plus * rate_plus + minus * rate_minus) / rho
    if both > job.bound or job.fault:
        return False
    if both:
        first, both = first / job.bound * _WHOLE, both / job.bound * _WHOLE
    entry = job.memo.bounded[slot(word)]
    entry.word, entry.plus[0], entry.plus[1] = word, first, plus / rho * _WHOLE
    entry.flips = _part(uint64(both), job.attempts.spans[0].length)
    return True


@part
def prove(job: Job, crowd: int) -> None:
    """Fill the rows of all states up to somewhat more than this crowd, while the credit lasts."""
    wanted = min(job.particles, crowd * 5 // 4 + 16, MOST_PROVEN) if crowd <= MOST_PROVEN else -1
    while job.proven < wanted and not job.unprovable:
        rho = job.proven + 1
        if job.credit < job.rule.cost * (rho + 1):
            return
        job.credit -= job.rule.cost * (rho + 1)
        for word in range(rho * PLUS, rho * MINUS + 1, UNIT):
            if not is_cool(job, word):
                job.unprovable, job.fault = 1, 0  # a rule's error counts only if a site gets there
                return
            row, entry = int64(row_of(word, job.attempts.row)), job.memo.bounded[slot(word)]
            for kind in range(0, 6 if job.attempts.row == ON_LINE else 10, 2):
                first, second = thresholds(job, entry, uint64(kind))
                job.memo.rows[row + kind], job.memo.rows[row + kind + 1] = first, second
        job.proven = rho
