"""The memo: what the rule says about a site, in the form that each algorithm needs.

The rule is a C function `rule(fields, n_plus, n_minus, out)`. It writes W₊, W₋ and the spins that
an arriving + and − land with, and returns 0, or else 1 for an error. Kernels get its address, so
they compile once for all rules.

An entry is four words: the site's word as a tag, then

| table | 1 | 2 | 3 |
|---|---|---|---|
| BOUNDED | n₊/ρ | n₊W₊/ρB | (n₊W₊ + n₋W₋)/ρB |
| CLOCKED | n₊/ρ, and TURNS | the share of + in the flips | the mean wait for a flip |
| PLAIN | n₊/ρ, and TURNS | W₊ | W₋ |

Floats are kept as their bits. TURNS is the lowest two bits: whether a + or a − turns on arrival.
"""

import math
from typing import Any

from fast.jit import inline, part
from fast.machine import as_bits, call, float64s, int64s, never_inline, unlikely
from fast.ring import BAD_RULE, SCRATCH_ROWS, fail, scratch, unpack

SLOTS = 2**18
BOUNDED, CLOCKED, PLAIN = TABLES = range(3)
TURNS = 3
MISS_COST = 40  # in events: between the cost of a compiled rule and that of a Python one


@inline
def table(job: Any, kind: int) -> Any:
    return int64s(job.memo + kind * SLOTS * 32)


@inline
def entry(word: int) -> int:
    """Where the entry for this site starts, in any table."""
    return word & (4 * (SLOTS - 1))


@inline
def _ask(job: Any, word: int) -> tuple[int, int, float, float, int]:
    """n₊, n₋, W₊, W₋ and TURNS. After a fault the rates are zero."""
    plus, minus = unpack(word)
    address = scratch(job, SCRATCH_ROWS - 1)
    out = float64s(address)
    job.work += MISS_COST
    answered = not job.fault and call(job.rule, job.fields, plus, minus, address) == 0
    if answered and out[0] >= 0 and out[1] >= 0 and abs(out[2]) == 1 and abs(out[3]) == 1:
        return plus, minus, abs(out[0]), abs(out[1]), (out[2] < 0) + 2 * (out[3] > 0)
    fail(job, BAD_RULE, word)
    return plus, minus, 0.0, 0.0, 0


@inline
def _keep(memo: Any, word: int, share: float, turns: int, second: float, third: float) -> None:
    at = entry(word)
    memo[at], memo[at + 1] = word, as_bits(share) & ~TURNS | turns
    memo[at + 2], memo[at + 3] = as_bits(second), as_bits(third)


@part
def learn_bounded(job: Any, word: int) -> bool:
    """Enter the site into BOUNDED, unless it is hot: its mean flip rate is above the bound."""
    never_inline()
    plus, minus, rate_plus, rate_minus, _ = _ask(job, word)
    rho = max(plus + minus, 1)
    first, both = plus * rate_plus / rho, (plus * rate_plus + minus * rate_minus) / rho
    if both > job.bound or job.fault:
        return False
    scale = 1 / job.bound if both else 0.0
    _keep(table(job, BOUNDED), word, plus / rho, 0, first * scale, both * scale)
    return True


@part
def _learn_clocked(job: Any, word: int) -> None:
    never_inline()
    plus, minus, rate_plus, rate_minus, turns = _ask(job, word)
    largest = max(rate_plus, rate_minus)
    share, wait = 0.0, math.inf
    if largest > 0:
        # Relative to the largest rate nothing overflows, and infinite rates weigh the same.
        first = plus * (1.0 if rate_plus == largest else rate_plus / largest)
        both = first + minus * (1.0 if rate_minus == largest else rate_minus / largest)
        share, wait = first / both, 1 / largest / both
    _keep(table(job, CLOCKED), word, plus / max(plus + minus, 1), turns, share, wait)


@part
def _learn_plain(job: Any, word: int) -> None:
    never_inline()
    plus, minus, rate_plus, rate_minus, turns = _ask(job, word)
    _keep(table(job, PLAIN), word, plus / max(plus + minus, 1), turns, rate_plus, rate_minus)


@inline
def clocked(job: Any, memo: Any, word: int) -> int:
    """The site's entry in `memo`, the CLOCKED table. It is good until the next look-up."""
    if unlikely(memo[entry(word)] != word):
        _learn_clocked(job, word)
    return entry(word)


@inline
def plain(job: Any, memo: Any, word: int) -> int:
    """The site's entry in `memo`, the PLAIN table. It is good until the next look-up."""
    if unlikely(memo[entry(word)] != word):
        _learn_plain(job, word)
    return entry(word)


@inline
def draws_plus(memo: Any, at: int, u: float) -> int:
    """1 if the uniform number `u` picks a + among the site's particles, else 0."""
    return int(as_bits(u) < (memo[at + 1] & ~TURNS))


@inline
def lands_plus(memo: Any, at: int, plus: int) -> int:
    """1 if a particle that arrives as a + (1) or a − (0) lands as a +, else 0."""
    return plus ^ ((memo[at + 1] >> (1 - plus)) & 1)
