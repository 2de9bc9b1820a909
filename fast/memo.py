"""The memo: what the rule says about a site, in the form that each algorithm needs.

Kernels call the rule through a C function pointer, so they compile once for all rules. A site has
one slot in each table. An entry is good until the next look-up, which may take its slot.
"""

import math

from fast.jit import inline, part
from fast.machine import as_bits, call, never_inline, pointer, uint64, unlikely
from fast.state import BAD_RULE, SLOTS, Clocked, Job, Plain, fail
from fast.words import UNIT, unpack

_TURNS = 3  # the lowest two bits of `spins`: whether a + or a − turns on arrival
_MISS_COST = 40  # in events: between the cost of a compiled rule and that of a Python one


@inline
def slot(word: int) -> int:
    return uint64(word) // uint64(UNIT) % uint64(SLOTS)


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
def ask(job: Job, word: int) -> tuple[int, int, float, float, int]:
    """n₊, n₋, W₊, W₋ and `spins`. After a fault the rates are zero."""
    (plus, minus), rule, out = unpack(word), job.rule, job.rule.answer
    spins = as_bits(plus / max(plus + minus, 1)) & ~_TURNS
    job.work += _MISS_COST
    answered = not job.fault and call(rule.function, (rule.fields, plus, minus, pointer(out))) == 0
    if answered and out[0] >= 0 and out[1] >= 0 and abs(out[2]) == 1 and abs(out[3]) == 1:
        return plus, minus, abs(out[0]), abs(out[1]), spins + (out[2] < 0) + 2 * (out[3] > 0)
    fail(job, BAD_RULE, word)
    return plus, minus, 0.0, 0.0, spins


@part
def _learn_clocked(job: Job, word: int) -> None:
    never_inline()
    plus, minus, rate_plus, rate_minus, spins = ask(job, word)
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
    _, _, rate_plus, rate_minus, spins = ask(job, word)
    entry = job.memo.plain[slot(word)]
    entry.word, entry.spins, entry.rates[0], entry.rates[1] = word, spins, rate_minus, rate_plus
