"""How long the homogeneous ordered state lasts."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from aim_agents import checks
from aim_agents.analysis.averages import mean_of_frames
from aim_agents.analysis.error_bars import widening
from aim_agents.analysis.estimates import Estimate
from aim_agents.progress import progress_bar
from aim_agents.running import plans
from aim_agents.running.threads import Crew, Task
from aim_agents.simulation import stream
from aim_agents.system import System, require_ring

_PIECE_WORK = 5e5  # particles × time. A few milliseconds: the most that a run goes on for too long
_PIECE_VALUES = 2**18
_MANY = 20  # lifetimes. The scatter of fewer is often far too small, so an exponential's is taken.


def ordered_lifetime(
    system: System,
    until: float,
    every: float = 1.0,
    *,
    replicas: int = 100,
    seed: int | None = None,
    nucleus: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """t*: the time from the state `"ordered"` until a counter-flock has formed. Runs stop there.

    A counter-flock is a stretch of the ring whose m adds up to −`nucleus` or less. A threshold on
    the total magnetization would add the time to cross the ring, which grows with L.

    Args:
        system: What to simulate: a ring.
        until: A replica that is still ordered at this time is censored.
        every: The time between looks.
        replicas: The number of runs.
        seed: As in `simulate`, like `workers` and `progress`.
        nucleus: A number of particles. The default is 20ρ₀, about four times the δm* of
            `theory.critical_fluctuation`, or N/4 if that is less.

    Returns:
        Over `replica`: `lifetime`, and `ended`, which is False where that is only a lower bound.
        `mean_lifetime` is the total time over the number that ended, with its `error`. Both are NaN
        if none ended. If some are censored, both hold for an exponential law only, and a warning
        says when the lifetimes speak against one. Under 20 replicas also get that law's error.
    """
    count = checks.whole("replicas", replicas, low=1)
    plan = plans.make(system, until, every, seed=seed, replicas=count, initial="ordered")
    require_ring(system, "ordered_lifetime")
    if not system.particles:
        raise ValueError(f"An ordered state needs particles, got density = {system.density:g}")
    default = min(20 * system.density, system.particles / 4)
    size = default if nucleus is None else checks.positive("nucleus", nucleus)
    checks.fits_in_memory(17 * count, f"Keeping {count:,} lifetimes", "Lower `replicas`.")
    frames = min(_PIECE_WORK / (system.particles * plan.every), _PIECE_VALUES / system.sites)
    lifetime, ended, done = np.zeros(count), np.zeros(count, bool), np.zeros(count, bool)

    def pieces(k: int) -> Iterator[xr.Dataset]:
        own_seed = int(plan.child(2, k).generate_state(1, np.uint64)[0])
        options: dict[str, Any] = {"seed": own_seed, "initial": "ordered", "record": ["m"]}
        return stream(system, plan.until, plan.every, frames=math.ceil(frames), **options)

    def watch(k: int, run: Iterator[xr.Dataset]) -> Task:
        for piece in run:
            over = np.flatnonzero(_lowest_sum(piece["m"].values) <= -size)
            lifetime[k], ended[k] = piece["time"].values[over[0] if over.size else -1], over.size
            if ended[k]:
                break
            yield
        done[k] = True

    first = pieces(0)  # on this thread, where the rule is compiled and may warn
    tasks = (watch(k, pieces(k) if k else first) for k in range(count))
    crew = Crew(min(count, plans.checked_workers(workers)), cancel=lambda: None)
    with progress_bar(progress, "Waiting for the order to end") as report:
        crew.run(tasks, tick=lambda: bool(report(float(done.mean()))))
    mean = _mean(lifetime, ended, plan.every)
    return xr.Dataset(
        {
            "lifetime": ("replica", lifetime),
            "ended": ("replica", ended),
            "mean_lifetime": mean.value,
            "error": mean.error,
        },
        {"replica": np.arange(count)},
        plan.attrs | {"nucleus": size},
    )


def _mean(lifetime: NDArray[Any], ended: NDArray[np.bool_], every: float) -> Estimate:
    if ended.all() and ended.size >= _MANY:
        return mean_of_frames(lifetime[:, None])
    if not (events := int(ended.sum())):
        checks.warn("All replicas are censored, so there is no mean_lifetime. Raise `until`.")
        return Estimate(math.nan, math.nan)
    # Under an exponential law, the ends before any age are in proportion to the time lived by then.
    age = every * (lifetime.mean() / 2 // every)
    share = np.minimum(lifetime, age).sum() / (lifetime.sum() or 1)
    early = int((ended & (lifetime < age + every / 2)).sum())
    chance = min(special.bdtr(early, events, share), special.bdtrc(early - 1, events, share))
    if chance < 1e-3 and (~ended).mean() > 0.5 / math.sqrt(events):
        warnings.warn(
            f"{(~ended).mean():.0%} of the replicas are censored, and the lifetimes are not "
            "exponential, so mean_lifetime may be far off. Raise `until`.",
            stacklevel=3,
        )
    mean, relative = lifetime.sum() / events, 1 / math.sqrt(events)
    return Estimate(mean, mean * relative * float(widening(2 * events, 2 * relative)))


def _lowest_sum(m: NDArray[Any]) -> NDArray[Any]:
    """In each frame, the lowest sum of m over a stretch of the ring. An empty one counts."""
    sums = np.cumsum(np.pad(m, ((0, 0), (1, 0))), axis=1)
    within = (sums - np.maximum.accumulate(sums, axis=1)).min(axis=1)
    across_seam = sums[:, -1] - (sums - np.minimum.accumulate(sums, axis=1)).max(axis=1)
    return np.minimum(within, across_seam)
