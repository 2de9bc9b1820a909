"""`aim.passage_time`: running weighted ensembles until their flux is steady and precise."""

from __future__ import annotations

import dataclasses
import functools
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks, observables
from aim_agents.analysis.estimates import Estimate
from aim_agents.initial import Initial
from aim_agents.progress import progress_bar
from aim_agents.rare_events import rounds, slow_changes
from aim_agents.rare_events.flux import Flux
from aim_agents.rare_events.weighted import WeightedEnsemble
from aim_agents.running import functions, plans
from aim_agents.running.backends import backend_for
from aim_agents.running.copies import AgentCopies, EngineCopies
from aim_agents.running.threads import Crew
from aim_agents.spins import USUAL
from aim_agents.system import System, spins_of
from aim_agents.tables import start_files

_ENSEMBLES, _SHARE_OF_CHECK = 8, 0.03  # of the work, that plain runs may add
_MOST_EFFORT = 1e6


def passage_time(
    system: System,
    score: Callable[..., float],
    target: float,
    *,
    every: float,
    initial: Initial | os.PathLike[str] = "disordered",
    seed: int | None = None,
    effort: float = 1.0,
    backend: str = "fast",
    workers: int | None = None,
    progress: bool | None = None,
) -> Estimate:
    """The mean time from `initial` to the first frame whose score is at least `target`.

    A weighted ensemble finds it without waiting, so it may be 10²⁰ or more. The score only guides
    the search: any score gives the true time in the end, but a poor one takes too long. Eight
    independent ensembles give the error. If the flux into the target does not become steady and
    precise within the effort, or a few long plain runs contradict it, a warning says why, and the
    result is NaN.

    Args:
        system: What to simulate. Its rule must not read the time, as copies start again.
        score: A function of `rho` and `m` of one frame, as in the `record` of `simulate`. It gives
            a number that is higher the nearer the event is.
        target: The score at which the event has happened.
        every: The time between frames. What passes the target and is back by the next is missed.
        initial: The start, as in `simulate`. A name is drawn anew for each passage, and of a run
            with replicas any one is taken.
        seed: With none, one is drawn. The result does not depend on `workers`.
        effort: At 1, it goes on until the error is under 10%. It gives up after about two minutes
            of work, or ten if the error is on its way there. Four times the effort halves that
            error, and allows four times the work.
        backend: As in `simulate`, like `workers` and `progress`.
    """
    times, start = [checks.positive("every", every)], start_files.opened(initial, system)
    plan = plans.make(system, times=times, seed=seed, backend=backend, initial=start)
    record = ("rho", "m") if spins_of(system) == USUAL else ("n",)
    plan = dataclasses.replace(plan, record=record, replicas=None, has_time=False)
    scores = functools.partial(_scores, plan, functions.of_frames("score", score, "score"))
    target = checks.real("target", target, low=-math.inf)
    effort = checks.real("effort", checks.positive("effort", effort), high=_MOST_EFFORT)
    adapter, kind = backend_for(plan), AgentCopies if backend == "agents" else EngineCopies
    crew = Crew(
        min(plans.checked_workers(workers), _ENSEMBLES if adapter.parallel else 1), adapter.cancel
    )
    adapter.prepare(live=crew.size * adapter.batch_size if adapter.parallel else _ENSEMBLES)
    ensembles = [
        WeightedEnsemble(plan, kind(plan, adapter, k), scores, target, k) for k in range(_ENSEMBLES)
    ]
    with progress_bar(progress, "Sampling") as report:
        flux, frames, work = rounds.run(plan, ensembles, crew, effort, report)
        affordable = _SHARE_OF_CHECK * work / (_ENSEMBLES * slow_changes.RUNS)
        if not flux.is_steady:
            why = _why_not(flux, frames, plan.until, max(k.best for k in ensembles), target)
        elif change := slow_changes.seen(ensembles, crew, flux, frames, affordable):
            why = (
                f"The flux into the target seemed settled after {frames:,} frames, but {change}. "
                "So something changes slowly that the score does not foretell."
            )
        else:
            return plan.until / flux.late
    checks.warn(f"passage_time gives NaN. {why}")
    return Estimate(math.nan, math.nan)


def _scores(plan: plans.Plan, score: functions.Own, counts: NDArray[Any]) -> NDArray[np.float64]:
    """Of counts over (copy, spin) and the lattice. Copies that are alike are asked about once."""
    rows = counts.reshape(len(counts), -1).view(f"V{counts[0].nbytes}").ravel()
    _, firsts, alike = np.unique(rows, return_index=True, return_inverse=True)
    n = counts[firsts].astype(np.int64)
    rho, m = (observables.measure(name, n, plan.lattice, plan.spins) for name in ("rho", "m"))
    try:
        given = list(map(score.function, rho, m, *[n] * score.takes_counts))
    except Exception as error:
        raise ValueError(f"score raised {type(error).__name__}: {error}") from error
    try:
        found = np.array(given)
    except ValueError:  # as for arrays of several lengths
        found = np.array(None)
    if found.ndim != 1 or found.dtype.kind not in "biuf":
        odd = next(
            (each for each in given if not isinstance(each, int | float | np.number)), given[0]
        )
        raise TypeError(f"score must return one real number, got {odd!r:.80}")
    if np.isnan(found).any():
        k = np.isnan(found).argmax()
        raise ValueError(f"score gave NaN, for rho = {rho[k]!s:.200} and m = {m[k]!s:.200}.")
    return found.astype(float)[alike]


def _why_not(flux: Flux, frames: int, every: float, best: float, target: float) -> str:
    by = f"by t = {frames * every:g}, in {frames:,} frames"
    if best < target:
        return (
            f"The target {target:g} was never reached {by}: the highest score was {best:g}. Check "
            "that it can be, give a score that rises step by step on the way, or raise `effort`."
        )
    rough = f" The last flux would mean {every / flux.late.value:.1g}." if flux.late.value else ""
    if flux.drifts or not flux.late.value:
        return (
            f"The flux into the target has not settled {by}.{rough} Raise `effort`. It "
            "never settles if some copies are trapped for good."
        )
    if flux.precision < 0.25:
        return f"The flux is too noisy to show that it has settled {by}.{rough} Raise `effort`."
    return (
        f"The score may be poor, or the flux unsettled: the ensembles still disagree {by}, and "
        f"their flux is uncertain by {flux.precision:.0%}.{rough} Give a score that foretells the "
        "event better, or raise `effort`."
    )
