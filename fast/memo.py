"""The memo: what the rule says about a site, in the form that each algorithm needs.

Kernels call the rule through a C function pointer, so they compile once for all rules. A site has
one slot in each table. An entry is good until the next look-up, which may take its slot.
"""

import math

from fast.jit import inline, part
from fast.machine import as_bits, call, never_inline, pointer, uint64, unlikely
from fast.state import (
    BAD_RULE,
    MINUS,
    PLUS,
    SLOTS,
    UNIT,
    Clocked,
    Job,
    Plain,
    crowd_of,
    fail,
    unpack,
)

_TURNS = 3  # the lowest two bits of `spins`: whether a + or a − turns on arrival
ON_LINE, ON_PLANE = 8, 16  # the length of a row of `bounded`: one cache line, or two


@inline
def slot(word: int) -> int:
    return uint64(word) // uint64(UNIT) % uint64(SLOTS)


@inline
def bounded(word: int, length: int) -> int:
    """Where a site's row starts in thinning's table.

    For each kind of attempt, it has the u below which a + acts, and the u below which either spin
    does. Its last item is the word, inverted so that an empty slot is no site's.
    """
    return (uint64(word) & uint64(UNIT * (SLOTS - 1))) * uint64(length // UNIT)


@inline
def is_known(job: Job, word: int, length: int) -> bool:
    return job.memo.bounded[bounded(word, length) + uint64(length - 1)] == uint64(~word)


@inline
def is_cool(job: Job, word: int) -> bool:
    """Whether a site's mean flip rate is within the bound. Then it is in the `bounded` table."""
    return is_known(job, word, job.attempts.row) or _learn_bounded(job, word)


@part
def prove(job: Job, crowd: int) -> None:
    """Enter all states of up to `crowd` particles in `bounded`, as far as the credit lasts."""
    while job.proven < crowd and job.credit > job.rule.cost * (job.proven + 2):
        rho = job.proven + 1
        job.credit -= job.rule.cost * (rho + 1)
        for word in range(rho * PLUS, rho * MINUS + 1, UNIT):
            if not is_cool(job, word):
                job.provable, job.fault = job.proven, 0  # it counts only if a site gets there
                return
        job.proven = rho


@inline
def clocked(job: Job, word: int) -> Clocked:
    entry = job.memo.clocked[slot(word)]
    if unlikely(entry.word != word):
        _learn_clocked(job, word)
    return entry


@inline
def plain(job: Job, word: int) -> Plain:
    entry = job.memo.plain[slot(word)]
    if unlikely(entry.word != word):
        _learn_plain(job, word)
    return entry


@inline
def below(u: float, chance: float) -> int:
    """1 if u < chance, else 0. Floats from zero up compare like their bits, which is quicker."""
    return int(uint64(as_bits(u)) < uint64(as_bits(chance)))


@inline
def draws_plus(spins: int, u: float) -> int:
    """1 if the uniform number `u` picks a + among a site's particles. `spins` is n₊/ρ, as bits."""
    return int(as_bits(u) < (spins & ~_TURNS))


@inline
def lands_plus(spins: int, plus: int) -> int:
    """1 if a particle that arrives as a + (1) or a − (0) lands as a +, else 0."""
    return plus ^ ((spins >> (1 - plus)) & 1)


@inline
def _ask(job: Job, word: int) -> tuple[int, int, float, float, int]:
    """n₊, n₋, W₊, W₋ and `spins`. After a fault the rates are zero."""
    (plus, minus), rule, out = unpack(word), job.rule, job.rule.answer
    spins = as_bits(plus / max(plus + minus, 1)) & ~_TURNS
    job.work += rule.cost
    answered = not job.fault and call(rule.function, (rule.fields, plus, minus, pointer(out))) == 0
    if answered and out[0] >= 0 and out[1] >= 0 and abs(out[2]) == 1 and abs(out[3]) == 1:
        return plus, minus, abs(out[0]), abs(out[1]), spins + (out[2] < 0) + 2 * (out[3] > 0)
    fail(job, BAD_RULE, word)
    return plus, minus, 0.0, 0.0, spins


@part
def _learn_bounded(job: Job, word: int) -> bool:
    never_inline()
    plus, minus, rate_plus, rate_minus, _ = _ask(job, word)
    rho = max(plus + minus, 1)
    first, both = plus * rate_plus / rho, (plus * rate_plus + minus * rate_minus) / rho
    if both > job.bound or job.fault:
        return False
    attempts, length = job.attempts, job.attempts.row
    row = pointer(job.memo.bounded[bounded(word, length) :])  # type: ignore[index]
    if row[length - 1]:
        job.proven = min(job.proven, crowd_of(~row[length - 1]) - 1)
    scale = attempts.widths[0] / job.bound if both else 0.0
    row[0], row[1], row[length - 1] = uint64(first * scale), uint64(both * scale), ~word
    for kind in range(1, 3 if length == ON_LINE else 5):
        start, width = attempts.starts[kind], attempts.widths[kind]
        row[2 * kind], row[2 * kind + 1] = start + uint64(plus / rho * width), start + uint64(width)
    return True


@part
def _learn_clocked(job: Job, word: int) -> None:
    never_inline()
    plus, minus, rate_plus, rate_minus, spins = _ask(job, word)
    largest, entry = max(rate_plus, rate_minus), job.memo.clocked[slot(word)]
    entry.word, entry.spins, entry.plus_flips, entry.wait = word, spins, 0.0, math.inf
    if largest > 0:
        # Relative to the largest rate nothing overflows, and infinite rates weigh the same.
        first = plus * (1.0 if rate_plus == largest else rate_plus / largest)
        both = first + minus * (1.0 if rate_minus == largest else rate_minus / largest)
        entry.plus_flips, entry.wait = first / both, 1 / largest / both


@part
def _learn_plain(job: Job, word: int) -> None:
    never_inline()
    _, _, rate_plus, rate_minus, spins = _ask(job, word)
    entry = job.memo.plain[slot(word)]
    entry.word, entry.spins, entry.rates[0], entry.rates[1] = word, spins, rate_minus, rate_plus
