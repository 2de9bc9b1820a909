"""Running a system: into memory, piece by piece, or into a store."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from aim_agents import checks
from aim_agents.initial import Initial
from aim_agents.progress import progress_bar
from aim_agents.rules import Rule
from aim_agents.running import plans
from aim_agents.running.backends import probed
from aim_agents.running.ensemble import Ensemble
from aim_agents.running.functions import Record
from aim_agents.system import System
from aim_agents.tables import start_files

__all__ = ["resume", "simulate", "stream"]

_PIECE_BYTES = 2**24
_STREAM_OPTIONS = ["times", "seed", "replicas", "backend", "method", "model", "initial", "record"]
_STREAM_OPTIONS += ["tagged"]


def simulate(
    system: System,
    until: float | None = None,
    every: float | None = None,
    *,
    times: ArrayLike | None = None,
    seed: int | None = None,
    replicas: int | None = None,
    backend: str = "fast",
    method: str = "thinning",
    model: Any = None,
    initial: Initial | os.PathLike[str] = "disordered",
    record: Record | None = None,
    tagged: int | None = None,
    workers: int | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    checkpoint_seconds: float = 60.0,
    overwrite: bool = False,
) -> xr.Dataset:
    """Run the system, and return its state at the times 0, `every`, 2·`every`, … up to `until`.

    Args:
        system: What to simulate.
        until: The time at which to stop.
        every: The time between frames. The default is `until` / 100.
        times: The time of each frame, in increasing order, in place of `until` and `every`.
        seed: With none, one is drawn. Replica k depends on the seed and on k alone.
        replicas: The number of independent runs. If given, `replica` is the first dimension.
        backend: `"fast"` for the numba engine, or `"agents"` for the Mesa model.
        method: The fast back end's algorithm. `"thinning"` is exact, and the fastest on one
            core. `"strips"` is exact too, and shares one large run among the `workers`. `"heap"`
            (exact) and `"sequential"` (exact only for large N) are those of the paper.
        model: The subclass of `ActiveIsingModel` that `"agents"` builds.
        initial: The starting state: a name or counts (see `aim_agents.initial`), a run, a frame
            of one, or the path of a store or a CSV file. A run gives its last frame, and replica k
            goes on from its replica k. The clock starts at 0.
        record: The variables to keep: names, functions, or dicts of names to functions. The
            default is the four below. `"displacement"` (net steps to the right), `"flips"`,
            `"flip_entropy"` and `"hop_entropy"` add up all events since t = 0, per particle. A
            function takes the arrays `rho` and `m` of one frame, and returns a number or an array
            of one shape. It is called in any order, on several threads, and once more at the
            start, to learn that shape. With a third required parameter, it gets the counts `n` of
            each spin there.
        tagged: The number of particles to follow, drawn uniformly at the start. That adds
            `tagged_site`, `tagged_spin` and on a plane `tagged_lane`, over (`time`, `particle`).
            Places are not wrapped round the lattice.
        workers: The number of threads for replicas or strips. The default is all cores.
        store: A path. Frames then stream to a Zarr store there, which `resume` can continue.
        progress: Whether to show a bar. By default a long run in a terminal shows one.
        checkpoint_seconds: How often a store gets a checkpoint.
        overwrite: Whether a store that is already at that path may be replaced.

    Returns:
        `rho` and `m` over (`time`, `site`), or (`time`, `lane`, `site`); `magnetization` (per
        particle) and `aster_fraction` over `time`. The attributes hold every parameter, the seed
        and the versions. Those named `initial…` say where the run started. A rule with other
        `headings` also gives `n` over (`time`, `spin`, ...) and the `polarization`, the length of
        the particles' mean heading. A system's `obstacles` are a coordinate.
    """
    plan = plans.make(
        system,
        until,
        every,
        times=times,
        seed=seed,
        replicas=replicas,
        backend=backend,
        method=method,
        model=model,
        initial=start_files.opened(initial, system),
        record=record,
        tagged=tagged,
    )
    plan = probed(plan)
    if store is not None:
        from aim_agents.storage import recording  # zarr is slow to import

        return recording.start(store, plan, workers, progress, checkpoint_seconds, overwrite)
    ensemble = Ensemble(plan, workers, keep=False)
    out = plan.empty(plan.frames)
    with progress_bar(progress, "Simulating") as report:
        ensemble.fill(out, 0, plan.frames, report)
    return plan.dataset(out, 0, plan.frames)


def stream(
    system: System,
    until: float | None = None,
    every: float | None = None,
    *,
    frames: int | None = None,
    workers: int | None = None,
    **options: Any,
) -> Iterator[xr.Dataset]:
    """Give the run of `simulate` in consecutive pieces, each computed when it is asked for.

    Use it to measure a run that is too long to keep, or to stop one when something has happened.

    Args:
        system: As in `simulate`, like `until`, `every` and `workers`.
        frames: The number of frames in a piece. The default makes pieces of about 16 MB.
        **options: `times`, `seed`, `replicas`, `backend`, `method`, `model`, `initial`, `record`
            and `tagged`.
    """
    if unknown := [name for name in options if name not in _STREAM_OPTIONS]:
        raise TypeError(
            f"stream takes no {unknown[0]!r}. Its options are frames, workers, "
            f"{', '.join(_STREAM_OPTIONS)}. For a store or a progress bar, use simulate."
        )
    options["initial"] = start_files.opened(options.get("initial", "disordered"), system)
    plan = probed(plans.make(system, until, every, **options))
    size = max(1, _PIECE_BYTES // plan.frame_bytes)
    size = size if frames is None else checks.whole("frames", frames, low=1)
    ensemble = Ensemble(plan, workers, keep=True)

    def piece(first: int) -> xr.Dataset:
        end = min(first + size, plan.frames)
        out = plan.empty(end - first)
        ensemble.fill(out, first, end)
        return plan.dataset(out, first, end)

    return (piece(first) for first in range(0, plan.frames, size))


def resume(
    path: str | os.PathLike[str],
    until: float | None = None,
    *,
    times: ArrayLike | None = None,
    rule: Rule | type[Rule] | None = None,
    model: Any = None,
    record: Record | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint_seconds: float | None = None,
    salvage: bool = False,
) -> xr.Dataset:
    """Continue a stored run from its last checkpoint. The result is that of an unbroken run.

    After an upgrade that changes the engine's layout, it is so in law and not bit for bit.

    Of your model, sites and particles, a checkpoint keeps numbers, text, arrays, particles, plain
    objects, containers of those, and your functions and classes by name. Any other attribute starts
    afresh, with a warning. Events that were scheduled with Mesa are kept, if they call a method.

    Args:
        path: The store.
        until: A later time to extend the run to.
        times: Later frames to extend it with, in place of `until`. Its own may come first.
        rule: The run's rule or its class, if it is your own: no code is ever run from a store.
        model: The run's model class, if it is your own.
        record: The run's `record`, or just the functions in it, if it has any.
        workers: As in `simulate`, like `progress`.
        checkpoint_seconds: The default is what the run was started with.
        salvage: For a damaged store: discard the frames from the damage on, and go on from there.
    """
    from aim_agents.storage import recording, request

    again = request.Again(until, times, rule, model, record)
    return recording.resume(path, again, workers, progress, checkpoint_seconds, salvage)
