"""`aim.sweep`: checking the request, and seeing it through."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from aim_agents import checks, observables, rulebook
from aim_agents.initial import Initial, starts
from aim_agents.progress import progress_bar
from aim_agents.running import edits, functions, plans
from aim_agents.running.edits import trials
from aim_agents.running.functions import Record
from aim_agents.storage import manifest, sweep_store
from aim_agents.storage.labels import canonical
from aim_agents.storage.manifest import Manifest, Point
from aim_agents.storage.stores import checked_path
from aim_agents.sweeps import cluster, grid, local, measures
from aim_agents.sweeps.job import SweepJob, guess_seconds
from aim_agents.sweeps.ledger import Ledger
from aim_agents.system import System
from aim_agents.tables import start_files


def sweep(
    system: System,
    over: Mapping[str, Iterable[Any]],
    until: float | None = None,
    every: float | None = None,
    *,
    times: ArrayLike | None = None,
    measure: Callable[[xr.Dataset], Any] | None = None,
    pooled: bool = False,
    replicas: int | None = None,
    seed: int | None = None,
    backend: str = "fast",
    method: str = "thinning",
    model: Any = None,
    initial: Initial | xr.Dataset | os.PathLike[str] = "disordered",
    record: Record | None = None,
    tagged: int | None = None,
    workers: int | None = None,
    client: Any = None,
    part: tuple[int, int] | None = None,
    store: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run every combination of the values in `over`, `replicas` times, and measure each run.

    A point that fails gives a warning and NaN, and the others go on.

    Args:
        system: Gives the parameters that are not swept.
        over: The values of each swept parameter, as in `{"T": [0.2, 0.5], "density": [1, 10]}`:
            any field of the system or of its rule, `T` = 1/β, `rule` and `initial`. If the rule has
            a field `width`, `D_across` or `walls`, the system's is `lattice_width` and so on.
        until: As in `simulate`, like `every`, `times`, `backend`, `method`, `model`, `initial`,
            `record` and `tagged`.
        measure: Takes the run of one replica, whose `attrs` have the point's parameters and the
            `replica`. It returns a number, text, an `Estimate`, an array, None, or a dict of those.
            Any function of `aim.analysis` that takes a run will do. A lone result is named `value`.
            Objects of pandas and xarray are lined up by their labels, and other arrays are padded.
            What is missing is NaN, or empty text. The measure runs on several threads at once, or
            in processes if it is slow and can be sent. The default gives `abs_magnetization` and
            `aster_fraction`, and any `polarization` and functions in `record`, as means over the
            second half of the frames. Of the displacement and counters, it gives the last value.
        pooled: Whether the measure gets all replicas of a point at once, as a ratio of means needs.
            Each point then runs on one core, and more `replicas` run it again.
        replicas: The number of independent runs at each point: 1, or as many as `initial` has.
        seed: A point's seed depends on this and on its parameters alone, to 13 digits. With none,
            that of the store is used, or one is drawn.
        workers: The number of this machine's cores to use. The default is all.
        client: A Dask `Client` or a scheduler's address, to run there instead.
        part: `(k, n)` does every n-th replica of the whole grid, from number k on, or with `pooled`
            every n-th point. The n tasks of a job array can fill one store at once. It needs a
            seed.
        store: A folder that keeps results as they come. What it has already is not run again.
        overwrite: Whether to discard the sweep that is in the store.
        progress: Whether to show a bar. By default a long sweep in a terminal shows one.

    Returns:
        For each measured `x`: `x` over the swept parameters and `replica`, and over the parameters
        its mean `x_mean` and the standard error `x_error`. For a single replica or a pool, that is
        the error of the `Estimate`, or what the measure calls `x_error`. For each point: the number
        of replicas `done`, the reason for any `failure`, and the `point_seed` with which `simulate`
        repeats it.
    """
    options = {"backend": backend, "method": method, "model": model, "seed": seed, "tagged": tagged}
    start = start_files.opened(initial, system)
    plan = plans.make(system, until, every, times=times, initial=start, record=record, **options)
    replicas = None if replicas is None else checks.whole("replicas", replicas, low=1)
    part = _checked_part(part, seed, overwrite)
    path = None if store is None else checked_path(store)
    stored = sweep_store.with_results(path) if path and not overwrite else None
    if isinstance(origin := plan.initial, starts.Origin):
        if isinstance(over, Mapping) and "initial" in over:
            checks.warn("over sweeps `initial`, so the starting counts given are not used.")
            origin = starts.Origin(origin.counts[:1])
        if stored and stored.format_version == 1:
            origin = origin.first("the stored sweep has one starting state")
        replicas = origin.replicas(replicas)
        plan = dataclasses.replace(plan, initial=origin, replicas=None)
    points = grid.ParameterGrid(plan.system, over, stored)
    if record is None:  # that of the rule with the most to record
        defaults = (functions.checked(None, rulebook.spins_of(k))[0] for k in points.rules.values())
        plan = dataclasses.replace(plan, record=max(defaults, key=len))
    job, replicas = _job(plan, points, measure, pooled), replicas or 1
    cores = plans.checked_workers(workers)
    if workers is not None and client is not None:
        raise ValueError("workers is for this machine, and client for a cluster. Give only one.")
    asked, seconds = _request(job, replicas)
    with contextlib.ExitStack() as stack:
        report = stack.enter_context(progress_bar(progress, "Sweeping"))
        if client is not None:
            client = stack.enter_context(cluster.connected(client))
        writer = stack.enter_context(sweep_store.opened(path, part)) if path else None
        earlier = writer.earlier() if writer and not overwrite else None
        _sow(asked, earlier.settings["seed"] if earlier and seed is None else job.plan.seed)
        both = asked
        if writer:
            asked, both = _join_store(job, asked, writer, earlier)
            stack.callback(_forget_logs, writer, both, job)
        job.choose_dims(
            {k: each.parameters[k] for k in asked.axes} for each in both.points.values()
        )
        ledger = Ledger(asked, writer, part or (0, 1))
        pieces = ledger.pieces(seconds, cores if client is None else cluster.cores(client))
        total = sum(piece.seconds for piece in pieces)
        if pieces and client is None:
            local.run(job, pieces, cores, ledger.keep, lambda done: report(done / total))
        elif pieces:
            cluster.run(job, pieces, client, ledger.keep, lambda done: report(done / total))
        if ledger.has_only_none and not (part or earlier):
            if writer:  # so that a mended measure is taken
                writer.begin(both, keep=False)
            raise ValueError("Every point of the sweep failed: measure returned None each time.")
    given = {name: each for name, each in points.labels.items() if each != points.axes[name]}
    return ledger.result().assign_coords(given)


