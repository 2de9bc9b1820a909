"""A clock for each particle, in a heap: the paper's continuous-time algorithm (Appendix A.2).

It is exact. After each event, every particle whose rate changed draws a new time.
"""

import math

from fast import entries, streams
from fast.geometry import WALL, neighbour, step_of
from fast.hop_rule import allows
from fast.jit import inline, part
from fast.machine import int64
from fast.memo import lands_plus, plain
from fast.state import ENDLESS_FLIPS, SLICE, Queue, Run, fail, most_instant_flips, move, way_of
from fast.words import flipped, one, unpack

_NO_RATE = -1.0  # of a particle that must draw a new time


@part
def start(run: Run, queue: Queue) -> None:
    """Give each particle a spin and a clock."""
    number = 0
    for site in range(run.job.geometry.places):
        plus, minus = unpack(max(run.words[site], 0))
        queue.first[site] = -1
        for k in range(plus + minus):
            particle = queue.particles[number]
            particle.plus, queue.due[number], particle.rate = k < plus, 0.0, _NO_RATE
            queue.heap[number] = particle.place = number
            _enter(queue, number, site)
            number += 1
    for site in range(run.job.geometry.places):
        if run.words[site] >= 0:
            _redraw(run, queue, site)


@part
def advance(run: Run, queue: Queue) -> bool:
    """Work for one slice. Say whether the next frame's time was reached."""
    job, replica, words, effort = run.job, run.replica, run.words, 0
    while job.particles and queue.due[queue.heap[0]] < replica.left:
        if effort > SLICE or job.fault:
            return False
        number = queue.heap[0]
        particle = queue.particles[number]
        replica.now, plus = queue.due[number], particle.plus
        site = target = int64(run.positions[number])
        u = streams.uniform(replica.stream) * particle.rate
        if u < job.hops[3]:
            way = way_of(job, u)
            step = step_of(job.geometry, plus, way)
            target = neighbour(words, site, step)
            if target != WALL and allows(run, plus, way, site, target):
                entries.hop(run.book, run, site, target, plus, way)
                words[site] -= one(plus)
                if job.rule.arrivals:
                    plus = lands_plus(plain(job, words[target]).spins, plus)
                words[target] += one(plus)
                _leave(queue, number, site)
                _enter(queue, number, target)
                move(run, number, site, step, target)
            else:
                target = site
        else:
            entries.flip(run.book, run, site, words[site], plus, False)
            words[site], plus = flipped(words[site], plus), 1 - plus
        particle.plus, particle.rate = plus, _NO_RATE
        effort += _redraw(run, queue, target)
        if target != site:
            effort += _redraw(run, queue, site)
    for number in range(job.particles):
        queue.due[number] -= replica.left
    job.work += job.particles // 4
    replica.now = replica.left = 0.0
    return True


@part
def _redraw(run: Run, queue: Queue, site: int) -> int:
    """Do the site's instant flips, and redraw the clocks whose rate changed. Return the effort."""
    job, replica = run.job, run.replica
    entry = plain(job, _settle(run, queue, site))
    effort, number = 4, queue.first[site]
    while number >= 0:
        particle = queue.particles[number]
        rate = job.hops[3] + entry.rates[particle.plus]
        if rate != particle.rate:
            particle.rate = rate
            queue.due[number] = replica.now + streams.exponential(replica.stream) / rate
            _sift(queue, number, job.particles)
        effort, number = effort + 4, particle.following
    job.work += effort
    return effort


@inline
def _settle(run: Run, queue: Queue, site: int) -> int:
    """Flip the particles with infinite rates, until none is left. Return the site's word."""
    word, flips = run.words[site], 0
    while True:
        rates, (plus, minus) = plain(run.job, word).rates, unpack(word)
        plus, minus = plus * (rates[1] == math.inf), minus * (rates[0] == math.inf)
        if plus + minus == 0:
            break
        turning = int64(streams.uniform(run.replica.stream) * (plus + minus) < plus)
        entries.flip(run.book, run, site, word, turning, run.replica.now == 0)
        word = flipped(word, turning)
        flips += 1
        if flips > most_instant_flips(run.job, word):
            fail(run.job, ENDLESS_FLIPS, word)
            break
    if flips:
        # Particles are interchangeable, so only the counts matter, not which of them flipped.
        run.words[site], plus, number = word, unpack(word)[0], queue.first[site]
        while number >= 0:
            particle = queue.particles[number]
            particle.plus, particle.rate = plus > 0, _NO_RATE
            plus, number = plus - 1, particle.following
    return word


@inline
def _sift(queue: Queue, number: int, size: int) -> None:
    heap, particles = queue.heap, queue.particles
    due, at = queue.due[number], particles[number].place
    while at and due < queue.due[heap[(at - 1) >> 1]]:
        heap[at] = heap[(at - 1) >> 1]
        particles[heap[at]].place = at
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and queue.due[heap[child + 1]] < queue.due[heap[child]]:
            child += 1
        if queue.due[heap[child]] >= due:
            break
        heap[at] = heap[child]
        particles[heap[at]].place = at
        at = child
    heap[at], particles[number].place = number, at


@inline
def _enter(queue: Queue, number: int, site: int) -> None:
    particle = queue.particles[number]
    particle.preceding, particle.following = -1, queue.first[site]
    if particle.following >= 0:
        queue.particles[particle.following].preceding = number
    queue.first[site] = number


@inline
def _leave(queue: Queue, number: int, site: int) -> None:
    before, after = queue.particles[number].preceding, queue.particles[number].following
    if before >= 0:
        queue.particles[before].following = after
    else:
        queue.first[site] = after
    if after >= 0:
        queue.particles[after].preceding = before
