"""A hop rule is one more step of thinning: an attempted hop is carried out with its chance.

Chances are kept in a memo, as the random word below which the hop happens. Its key has only as much
of the two sites' words as the compiled rule reads, so a rule of one density needs few entries.
If the rule reads one site alone, proven states have a quicker table that needs no key. If it is
compiled and reads both, crowded sites have too many pairs of states to keep, and ask it each time.
"""

from typing import Any

import numpy as np

from fast import streams
from fast.geometry import along, step_of
from fast.jit import inline, part
from fast.machine import call, int64, never_inline, opaque, pointer, uint64, unlikely
from fast.state import BAD_HOP_RULE, HOP_SLOTS, SLOTS, Job, Run, fail
from fast.words import UNIT, one, unpack

_SLOT, _ALWAYS = 2**64 // HOP_SLOTS, 2**64 - 1
_CROWDED = -(2**37)  # a word of 32 particles or more has one of these bits
_SIGN = -(2**63)  # it is set in every key, so that no empty slot matches


def tables(reads: tuple[bool, ...], compiled: bool) -> tuple[Any, ...]:
    """Those of a `CHopRule`, by whether it reads m, ρ, and the same of the target."""
    # Hops up and down are one move, since a rule cannot tell them apart. Move 0 is no hop.
    moves = np.array([(0, *each, 0) for each in [(0, 0), (1, 2), (3, 4), (5, 6), (5, 6)]]).ravel()
    sites = reads[:2], reads[2:]
    ignored = [np.where(moves, ignores(*site), -1) for site in sites]
    kept = [(moves > 0) * any(site) * UNIT * (SLOTS - 1) for site in sites]
    crowded = (moves > 0) * (compiled and all(map(any, sites)) and any(reads[::2])) * _CROWDED
    mix = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9
    return moves, *ignored, crowded, mix, *kept, moves * UNIT * SLOTS


def ignores(reads_m: bool, reads_rho: bool) -> int:
    """The bits of a site's word that do not matter. All but the lowest 28 tell ρ."""
    return _SIGN if reads_m else _SIGN + 2**28 - 1 if reads_rho else -1


@inline
def allows(run: Run, plus: int, way: int, site: int, target: int) -> bool:
    """Draw whether a + (1) or a − (0) may hop. Free hops take no random number."""
    draw = run.job.loops.hop_rule
    return not unlikely(draw != 0) or call(draw, (run, plus, way, site, target)) != 0


def drawn(run: Run, plus: int, way: int, site: int, target: int) -> int:
    """What `allows` calls. It is compiled by itself, and only for a run that has a hop rule."""
    there = run.words[target] - one(plus) * (target == site)
    limit = chance(run.job, uint64(4 * (1 + way) + 1 + plus), run.words[site], there)
    return is_below(streams.word(run.replica.stream), limit)


@inline
def is_below(bits: Any, limit: Any) -> int:
    """All ones if a random word allows the hop, else 0. A chance of zero has the limit 1."""
    return opaque(-int64((bits | uint64(1)) < limit))


@inline
def slot_for_one_site(job: Job, outcome: int, here: int, there: int) -> int:
    """Where `Memo.chances` has the limit, or 0 if it is not yet known."""
    rule = job.hop_rule
    kept = here & rule.kept_here[outcome] | there & rule.kept_there[outcome]
    return uint64(kept + rule.start[outcome]) // uint64(UNIT)


@inline
def chance(job: Job, outcome: int, here: int, there: int) -> Any:
    """The limit for an outcome of `Attempts`, between two sites' words."""
    if (here | there) & job.hop_rule.crowded[outcome] and _ask(job, outcome, here, there, False):
        return _limit(job.hop_rule.answer[0])
    entry, (a, b) = (
        job.memo.asked[_slot(job, outcome, here, there)],
        _key(job, outcome, here, there),
    )
    if unlikely(entry.here != a) or unlikely(entry.there != b):
        return _learn(job, outcome, here, there)
    return entry.limit


@part
def exact_chance(job: Job, plus: int, way: int, here: int, there: int) -> float:
    """The chance itself. A small limit has too few digits, so the rule is asked again."""
    outcome = uint64(4 * (1 + way) + 1 + plus)
    limit = chance(job, outcome, here, there)
    if limit >= uint64(2**40) or job.fault:
        return limit / 2.0**64
    if not (job.hop_rule.compiled and _ask(job, outcome, here, there, False)):
        _ask(job, outcome, here, there, True)
    return job.hop_rule.answer[0]


@inline
def _key(job: Job, outcome: int, here: int, there: int) -> tuple[int, int]:
    return here | job.hop_rule.ignored_here[outcome], there | job.hop_rule.ignored_there[outcome]


@inline
def _slot(job: Job, outcome: int, here: int, there: int) -> int:
    rule, (a, b) = job.hop_rule, _key(job, outcome, here, there)
    mixed = uint64(a) * rule.mix[0] + uint64(b) * rule.mix[1]
    return uint64(opaque(mixed // uint64(_SLOT) + uint64(rule.move[outcome])))


@inline
def _ask(job: Job, outcome: int, here: int, there: int, python: bool) -> bool:
    """Whether the rule, or its compiled copy, has given an answer."""
    rule, way, plus = job.hop_rule, int64(outcome) // 4 - 1, int64(outcome) % 4 - 1
    (a, b), (c, d), step = unpack(here), unpack(there), along(step_of(job.geometry, plus, way))
    state = rule.fields, 2 * plus - 1, step, a - b, a + b, c - d, c + d, pointer(rule.answer)
    return call(rule.python if python else rule.compiled, state) == 0


@inline
def _limit(chance: float) -> Any:
    return np.uint64(max(chance * 2.0**64, 1.0)) if chance < 1 else np.uint64(_ALWAYS)


@part
def _learn(job: Job, outcome: int, here: int, there: int) -> Any:
    """What is no hop is allowed. After a fault, no hop is."""
    never_inline()
    rule = job.hop_rule
    rule.answer[0] = 1.0
    if rule.move[outcome] and not (rule.compiled and _ask(job, outcome, here, there, False)):
        job.work += 100
        if rule.ignored_here[outcome] != _SIGN or rule.ignored_there[outcome] != _SIGN:
            # Python may read what the copy does not. From now on, keys are whole words.
            rule.ignored_here[outcome] = rule.ignored_there[outcome] = _SIGN
            job.proven, job.unprovable = -1, 1
        if job.fault or not _ask(job, outcome, here, there, True):
            fail(job, BAD_HOP_RULE, here)
            rule.answer[0] = 0.0
    entry = job.memo.asked[_slot(job, outcome, here, there)]
    entry.here, entry.there = _key(job, outcome, here, there)
    entry.limit = _limit(rule.answer[0])
    return entry.limit