def _checked_part(part: Any, seed: int | None, overwrite: bool) -> tuple[int, int] | None:
    if part is None:
        return None
    if not (isinstance(part, tuple | list) and len(part) == 2):
        raise TypeError(f"part must be a pair (k, n), for task k of n, got {part!r:.80}")
    k, n = checks.whole("k of part", part[0]), checks.whole("n of part", part[1], low=1)
    if k >= n:
        raise ValueError(f"part counts from 0, so k must be below n = {n}, got {k}")
    if seed is None:
        raise ValueError("part needs a seed, so that all parts make one sweep.")
    if overwrite:
        raise ValueError(
            "part cannot overwrite, since each task would discard the others' work. Delete the "
            "store before they start."
        )
    return k, n


def _join_store(
    job: SweepJob, asked: Manifest, writer: sweep_store.SweepWriter, earlier: Manifest | None
) -> tuple[Manifest, Manifest]:
    """Begin to write. Gives the request with the store's keys, and all that the store is for."""
    both = asked
    if earlier:
        asked.format_version = version = earlier.format_version
        job.plan, job.by_position = (
            dataclasses.replace(job.plan, tidy_times=version > 1),
            version < 3,
        )
        asked = manifest.with_stored_keys(earlier, asked)
        both = manifest.merged(writer.path, earlier, asked)
    change, both.code = edits.check(both.code, _named(job), _behaviour(job, both))
    if change:
        raise manifest.other_settings(writer.path, change)
    both.code = edits.without_logs(both.code, _named(job))
    writer.begin(both, keep=earlier is not None)
    return asked, both


