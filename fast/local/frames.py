"""The kernel that takes the replicas of a local rule from frame to frame, and records them."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fast import books, streams
from fast.books import Book, BookFrames, Books
from fast.compiler.sites import COUNTS
from fast.jit import kernel, part
from fast.local import counts, site_clocks, thinning
from fast.local.state import BLOCKED, LocalArrays, LocalFrames, LocalJob, LocalReplica, LocalRun
from fast.machine import address_of, as_float, int64, pointer, present
from fast.records import Items


@functools.cache
def recorder(size: int, by_site: bool) -> Any:
    """The kernel for sites of so many words, and a rule that goes `by_site` or not."""

    def record(
        jobs: Items[LocalJob],
        arrays: LocalArrays,
        clocks: NDArray[np.float64],
        edges: NDArray[np.uint8],
        out: LocalFrames,
        first: int,
        end: int,
        every: float,
        times: NDArray[np.float64],
        most_work: int,
        kept: Books | None,
        kept_out: BookFrames | None,
    ) -> bool:
        """As `fast.frames.record`. Where a call ends does not alter a trajectory."""
        job = jobs[0]
        job.work = 0
        for k in range(len(arrays.replicas)):
            replica: LocalReplica = arrays.replicas[k]
            words, positions = pointer(arrays.words[k]), pointer(arrays.positions[k])
            book = None if kept is None else Book(kept.tallies[k], kept.tags[k], kept.firsts[k])
            books.begin(present(book))
            rest = pointer(clocks), pointer(edges), present(book)
            run = LocalRun(job, replica, words, positions, *rest)
            job.out[COUNTS] = as_float(address_of(words))
            while replica.frame < end:
                frame = replica.frame
                if job.fault or job.work > most_work:
                    return False
                if not replica.begun:
                    _start(run, int64(size))
                start, span = max(0, frame - 1) * every, every * (frame > 0)
                if len(times):
                    start = times[frame - 1] if frame else 0.0
                    span = times[frame] - start
                if by_site:
                    arrived = site_clocks.advance(run, size, start, span)
                else:
                    arrived = thinning.advance(run, size, start, span)
                if arrived and not job.fault:
                    _record(run, int64(size), out, k, frame - first)
                    job.work += books.record(run.book, kept_out, k, frame - first, job.particles)
                    replica.frame, replica.now = frame + 1, 0.0
        return True

    return kernel(record, f"{size}{by_site}")


@part
def _start(run: LocalRun, size: int) -> None:
    job, particle = run.job, 0
    streams.seed(run.replica.stream, job.key, run.replica.number)
    for site in range(job.length * job.lanes):
        for _ in range(counts.rho_of(counts.load(run, size, site))):
            run.positions[particle] = site
            particle += 1
    run.replica.begun = 1
    job.work += job.particles


@part
def _record(run: LocalRun, size: int, out: LocalFrames, k: int, frame: int) -> None:
    job, along, across, in_asters = run.job, 0, 0, 0
    sites, particles = job.length * job.lanes, max(job.particles, 1)
    for site in range(sites):
        rho, m, sideways = _summed(run, size, site)
        along, across = along + m, across + sideways
        if out.rho.size:
            out.rho[k, frame, site] = rho
        if out.m.size:
            out.m[k, frame, site] = m
        for row in range(job.rows if out.n.size else 0):
            out.n[k, frame, row * sites + site] = counts.count(run, size, site, row)
        if out.aster_fraction.size and rho > job.dense:
            in_asters += rho * _is_opposed(run, size, site, m)
    if out.magnetization.size:
        out.magnetization[k, frame] = along / particles
    if out.polarization.size:
        out.polarization[k, frame] = math.sqrt(along * along + across * across) / particles
    if out.aster_fraction.size:
        out.aster_fraction[k, frame] = in_asters / particles
    if out.displacement.size:
        out.displacement[k, frame] = run.replica.steps / particles
    job.work += sites


@part
def _summed(run: LocalRun, size: int, site: int) -> tuple[int, int, int]:
    """The number of the site's particles, and their net heading along the lanes and across them."""
    rho = along = across = 0
    for row in range(run.job.rows):
        n = counts.count(run, size, site, row)
        along += n * run.job.headings[2 * row]
        across += n * run.job.headings[2 * row + 1]
        rho += n
    return rho, along, across


@part
def _is_opposed(run: LocalRun, size: int, site: int, m: int) -> bool:
    """Whether a next site in the lane has over 2ρ₀ particles, and the other sign of m."""
    job = run.job
    for step in range(2):
        meets = run.edges[site] >> 2 * step & 3
        if meets != BLOCKED:
            rho, other, _ = _summed(run, size, site + job.offsets[4 * step + meets])
            if m * other < 0 and rho > job.dense:
                return True
    return False
