"""A hop rule is one more step of thinning: an attempted hop is carried out with its chance.

A compiled rule is asked every time, since pairs of crowded sites are too many to remember. One in
Python has a memo in front of it.
"""

from fast import streams
from fast.geometry import along
from fast.jit import inline, part
from fast.machine import call, never_inline, pointer, uint64, unlikely
from fast.state import BAD_HOP_RULE, SLOTS, Job, Run, fail, one, unpack

_ODD = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # to mix two words


@inline
def allows(run: Run, plus: int, site: int, step: int, target: int) -> bool:
    """Draw whether a + (1) or a − (0) may hop. Free hops take no random number."""
    return not unlikely(run.job.hop_rule.function != 0) or _drawn(run, plus, site, step, target)


@part
def _drawn(run: Run, plus: int, site: int, step: int, target: int) -> bool:
    never_inline()
    return streams.uniform(run.replica.stream) < chance(run, plus, site, step, target)


@inline
def chance(run: Run, plus: int, site: int, step: int, target: int) -> float:
    """That of a hop. After a fault it is zero."""
    job, here, there = run.job, run.words[site], run.words[target]
    if unlikely(target == site):
        there -= one(plus)
    if not job.hop_rule.in_python:
        return _ask(job, plus, along(step), here, there)
    move = 2 * along(step) + plus
    mixed = (uint64(here) * uint64(_ODD[0]) + uint64(there)) * uint64(_ODD[1])
    entry = job.memo.asked[((mixed >> uint64(40)) + uint64(move)) % uint64(SLOTS)]
    if unlikely((entry.here != here) | (entry.there != there) | (entry.move != move)):
        job.work += 1000
        entry.here, entry.there, entry.move = here, there, move
        entry.chance = _ask(job, plus, along(step), here, there)
    return entry.chance


@inline
def _ask(job: Job, plus: int, step: int, here: int, there: int) -> float:
    rule, (a, b), (c, d) = job.hop_rule, unpack(here), unpack(there)
    state = rule.fields, 2 * plus - 1, step, a - b, a + b, c - d, c + d, pointer(rule.answer)
    if unlikely(job.fault != 0 or call(rule.function, state) != 0):
        fail(job, BAD_HOP_RULE, here)
        return 0.0
    return rule.answer[0]