def _job(plan: plans.Plan, points: grid.ParameterGrid, measure: Any, pooled: Any) -> SweepJob:
    if pooled not in (True, False):
        raise TypeError(f"pooled must be True or False, got {pooled!r:.80}")
    if measure is None and pooled:
        raise ValueError("The default measure takes one replica. With `pooled`, give a `measure`.")
    if measure is None and plan.tagged:
        raise ValueError("The default measure has no use for `tagged`. Give a `measure`.")
    if measure is None:
        profiles = {*observables.PROFILES, "n"} - plan.own.keys()
        series = tuple(name for name in plan.record if name not in profiles)
        if set(series) < set(measures.DEFAULT_RECORD):
            raise ValueError(
                f"The default measure needs magnetization and aster_fraction, but record is "
                f"{list(plan.record)}. Leave it out, or give a `measure`."
            )
        measure, plan = measures.order_parameters, dataclasses.replace(plan, record=series)
    if not callable(measure):
        raise TypeError(f"measure must be a function of a run, got {measure!r:.80}")
    return SweepJob(points, plan, measure, bool(pooled))


def _request(job: SweepJob, replicas: int) -> tuple[Manifest, list[float]]:
    """The request without its seeds, and each point's cost. A bad value is refused here."""
    points, seconds = {}, []
    for values in job.grid:
        plan = job.plan_at(values, seed=0)
        parameters = job.grid.parameters(plan)
        key, beta = grid.key_of(plan), parameters.get("beta")
        points[key] = Point(0, ({"T": 1 / beta} if beta else {}) | parameters | values)
        seconds.append(guess_seconds(plan))
    checks.fits_in_memory(
        64 * len(points) * replicas,
        f"The result of {len(points):,} points in {replicas:,} replicas",
        "Lower `replicas`.",
    )
    plan = job.plan
    settings: dict[str, Any] = {"until": plan.until, "every": plan.schedule}
    if isinstance(plan.schedule, np.ndarray):
        times = np.array(canonical(plan.schedule.tolist()), float)
        settings = {"times": f"{plan.frames} to {plan.until:g} ({_digest(times)})"}
    settings |= {"backend": plan.backend, "method": plan.method}
    settings["obstacles"] = _digest(plan.system.obstacles) if plan.lattice.mask else None
    settings["pooled"] = job.pooled or None
    settings["tagged"] = plan.tagged or None
    settings["model"] = plan.model and plan.model.__name__
    if isinstance(plan.initial, starts.Origin):
        settings["initial"] = f"counts {_digest(plan.initial.counts.astype(np.int64))}"
    attrs = plan.attrs | {"measure": getattr(job.measure, "__name__", type(job.measure).__name__)}
    settings["record"] = list(plan.record)
    return Manifest(job.grid.axes, points, replicas, settings, {}, attrs), seconds


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


def _sow(asked: Manifest, seed: int) -> None:
    asked.settings["seed"] = asked.attrs["seed"] = seed
    for key, point in asked.points.items():
        asked.points[key] = point._replace(seed=grid.seed_of(key, seed))


def _named(job: SweepJob) -> Any:
    return edits.read(job.plan, list(job.grid.rules.values()), job.measure)


def _behaviour(job: SweepJob, stored: Manifest) -> edits.Code:
    """Of the code at two points of each rule: those tried before, or the first and last."""
    entries = " ".join(key for each in stored.code.values() for key in each)
    found: edits.Code = {}
    for rule in job.grid.rules:
        keys = [key for key, point in stored.points.items() if point.parameters["rule"] == rule]
        for key in [key for key in keys if key in entries] or dict.fromkeys([keys[0], keys[-1]]):
            values = {name: stored.points[key].parameters[name] for name in stored.axes}
            with warnings.catch_warnings(action="ignore"):  # they have been given
                plan, where = (
                    job.plan_at(values | {"initial": "disordered"}, seed=0),
                    f"at the point {key}",
                )
            states = trials.fixed_states(plan.system.particles)
            tried = trials.behaviour(plan, where) | trials.of_rule(plan.system.rule, states, where)
            found |= {owner: found.get(owner, {}) | each for owner, each in tried.items()}
    return found


def _forget_logs(writer: sweep_store.SweepWriter, stored: Manifest, job: SweepJob) -> None:
    if (code := edits.without_logs(stored.code, _named(job))) != stored.code:
        writer.describe(dataclasses.replace(stored, code=code))
