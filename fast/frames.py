"""The kernel that takes replicas from frame to frame and records them, without Python."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fast import heap, sequential, site_clocks, streams, thinning
from fast.geometry import STEPS, first_site, neighbour
from fast.jit import kernel, part
from fast.machine import pointer
from fast.records import Items
from fast.state import (
    HEAP,
    SEQUENTIAL,
    SITE_CLOCKS,
    THINNING,
    Job,
    Queue,
    Replica,
    Run,
    place,
    unpack,
)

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


@kernel
def record(jobs: Items[Job], arrays: Arrays, out: Frames, first: int, end: int) -> bool:
    """Work for a while towards frame `end`. Say whether all replicas have recorded up to it.

    Frame `first` goes into row 0 of `out`.
    """
    job = jobs[0]
    job.work = 0
    for k in range(len(arrays.replicas)):
        replica: Replica = arrays.replicas[k]
        words, positions = first_site(arrays.words[k]), pointer(arrays.positions[k])
        run = Run(job, replica, words, positions, pointer(arrays.clocks[k]))
        due, order = pointer(arrays.due[k]), pointer(arrays.heap[k])
        queue = Queue(arrays.particles[k], due, order, pointer(arrays.first[k]))
        while replica.frame < end:
            if job.fault or job.work > _WORK_PER_CALL:
                return False
            job.work += 16
            if replica.algorithm == NOT_STARTED:
                _start(run, queue)
            elif _advance(run, queue) and not job.fault:
                row = replica.frame - first
                if out.rho.size:
                    _record_profile(run, pointer(out.rho[k, row]), 1)
                if out.m.size:
                    _record_profile(run, pointer(out.m[k, row]), -1)
                if out.magnetization.size:
                    out.magnetization[k, row] = _magnetization(run)
                if out.aster_fraction.size:
                    out.aster_fraction[k, row] = _aster_fraction(run)
                job.work += job.geometry.sites // 2
                replica.frame, replica.left = replica.frame + 1, job.every
    return True


@part
def _start(run: Run, queue: Queue) -> None:
    """Begin from the words. A replica that is taken up again may have sites that are behind."""
    job, replica, particle = run.job, run.replica, 0
    streams.seed(replica.stream, job.key, replica.number)
    for site in range(job.geometry.sites):
        particle = place(run, site, particle)
    job.work += job.particles + job.geometry.sites
    replica.algorithm = SITE_CLOCKS if replica.behind else job.algorithm
    if replica.algorithm == THINNING:
        thinning.start(run)
    elif replica.algorithm == SITE_CLOCKS:
        site_clocks.start(run)
    elif replica.algorithm == HEAP:
        heap.start(run, queue)


@part
def _advance(run: Run, queue: Queue) -> bool:
    if run.replica.algorithm == THINNING:
        return thinning.advance(run)
    if run.replica.algorithm == SITE_CLOCKS:
        return site_clocks.advance(run)
    if run.replica.algorithm == SEQUENTIAL:
        return sequential.advance(run)
    return heap.advance(run, queue)


@part
def _record_profile(run: Run, out: Items[int], sign: int) -> None:
    for site in range(run.job.geometry.sites):
        plus, minus = unpack(run.words[site])
        out[site] = plus + sign * minus


@part
def _magnetization(run: Run) -> float:
    total = 0
    for site in range(run.job.geometry.sites):
        total += run.words[site]
    plus, minus = unpack(total)
    return (plus - minus) / max(run.job.particles, 1)


@part
def _aster_fraction(run: Run) -> float:
    """The share of particles on sites with over 2ρ₀, next to another such of opposite sign."""
    geometry, particles, total = run.job.geometry, run.job.particles, 0
    dense = 2 * particles // geometry.sites
    for site in range(geometry.sites):
        plus, minus = unpack(run.words[site])
        if plus + minus > dense:
            for step in STEPS:
                other_plus, other_minus = unpack(run.words[neighbour(geometry, site, step)])
                opposed = (plus - minus) * (other_plus - other_minus) < 0
                if opposed and other_plus + other_minus > dense:
                    total += plus + minus
                    break
    return total / max(particles, 1)
