"""The hot loop of thinning. Read `fast.thinning.plain_twin` first.

An attempt takes one random word. Its product with N has the particle in its high half. The low
half is uniform again: it is the u that is compared with the site's row of the memo.
"""

from collections.abc import Callable

from fast import streams
from fast.geometry import GHOST, LEFT, RIGHT, WALL, fetch_around, neighbour
from fast.hop_rule import chance
from fast.jit import inline
from fast.machine import int64, multiply, opaque, pointer, prefetch, uint64, unlikely
from fast.memo import ON_LINE, ON_PLANE, bounded, is_known
from fast.state import CELLS, MINUS, Run, move

_CELL = 2**64 // CELLS
_POSITION, _WORD, _ROW = 48, 20, 6  # how many attempts ahead each is fetched


def hot_loop(
    plane: bool, large: bool, hop_rule: bool, proven: bool
) -> Callable[[Run, int, int], int]:
    """The loop for one case, so that it has no instruction for any other.

    Args:
        large: Whether to fetch ahead. See `fast.lookahead`.
        proven: Whether every state of up to `replica.crowd` particles is in the memo.
    """
    length, each = ON_PLANE if plane else ON_LINE, 2 if hop_rule else 1

    def attempts(run: Run, k: int, size: int) -> int:
        """Go on from attempt k, and return the next k.

        It returns early, with two words in the job, if they may be new to the memo or set a record
        for the crowd. With free hops it makes no calls, so its variables stay in registers.
        """
        job, words, positions = run.job, run.words, run.positions
        bits, table, memo = pointer(job.block.bits), job.attempts, job.memo.bounded
        particles, limit = job.particles, uint64(run.replica.crowd * MINUS)
        particle, u = multiply(bits[each * k], particles)
        site = int64(positions[particle])
        while True:
            if large:
                prefetch(positions, _particle(run, each * (k + _POSITION), particles))
                soon, v = multiply(bits[each * (k + _WORD)], particles)
                fetch_around(words, int64(positions[soon]))
                if plane:
                    way = uint64(table.cells[v // uint64(_CELL)])
                    prefetch(words, positions[soon] + table.reach[way])
                if not proven:
                    word = words[positions[_particle(run, each * (k + _ROW), particles)]]
                    prefetch(pointer(memo), bounded(word, length))
            # Read one attempt early, which shortens that attempt's chain of loads.
            next_particle, next_u = multiply(bits[each * (k + 1)], particles)
            next_site = opaque(positions[next_particle])
            here = there = words[site]
            if not proven and unlikely(not is_known(job, here, length)):
                break
            kind = uint64(table.cells[u // uint64(_CELL)])
            row = uint64(opaque(bounded(here, length) + kind))
            outcome = opaque(opaque(kind + kind) + int64(u < memo[row]))
            outcome = uint64(opaque(outcome + int64(u < memo[row + uint64(1)])))
            if hop_rule and table.step[outcome]:
                outcome *= uint64(_is_allowed(run, site, outcome, bits[each * k + 1]))
            k += 1
            here += table.here[outcome]
            words[site] = here
            # Both possible targets are written: an address known early stalls no later load.
            words[site + LEFT] += table.left[outcome]
            words[site + (table.reach[kind] if plane else RIGHT)] += table.ahead[outcome]
            target = site + table.step[outcome]
            positions[particle], there = target, words[target]
            if unlikely(uint64(there) > limit):
                if there < 0:
                    there, here = _leave_ghost(run, particle, site, outcome), words[site]
                if uint64(there) > limit:
                    break
            if not proven and unlikely(
                not (is_known(job, here, length) and is_known(job, there, length))
            ):
                break
            if unlikely(k == size):
                break
            if unlikely(next_particle == particle):
                next_site = opaque(positions[particle])
            particle, u, site = next_particle, next_u, next_site
        job.last_here, job.last_there = here, there
        return k

    return attempts


@inline
def _particle(run: Run, k: int, particles: int) -> int:
    return int64(multiply(pointer(run.job.block.bits)[k], particles)[0])


@inline
def _is_allowed(run: Run, site: int, outcome: int, bits: int) -> bool:
    step, plus = run.job.attempts.step[outcome], (int64(outcome) >> 1) & 1
    target = neighbour(run.words, site, step)
    return target != WALL and streams.uniform_of(bits) < chance(run, plus, site, step, target)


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
