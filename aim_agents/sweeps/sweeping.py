"""`aim.sweep`: checking the request, and seeing it through."""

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
from aim_agents.storage import sweep_store
from aim_agents.storage.blocks import Point, canonical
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
        measure: Takes the run of one replica, and returns a number, an array or a dict of them.
            `run.attrs` has the point's parameters and the `replica`. A lone number is named
            `value`, a `DataArray` keeps its labels, an `Estimate` gives its value, and `None` is
            NaN. Arrays of unequal length are padded with NaN. It runs on several threads at once,
            or in processes if it is slow and can be sent. The default gives `abs_magnetization`
            and `aster_fraction`, and any `polarization` and functions in `record`, as means over
            the second half of the frames. Of the displacement and counters, it gives the last
            value.
        replicas: The number of independent runs at each point: 1, or as many as `initial` has.
        seed: A point's seed depends on this and on its parameters alone, to 13 digits. With none,
            that of the store is used, or one is drawn.
        workers: The number of this machine's cores to use. The default is all.
        client: A Dask `Client` or a scheduler's address, to run there instead.
        store: A folder that keeps results as they come. What it has already is not run again.
        overwrite: Whether to discard the sweep that is in the store.
        progress: Whether to show a bar. By default a long sweep in a terminal shows one.

    Returns:
        For each measured `x`: `x` over the swept parameters and `replica`, and over the parameters
        its mean `x_mean` and the standard error `x_error`. For each point: the number of replicas
        `done`, the reason for any `failure`, and the `point_seed` with which `simulate` repeats it.
    """
    options = {"backend": backend, "method": method, "model": model, "seed": seed, "tagged": tagged}
    start = start_files.opened(initial, system)
    plan = plans.make(system, until, every, times=times, initial=start, record=record, **options)
    replicas = None if replicas is None else checks.whole("replicas", replicas, low=1)
    if isinstance(origin := plan.initial, starts.Origin):
        if isinstance(over, Mapping) and "initial" in over:
            checks.warn("over sweeps `initial`, so the starting counts given are not used.")
            origin = starts.Origin(origin.counts[:1])
        if store is not None and not overwrite and sweep_store.is_of_format_1(checked_path(store)):
            origin = origin.first("the stored sweep has one starting state")
        replicas = origin.replicas(replicas)
        plan = dataclasses.replace(plan, initial=origin, replicas=None)
    points = grid.ParameterGrid(plan.system, over)
    if record is None:  # that of the rule with the most to record
        defaults = (functions.checked(None, rulebook.spins_of(k))[0] for k in points.rules.values())
        plan = dataclasses.replace(plan, record=max(defaults, key=len))
    job, replicas = _job(plan, points, measure), replicas or 1
    cores = plans.checked_workers(workers)
    if workers is not None and client is not None:
        raise ValueError("workers is for this machine, and client for a cluster. Give only one.")
    asked, seconds = _request(job, replicas)
    with contextlib.ExitStack() as stack:
        report = stack.enter_context(progress_bar(progress, "Sweeping"))
        if client is not None:
            client = stack.enter_context(cluster.connected(client))
        writer = earlier = None
        if store is not None:
            writer = stack.enter_context(sweep_store.opened(checked_path(store)))
            earlier = None if overwrite else writer.earlier()
        _sow(asked, earlier.settings["seed"] if earlier and seed is None else job.plan.seed)
        if writer:
            asked.format_version = (earlier or asked).format_version
            if asked.format_version == 1:
                job.plan = dataclasses.replace(job.plan, tidy_times=False)
            both = sweep_store.merged(writer.path, earlier, asked) if earlier else asked
            change, both.code = edits.check(both.code, _named(job), _behaviour(job, both))
            if change:
                raise sweep_store.other_settings(writer.path, change)
            both.code = edits.without_logs(both.code, _named(job))
            writer.begin(both, keep=earlier is not None)
            stack.callback(_forget_logs, writer, both, job)
        ledger = Ledger(asked, writer)
        pieces = ledger.pieces(seconds, cores if client is None else cluster.cores(client))
        total = sum(piece.seconds for piece in pieces)
        if pieces and client is None:
            local.run(job, pieces, cores, ledger.keep, lambda done: report(done / total))
        elif pieces:
            cluster.run(job, pieces, client, ledger.keep, lambda done: report(done / total))
    return ledger.result()


def _job(plan: plans.Plan, points: grid.ParameterGrid, measure: Any) -> SweepJob:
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
    return SweepJob(points, plan, measure)


def _request(job: SweepJob, replicas: int) -> tuple[sweep_store.Manifest, dict[str, float]]:
    """The request without its seeds, and each point's cost. A bad value is refused here."""
    points, seconds = {}, {}
    for values in job.grid:
        plan = job.plan_at(values, seed=0)
        parameters = job.grid.parameters(plan)
        key, beta = grid.key_of(plan), parameters.get("beta")
        points[key] = Point(0, ({"T": 1 / beta} if beta else {}) | parameters | values)
        seconds[key] = guess_seconds(plan)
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
    settings["tagged"] = plan.tagged or None
    settings["model"] = plan.model and plan.model.__name__
    if isinstance(plan.initial, starts.Origin):
        settings["initial"] = f"counts {_digest(plan.initial.counts.astype(np.int64))}"
    attrs = plan.attrs | {"measure": getattr(job.measure, "__name__", type(job.measure).__name__)}
    settings["record"] = list(plan.record)
    return sweep_store.Manifest(job.grid.axes, points, replicas, settings, {}, attrs), seconds


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


def _sow(asked: sweep_store.Manifest, seed: int) -> None:
    asked.settings["seed"] = asked.attrs["seed"] = seed
    for key, point in asked.points.items():
        asked.points[key] = point._replace(seed=grid.seed_of(key, seed))


def _named(job: SweepJob) -> Any:
    return edits.read(job.plan, list(job.grid.rules.values()), job.measure)


def _behaviour(job: SweepJob, stored: sweep_store.Manifest) -> edits.Code:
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


def _forget_logs(
    writer: sweep_store.SweepWriter, stored: sweep_store.Manifest, job: SweepJob
) -> None:
    if (code := edits.without_logs(stored.code, _named(job))) != stored.code:
        writer.describe(dataclasses.replace(stored, code=code))
