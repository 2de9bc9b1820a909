"""A hop rule is one more step of thinning: an attempted hop is carried out with its chance.

Chances are kept in a memo. Its key has only as much of the two sites' words as the compiled rule
reads, so a rule that looks at one density needs few entries.
"""

from fast import streams
from fast.geometry import along
from fast.jit import inline, part
from fast.machine import call, never_inline, pointer, uint64, unlikely
from fast.state import BAD_HOP_RULE, SLOTS, Asked, Job, Run, fail
from fast.words import one, unpack

_ODD = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # to mix two words
_SLOT = 2**64 // SLOTS
_DENSITY = -(2**28)  # two words that agree in these bits have the same ρ


def mask(reads_m: bool, reads_rho: bool) -> int:
    """The bits of a site's word that a chance may depend on."""
    return -1 if reads_m else _DENSITY * reads_rho


@inline
def move_of(plus: int, step: int) -> int:
    """A number from 1 to 6 for a hop's spin and direction. 0 stands for no hop."""
    return 3 + 2 * along(step) + plus


@inline
def allows(run: Run, plus: int, site: int, step: int, target: int) -> bool:
    """Draw whether a + (1) or a − (0) may hop. Free hops take no random number."""
    return not unlikely(run.job.hop_rule.python != 0) or _drawn(run, plus, site, step, target)


@part
def _drawn(run: Run, plus: int, site: int, step: int, target: int) -> bool:
    never_inline()
    there = run.words[target] - one(plus) * (target == site)
    found = chance(run.job, move_of(plus, step), run.words[site], there)
    return streams.uniform(run.replica.stream) < found


@inline
def chance(job: Job, move: int, here: int, there: int) -> float:
    """That of a move between two sites' words. It is 1 for no hop, and 0 after a fault."""
    masks = job.hop_rule.masks[uint64(move)]
    kept_here, kept_there = ~here | masks.here, ~there | masks.there  # no empty slot has these
    mixed = uint64(kept_here) * uint64(_ODD[0]) + uint64(kept_there) * uint64(_ODD[1])
    entry = job.memo.asked[mixed // uint64(_SLOT) + uint64(move)]
    if unlikely(entry.here != kept_here) or unlikely(entry.there != kept_there):
        entry.here, entry.there = kept_here, kept_there
        _learn(job, entry, move, here, there)
    return entry.chance


@part
def _learn(job: Job, entry: Asked, move: int, here: int, there: int) -> None:
    never_inline()
    entry.chance = 1.0
    if not move:
        return
    rule, (a, b), (c, d) = job.hop_rule, unpack(here), unpack(there)
    spin, step = 1 - 2 * (move & 1), ((move - 1) >> 1) - 1
    state = rule.fields, spin, step, a - b, a + b, c - d, c + d, pointer(rule.answer)
    if not rule.compiled or call(rule.compiled, state):
        job.work += 100
        if rule.compiled:
            entry.here = 0  # Python may read more than the key holds
        if job.fault or call(rule.python, state):
            fail(job, BAD_HOP_RULE, here)
            rule.answer[0] = 0.0
    entry.chance = abs(rule.answer[0])
