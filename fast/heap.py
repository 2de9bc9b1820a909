"""A clock for each particle, in a heap: the paper's continuous-time algorithm (Appendix A.2).

It is exact. After each event, every particle whose rate changed draws a new time.
"""

import math
from typing import Any, NamedTuple

from numba import int64

from fast import streams
from fast.jit import inline, part
from fast.machine import as_float, float64s, int64s, uint32s
from fast.rates import PLAIN, lands_plus, plain, table
from fast.ring import ENDLESS_FLIPS, MINUS, PLUS, SLICE, fail, most_instant_flips, unpack, wrap


class _Lists(NamedTuple):
    """Arrays over the particles, laid out one after another in the replica's clocks."""

    due: Any
    rate: Any
    plus: Any  # 1 for spin +, 0 for spin −
    heap: Any
    place: Any  # in the heap
    following: Any  # on the same site, or −1
    preceding: Any
    first: Any  # over the sites


def clock_words(sites: int, particles: int) -> int:
    """The size of a replica's clocks."""
    return 7 * particles + sites


@inline
def _lists(job: Any) -> _Lists:
    at, row = job.clocks, 8 * job.particles
    return _Lists(
        float64s(at),
        float64s(at + row),
        int64s(at + 2 * row),
        int64s(at + 3 * row),
        int64s(at + 4 * row),
        int64s(at + 5 * row),
        int64s(at + 6 * row),
        int64s(at + 7 * row),
    )


@part
def start(job: Any, replica: Any) -> None:
    """Give each particle a spin and a clock."""
    lists, particle = _lists(job), 0
    for site in range(job.sites):
        plus, minus = unpack(int64s(job.words)[site])
        lists.first[site] = -1
        for k in range(plus + minus):
            lists.plus[particle], lists.due[particle], lists.rate[particle] = k < plus, 0.0, -1.0
            lists.heap[particle] = lists.place[particle] = particle
            _enter(lists, particle, site)
            particle += 1
    for site in range(job.sites):
        _redraw(job, site, 0.0)


@part
def advance(job: Any, replica: Any) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    lists, words, positions = _lists(job), int64s(job.words), uint32s(job.positions)
    memo, effort = table(job, PLAIN), 0
    while job.particles and lists.due[lists.heap[0]] < replica.left:
        if effort > SLICE or job.fault:
            return False
        particle = lists.heap[0]
        replica.now, plus = lists.due[particle], lists.plus[particle]
        site = target = int64(positions[particle])
        u = streams.uniform(job.stream) * lists.rate[particle]
        words[site] -= PLUS if plus else MINUS
        if u < 2 * job.D:
            target = wrap(site + 2 * (plus ^ int64(u >= job.D * (1 + job.epsilon))) - 1, job.sites)
            if job.arrivals:
                plus = lands_plus(memo, plain(job, memo, words[target]), plus)
            _leave(lists, particle, site)
            _enter(lists, particle, target)
        else:
            plus = 1 - plus
        words[target] += PLUS if plus else MINUS
        lists.plus[particle], lists.rate[particle], positions[particle] = plus, -1.0, target
        effort += _redraw(job, target, replica.now)
        if target != site:
            effort += _redraw(job, site, replica.now)
    for particle in range(job.particles):
        lists.due[particle] -= replica.left
    job.work += job.particles // 4
    replica.now = replica.left = 0.0
    return True


@part
def _redraw(job: Any, site: int, now: float) -> int:
    """Do the site's instant flips, and redraw the clocks whose rate changed. Return the effort."""
    lists, memo = _lists(job), table(job, PLAIN)
    at = plain(job, memo, _settle(job, site))
    effort, particle = 4, lists.first[site]
    while particle >= 0:
        rate = 2 * job.D + as_float(memo[at + 3 - lists.plus[particle]])
        if rate != lists.rate[particle]:
            lists.rate[particle] = rate
            lists.due[particle] = now + streams.exponential(job.stream) / rate
            _sift(lists, particle, job.particles)
        effort, particle = effort + 4, lists.following[particle]
    job.work += effort
    return effort


@inline
def _settle(job: Any, site: int) -> int:
    """Flip the particles with infinite rates, until none is left. Return the site's word."""
    lists, memo, words = _lists(job), table(job, PLAIN), int64s(job.words)
    word, flips = words[site], 0
    while True:
        at = plain(job, memo, word)
        plus, minus = unpack(word)
        plus, minus = (
            plus * (as_float(memo[at + 2]) == math.inf),
            minus * (as_float(memo[at + 3]) == math.inf),
        )
        if plus + minus == 0:
            break
        word += (
            MINUS - PLUS if streams.uniform(job.stream) * (plus + minus) < plus else PLUS - MINUS
        )
        flips += 1
        if flips > most_instant_flips(word):
            fail(job, ENDLESS_FLIPS, word)
            break
    if flips:
        # Particles are interchangeable, so only the counts matter, not which of them flipped.
        words[site], plus, particle = word, unpack(word)[0], lists.first[site]
        while particle >= 0:
            lists.plus[particle], lists.rate[particle] = plus > 0, -1.0
            plus, particle = plus - 1, lists.following[particle]
    return word


@inline
def _sift(lists: _Lists, particle: int, size: int) -> None:
    heap, due, at = lists.heap, lists.due, lists.place[particle]
    while at and due[particle] < due[heap[(at - 1) >> 1]]:
        heap[at] = heap[(at - 1) >> 1]
        lists.place[heap[at]] = at
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and due[heap[child + 1]] < due[heap[child]]:
            child += 1
        if due[heap[child]] >= due[particle]:
            break
        heap[at] = heap[child]
        lists.place[heap[at]] = at
        at = child
    heap[at], lists.place[particle] = particle, at


@inline
def _enter(lists: _Lists, particle: int, site: int) -> None:
    lists.preceding[particle], lists.following[particle] = -1, lists.first[site]
    if lists.first[site] >= 0:
        lists.preceding[lists.first[site]] = particle
    lists.first[site] = particle


@inline
def _leave(lists: _Lists, particle: int, site: int) -> None:
    before, after = lists.preceding[particle], lists.following[particle]
    if before >= 0:
        lists.following[before] = after
    else:
        lists.first[site] = after
    if after >= 0:
        lists.preceding[after] = before
