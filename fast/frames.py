"""The kernel that takes replicas from frame to frame and records them, without Python."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast import books, streams
from fast.books import Book, BookFrames, Books
from fast.geometry import LEFT, RIGHT, WALL, lane_start, neighbour
from fast.jit import kernel, part
from fast.machine import call, int64, pointer, present
from fast.records import Items
from fast.state import SITE_CLOCKS, Job, Queue, Replica, Run, place
from fast.words import crowd_of, unpack

_WORK_PER_CALL = 2**22  # some tens of milliseconds. Where a call ends does not alter a trajectory.
NOT_STARTED = -1  # as a replica's algorithm


class Arrays(NamedTuple):
    """The whole state of consecutive replicas, a row for each. See `Run` and `Queue`."""

    replicas: NDArray[Any]
    words: NDArray[np.int64]
    positions: NDArray[np.uint32]
    clocks: NDArray[np.float64]
    particles: NDArray[Any]
    due: NDArray[np.float64]
    heap: NDArray[np.int64]
    first: NDArray[np.int64]


class Frames(NamedTuple):
    """Where the kernel records, over (replica, frame) and then sites. An empty one is skipped."""

    rho: NDArray[np.int64]
    m: NDArray[np.int64]
    magnetization: NDArray[np.float64]
    aster_fraction: NDArray[np.float64]
    displacement: NDArray[np.float64]


@kernel
def record(
    jobs: Items[Job],
    arrays: Arrays,
    out: Frames,
    first: int,
    end: int,
    every: float,
    times: NDArray[np.float64],
    kept: Books | None,
    kept_out: BookFrames | None,
) -> bool:
    """Work for a while towards frame `end`. Say whether all replicas have recorded up to it.

    Frame `first` goes into row 0 of `out`. Frames are at `times`, or if that is empty, `every`
    apart. It also returns if Python has yet to supply a replica's algorithm, or bands.
    """
    job = jobs[0]
    job.work = 0
    for k in range(len(arrays.replicas)):
        replica: Replica = arrays.replicas[k]
        words, positions = pointer(arrays.words[k]), pointer(arrays.positions[k])
        book = None if kept is None else Book(kept.tallies[k], kept.tags[k], kept.firsts[k])
        books.begin(present(book))
        run = Run(job, replica, words, positions, pointer(arrays.clocks[k]), present(book))
        due, order = pointer(arrays.due[k]), pointer(arrays.heap[k])
        queue = Queue(arrays.particles[k], due, order, pointer(arrays.first[k]))
        while replica.frame < end:
            frame = replica.frame
            if replica.algorithm == NOT_STARTED:
                _start(run)
            advance = job.loops.algorithms[replica.algorithm]
            if job.fault or job.needs_bands or job.work > _WORK_PER_CALL or not advance:
                return False
            job.work += 16
            if math.isnan(replica.left):
                replica.left = every * (frame > 0)
                if len(times):
                    replica.left = times[frame] - (times[frame - 1] if frame else 0.0)
            if call(advance, (run, queue)) and not job.fault:
                row = frame - first
                if out.rho.size:
                    _record_profile(run, pointer(out.rho[k, row]), int64(+1))
                if out.m.size:
                    _record_profile(run, pointer(out.m[k, row]), int64(-1))
                if out.magnetization.size:
                    out.magnetization[k, row] = _magnetization(run)
                if out.aster_fraction.size:
                    out.aster_fraction[k, row] = _aster_fraction(run)
                if out.displacement.size:
                    steps = replica.steps + _coordinates(run)
                    out.displacement[k, row] = steps / max(job.particles, 1)
                job.work += books.record(run.book, kept_out, k, row, job.particles)
                job.work += job.geometry.sites // 2
                replica.frame, replica.left = frame + 1, math.nan
    return True


@part
def _start(run: Run) -> None:
    """Begin from the words. A replica that is taken up again may have sites that are behind."""
    job, replica, particle = run.job, run.replica, int64(0)
    streams.seed(replica.stream, job.key, replica.number)
    for site in range(job.geometry.places):
        if run.words[site] > 0:
            particle = place(run, site, particle)
    job.work += job.particles + job.geometry.sites
    replica.steps -= _coordinates(run)
    replica.algorithm = SITE_CLOCKS if replica.behind else job.algorithm


@part
def _record_profile(run: Run, out: Items[int], sign: int) -> None:
    geometry = run.job.geometry
    for lane in range(geometry.lanes):
        for x in range(geometry.length):
            plus, minus = unpack(max(run.words[lane_start(geometry, lane) + x], 0))
            out[lane * geometry.length + x] = plus + sign * minus


@part
def _coordinates(run: Run) -> int:
    """The sum over all particles of where they are along their lane."""
    geometry, total = run.job.geometry, 0
    for lane in range(geometry.lanes):
        for x in range(geometry.length):
            total += x * crowd_of(max(run.words[lane_start(geometry, lane) + x], 0))
    return total


@part
def _magnetization(run: Run) -> float:
    total = int64(0)
    for site in range(run.job.geometry.places):
        total += max(run.words[site], 0)
    plus, minus = unpack(total)
    return (plus - minus) / max(run.job.particles, 1)


@part
def _aster_fraction(run: Run) -> float:
    """The share of particles on sites with over 2ρ₀, beside another such of opposite sign."""
    geometry, words, particles, total = run.job.geometry, run.words, run.job.particles, 0
    dense = 2 * particles // geometry.free_sites
    for site in range(geometry.places):
        plus, minus = unpack(max(words[site], 0))
        if plus + minus > dense:
            for step in (LEFT, RIGHT):
                other = neighbour(words, site, step)
                other_plus, other_minus = unpack(words[other] * (other != WALL))
                opposed = (plus - minus) * (other_plus - other_minus) < 0
                if opposed and other_plus + other_minus > dense:
                    total += plus + minus
                    break
    return total / max(particles, 1)
