"""The kernel that takes replicas from frame to frame and records them, without Python."""

from typing import Any

from fast import heap, sequential, site_clocks, streams, thinning
from fast.jit import kernel, part
from fast.machine import int64s
from fast.ring import HEAP, SEQUENTIAL, SITE_CLOCKS, THINNING, list_positions, unpack, wrap

_WORK_PER_CALL = 2**22  # some tens of milliseconds. Where a call ends does not alter a trajectory.
NOT_STARTED = -1


@kernel
def run(
    jobs: Any,
    replicas: Any,
    words: Any,
    positions: Any,
    clocks: Any,
    first_replica: int,
    first_frame: int,
    end_frame: int,
    rho: Any,
    m: Any,
    magnetization: Any,
    aster_fraction: Any,
) -> bool:
    """Work for a while towards `end_frame`. Say whether all replicas have recorded up to it.

    The last four arrays receive the frames from `first_frame` on. An empty one is not recorded.
    """
    job = jobs[0]
    job.work = 0
    for k in range(len(replicas)):
        replica = replicas[k]
        job.stream = replicas.ctypes.data + k * replicas.itemsize
        job.words, job.positions = words[k, 1:].ctypes.data, positions[k].ctypes.data
        job.clocks = clocks[k].ctypes.data
        while replica.frame < end_frame:
            if job.fault or job.work > _WORK_PER_CALL:
                return False
            job.work += 16
            if replica.frame == NOT_STARTED:
                _start(job, replica, first_replica + k)
            elif _advance(job, replica) and not job.fault:
                row = replica.frame - first_frame
                if rho.size:
                    _record_profile(job, rho[k, row], 1)
                if m.size:
                    _record_profile(job, m[k, row], -1)
                if magnetization.size:
                    magnetization[k, row] = _magnetization(job)
                if aster_fraction.size:
                    aster_fraction[k, row] = _aster_fraction(job)
                job.work += job.sites // 2
                replica.frame, replica.left = replica.frame + 1, job.every
    return True


@part
def _start(job: Any, replica: Any, number: int) -> None:
    streams.seed(job.stream, job.key, number)
    list_positions(job)
    job.work += job.particles + job.sites
    replica.algorithm, replica.frame, replica.left = job.algorithm, 0, 0.0
    if job.algorithm == THINNING:
        thinning.start(job, replica)
    elif job.algorithm == SITE_CLOCKS:
        site_clocks.start(job, replica)
    elif job.algorithm == HEAP:
        heap.start(job, replica)


@part
def _advance(job: Any, replica: Any) -> bool:
    if replica.algorithm == THINNING:
        return thinning.advance(job, replica)
    if replica.algorithm == SITE_CLOCKS:
        return site_clocks.advance(job, replica)
    if replica.algorithm == SEQUENTIAL:
        return sequential.advance(job, replica)
    return heap.advance(job, replica)


@part
def _record_profile(job: Any, out: Any, sign: int) -> None:
    words = int64s(job.words)
    for site in range(job.sites):
        plus, minus = unpack(words[site])
        out[site] = plus + sign * minus


@part
def _magnetization(job: Any) -> float:
    words, total = int64s(job.words), 0
    for site in range(job.sites):
        total += words[site]
    plus, minus = unpack(total)
    return (plus - minus) / max(job.particles, 1)


@part
def _aster_fraction(job: Any) -> float:
    """The share of particles on sites with over 2ρ₀, next to another such of opposite sign."""
    words, dense, total = int64s(job.words), 2 * job.particles // job.sites, 0
    for site in range(job.sites):
        plus, minus = unpack(words[site])
        if plus + minus > dense:
            for step in (-1, 1):
                other_plus, other_minus = unpack(words[wrap(site + step, job.sites)])
                opposed = (plus - minus) * (other_plus - other_minus) < 0
                if opposed and other_plus + other_minus > dense:
                    total += plus + minus
                    break
    return total / max(job.particles, 1)
