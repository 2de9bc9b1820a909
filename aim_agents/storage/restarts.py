"""Where the replicas of a stored run go on from."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from aim_agents.initial import starts
from aim_agents.observables import COUNTERS
from aim_agents.running.backends import State
from aim_agents.running.ensemble import Ensemble
from aim_agents.running.plans import Arrays, CannotResume
from aim_agents.spins import USUAL
from aim_agents.storage.run_layout import CHECKPOINT, SALVAGE, Checkpoint
from aim_agents.storage.stores import FORMAT_KEY, Damaged, load_arrays


def take_up(
    path: Path, ensemble: Ensemble, stored: xr.Dataset, salvage: bool
) -> tuple[Arrays, bool]:
    """Bring the replicas to the checkpoint, or failing that to the last of the `stored` frames.

    Returns the frames that only some replicas have, and whether they go on with new random numbers.
    """
    frames = stored.sizes["time"]
    try:
        saved = _checkpoint(path, frames, stored.attrs.get("every"))
    except Damaged:
        if not salvage:
            raise
        saved = None
    # A kill can come after frames are shown and before their checkpoint. The same random numbers
    # give those frames again, but new ones would not.
    first_stream = stored.attrs[FORMAT_KEY] > 1 and "reseeded_after" not in stored.attrs
    same = saved.layout == ensemble.layout if saved else first_stream and not salvage
    state = saved.state if saved else None
    plan = ensemble.plan
    built_in = {*plan.record} - plan.own.keys()
    has_counts = "n" in built_in or ({"rho", "m"} <= built_in and plan.spins == USUAL)
    has_counts &= not plan.model
    if not same and has_counts and frames > (state.frame.min() if state else 0):
        ensemble.restart(_at_last_frame(stored, ensemble))
        return {}, True
    if saved is None:
        if frames > 1 and not same:
            raise ValueError(
                f"{path} cannot go on: its checkpoint is lost, and its frames do not hold the "
                "whole state. `load` with salvage=True gives the frames that are whole."
            )
        return {}, False
    try:
        if same or "agents" in saved.engine:  # theirs holds the whole model, in any layout
            ensemble.restore(saved.engine)
        elif state and (state.counts.sum(axis=(1, 2)) == ensemble.plan.system.particles).all():
            ensemble.restart(state)
        else:
            raise ValueError("it is from another version, and has other particles")
        if ensemble.frames()[0] > frames:
            raise ValueError("it is ahead of the frames")
    except CannotResume as error:
        raise ValueError(f"{path} cannot be resumed from its checkpoint: {error}") from None
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise Damaged(path, f"its checkpoint does not fit the run ({error})") from error
    if not same and (again := frames - ensemble.frames()[0]):
        warnings.warn(
            f"{path} has no counts after its checkpoint, so its last {again:,} frames are drawn "
            "again, with new random numbers.",
            stacklevel=4,
        )
    return saved.ahead, not same


def _checkpoint(path: Path, frames: int, every: float | None) -> Checkpoint | None:
    if not (path / CHECKPOINT).exists():
        return None
    try:
        saved = Checkpoint.of(load_arrays(path, path / CHECKPOINT))
    except Damaged as error:
        raise Damaged(*error.args, SALVAGE) from error
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise Damaged(path, f"{CHECKPOINT} cannot be read", SALVAGE) from error
    if saved.state and saved.state.frame.min() > frames:
        raise Damaged(path, "its checkpoint is ahead of the frames", SALVAGE)
    if (state := saved.state) and every:
        # Older checkpoints give the time to a next frame, which new `times` may put elsewhere.
        state.left[(state.frame > 0) & np.isclose(state.left, every, 1e-12, 0)] = np.nan
    return saved


def _at_last_frame(stored: xr.Dataset, ensemble: Ensemble) -> State:
    plan, frames = ensemble.plan, stored.sizes["time"]
    each = np.ones(plan.count, np.int64)
    built_in = {*plan.record} - plan.own.keys()

    def last(name: str) -> Any:
        values = stored[name].isel(time=-1).values if name in built_in else np.zeros(plan.count)
        return values.reshape(plan.count, -1)

    tags = np.zeros((plan.count, plan.tagged, 3), np.int64)
    if plan.tagged:
        tags[..., 0], tags[..., 1] = last("tagged_site"), last("tagged_lane")
        tags[..., 2] = (last("tagged_spin")[..., None] == plan.spins.values).argmax(axis=-1)
    return State(
        counts=starts.of_run(stored)
        .counts.reshape(plan.count, -1, plan.lattice.size)
        .astype(np.uint32),
        frame=frames * each,
        left=np.nan * each,
        behind=np.zeros((plan.count, plan.lattice.size)),
        hop=np.full((plan.count, 3), -1.0),
        restarts=np.random.default_rng(plan.child(3, frames)).integers(2**10, 2**22) * each,
        steps=np.rint(last("displacement")[:, 0] * plan.system.particles).astype(np.int64),
        counters=np.hstack([last(name) for name in COUNTERS]) * plan.system.particles,
        tags=tags,
    )
