"""The hot loop of thinning. Read `fast.thinning.plain_twin` first.

An attempt takes one random word. Its product with N has the particle in its high half. The low
half is uniform again: it is the u that is compared with the site's `fast.thresholds`.
"""

from collections.abc import Callable

from fast import entries
from fast.bands import edges_above
from fast.geometry import GHOST, LEFT, RIGHT, WALL, fetch_around
from fast.hop_rule import chance, is_below, slot_for_one_site
from fast.jit import inline
from fast.lookahead import FAR, NEAR
from fast.machine import int64, multiply, opaque, pointer, prefetch, uint64, unlikely
from fast.memo import slot
from fast.state import BANDS, CHECKED, ROWS, Run, move
from fast.thresholds import ON_LINE, ON_PLANE, is_cool, is_known, kind_of, row_of, thresholds
from fast.words import MINUS, PLUS, UNIT, crowd_of

_POSITION, _WORD, _ENTRY = 48, 20, 6  # how many attempts ahead each is fetched
_SOON = 4  # and the word, when the outer cache has it


def hot_loop(
    plane: bool, reach: int, hop_rule: int, source: int, in_strip: bool
) -> Callable[[Run, int, int], int]:
    """The loop for one case, so that it has no instruction for any other.

    Args:
        reach: How far ahead to fetch: `NEAR`, `FAR` or 0. See `fast.lookahead`.
        hop_rule: How many sites it reads, or 0 for free hops. Only `ROWS` goes with 1.
        source: Of the thresholds. `ROWS` if every state of up to `replica.crowd` particles has
            one, `BANDS` if the job has `fast.bands`, and otherwise `CHECKED`.
        in_strip: Whether it stops before an attempt that is outside `Attempts.free`.
    """
    length, each = ON_PLANE if plane else ON_LINE, 2 if hop_rule else 1

    def attempts(run: Run, k: int, size: int) -> int:
        """Go on from attempt k. Return the next k, or minus that if a site has become hot.

        It returns early when a site sets a record for the crowd, or a table has learnt something.
        """
        job, words, positions = run.job, run.words, run.positions
        bits, table, rows = pointer(job.block.bits), job.attempts, job.memo.rows
        particles, limit = job.particles, uint64(run.replica.crowd * MINUS)
        particle, u = multiply(bits[each * k], particles)
        site, next_bits = int64(positions[particle]), bits[each * (k + 1)]
        while True:
            if reach == FAR:
                prefetch(positions, multiply(bits[each * (k + _POSITION)], particles)[0])
                soon, v = multiply(bits[each * (k + _WORD)], particles)
                fetch_around(words, int64(positions[soon]))
                if plane:
                    prefetch(words, positions[soon] + table.reach[kind_of(job, v)])
                if source == CHECKED:
                    word = words[positions[multiply(bits[each * (k + _ENTRY)], particles)[0]]]
                    prefetch(pointer(job.memo.bounded), slot(word - UNIT))
                    prefetch(pointer(job.memo.bounded), slot(word + UNIT))
                    prefetch(pointer(job.memo.bounded), slot(word - PLUS))
            elif reach == NEAR:
                prefetch(words, positions[multiply(bits[each * (k + _SOON)], particles)[0]])
            # A load may wait for the addresses of all earlier stores, so these are read early.
            next_particle, next_u = multiply(next_bits, particles)
            next_site = opaque(positions[next_particle])
            next_bits = uint64(opaque(int64(bits[each * (k + 2)])))
            here, kind = words[site], kind_of(job, u)
            edges = edges_above(job, here, length, kind, u) if source == BANDS else 1
            if source == ROWS:
                row = uint64(opaque(row_of(here, length) + kind))
                outcome = _outcome(kind, u, (rows[row], rows[row + uint64(1)]))
            elif source == BANDS and not unlikely(edges & 1 != 0):
                outcome = int64(kind + kind) + (edges >> 1)
            elif not is_known(job, here):
                # It is cool unless the rule fails. A call inside the loop would cost it registers.
                return k if is_cool(job, here) else -k - 1
            else:
                outcome = _outcome(kind, u, thresholds(job, job.memo.bounded[slot(here)], kind))
            if hop_rule:
                there = words[site + table.step[uint64(outcome)]]
                if unlikely(there < 0):
                    outcome, there = _beyond_ghost(run, site, outcome, there)
                if hop_rule == 1:
                    at = slot_for_one_site(job, uint64(outcome), here, there)
                    if unlikely(job.memo.chances[at] == 0):
                        job.memo.chances[at] = chance(job, uint64(outcome), here, there)
                        return k
                    outcome &= is_below(bits[each * k + 1], job.memo.chances[at])
                else:
                    outcome &= is_below(
                        bits[each * k + 1], chance(job, uint64(outcome), here, there)
                    )
            entries.attempt(run.book, run, site, outcome)
            k, effect = k + 1, uint64(outcome)
            words[site] = here + table.here[effect]
            # Both possible targets are written: an address known early stalls no later load.
            words[site + LEFT] += table.left[effect]
            words[site + (table.reach[kind] if plane else RIGHT)] += table.ahead[effect]
            target = site + table.step[effect]
            positions[particle], there = target, words[target]
            if unlikely(uint64(there) > limit):
                if there < 0:
                    there = _leave_ghost(run, particle, site, effect)
                if uint64(there) > limit:
                    break
            if source == CHECKED and unlikely(
                not (is_cool(job, there) and is_cool(job, words[site]))
            ):
                return -k
            if unlikely(k == size):
                return k
            if unlikely(next_particle == particle):
                next_site = opaque(positions[particle])
            if in_strip and unlikely(uint64(next_site - table.free) >= uint64(table.free_places)):
                return k
            particle, u, site = next_particle, next_u, next_site
        run.replica.crowd = crowd_of(there)
        return k if is_cool(job, there) and is_cool(job, words[site]) else -k

    return attempts


@inline
def _outcome(kind: int, u: int, pair: tuple[int, int]) -> int:
    return opaque(opaque(opaque(kind + kind) + int64(u < pair[0])) + int64(u < pair[1]))


@inline
def _beyond_ghost(run: Run, site: int, outcome: int, ghost: int) -> tuple[int, int]:
    """The outcome, which at a wall is none, and the target's word without the particle."""
    target = ghost - GHOST
    if target == WALL:
        return 0, 0
    return outcome, run.words[target] + run.job.attempts.here[uint64(outcome)] * (target == site)


@inline
def _leave_ghost(run: Run, particle: int, site: int, outcome: int) -> int:
    """Take the particle to the site that the ghost stands for, and return that site's word."""
    words, step, one = run.words, run.job.attempts.step[outcome], -run.job.attempts.here[outcome]
    words[site + step] -= one
    target = words[site + step] - GHOST
    if target == WALL:
        target, step = site, 0
    words[target] += one
    move(run, particle, site, step, target)
    return words[target]
