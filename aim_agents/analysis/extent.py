"""Which sites and lanes a run has, and whether its ends meet. A part of `gate.admit`."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from aim_agents import observables
from aim_agents.analysis.parameters import lattice_field
from aim_agents.analysis.runs import CheckedRun, evenly_spaced, order

Need = Literal["whole", "stretch", "any"]


def located(run: CheckedRun, need: Need) -> CheckedRun:
    """The run with its sites and lanes in order, if it has those that are needed."""
    return _along(_across(run, need), need)


def require_open_ends(run: CheckedRun, reason: str) -> None:
    """Refuse a run whose lanes end at walls."""
    if run.closed:
        raise ValueError(
            f"This needs lanes whose ends are joined, got walls={run.lattice.walls!r}: {reason}."
        )


def require_no_obstacles(run: CheckedRun, reason: str) -> None:
    """Refuse a run that has any, also in one part of a join."""
    if run.attrs.get("blocked_sites") or np.any(run.source.coords.get("obstacles", False) == 1):
        raise ValueError(f"This needs a lattice with no obstacles: {reason}.")


def require_all_particles(run: CheckedRun) -> None:
    """A cut that the attributes do not show: they are lost, or those of a shorter ring in a join.

    Particles then come and go. Counts that were made or masked by hand need not add up, so those
    are let through.
    """
    stated = "sites" in run.attrs
    recorded = run.source["rho"].attrs.get("long_name") == observables.LONG_NAMES["rho"]
    if not recorded or "model" in run.attrs or run.times.size < 2 or (stated and run.count < 2):
        return
    some = np.unique(np.linspace(0, run.times.size - 1, 4).astype(int))
    totals = np.stack([particles(run, k) for k in some])
    leaks = np.ptp(totals, axis=0) > 0.5
    if leaks.any() and (not stated or (totals == run.attrs.get("particles")).all(axis=0).any()):
        raise ValueError(
            f"This needs every site of the lattice, but the number of particles on these "
            f"{run.lattice.size} changes with time. Measure each run whole, with its attributes."
        )


def particles(run: CheckedRun, frame: int) -> Any:
    """The number in each replica, at this position in time."""
    return run.cut(slice(frame, frame + 1)).read("rho", gaps=True, lanes=True).sum(axis=(1, 2, 3))


def _across(run: CheckedRun, need: Need) -> CheckedRun:
    source, width = run.source, lattice_field(run.attrs, "width")
    if "lane" not in source.dims and "lane" not in source.coords:
        if need != "any" and width not in (None, 1):
            raise ValueError(
                f"The run had {width} lanes and has lost its dimension 'lane', as after a mean. "
                "Pass it with its lanes: a measurement takes the mean itself where that is right."
            )
        return run
    labels = np.atleast_1d(source["lane"].values)
    rows = order("lane", labels)
    lanes, steps = labels[rows], np.diff(labels[rows])
    if not lanes.size or (steps == 0).any():
        raise ValueError(
            "The run has no lane, or one lane more than once. Join separate runs along 'replica'."
        )
    if width is not None and lanes.size > width:
        raise ValueError(
            f"The run has {lanes.size} items along 'lane', but its width is {width}. Join separate "
            "runs along 'replica', and measure runs of different widths one by one."
        )
    if width is None:
        whole = "lane" in source.dims and lanes[0] in (0, 1) and bool((steps == 1).all())
    else:
        whole = lanes.size == width
    if not whole and need != "any" and "lane" not in source.coords:
        raise ValueError("The run has lost the coordinate 'lane'. Put it back: assign_coords.")
    if not whole and need == "whole":
        raise ValueError(
            f"This needs every lane, got {lanes.size} from {lanes[0]:g} to {lanes[-1]:g}"
            + (f" of {width}" if width else "")
            + ". Particles pass between lanes, so a part is no system of its own. Measure the "
            "whole run."
        )
    return replace(run, rows=rows, lanes=lanes)


def _along(run: CheckedRun, need: Need) -> CheckedRun:
    labels: Any = run.source["site"].values
    columns, length = order("site", labels), run.attrs.get("sites")
    sites, steps = labels[columns], np.diff(labels[columns])
    if (steps == 0).any():
        raise ValueError(
            f"The run has site {sites[steps.argmin()]:g} more than once. "
            "Join separate runs along 'replica', or use drop_duplicates('site')."
        )
    if length is None:
        whole = sites[0] in (0, 1) and bool((steps == 1).all())
    else:
        whole = sites.size == length and evenly_spaced(sites)
    if not whole and "site" not in run.source.coords:
        raise ValueError(
            f"The run has {sites.size} of {length} sites, and has lost the coordinate 'site' "
            "that says which. Put it back: assign_coords."
        )
    gaps = np.flatnonzero(steps != 1)
    on_seam = gaps.size == 1 and sites[-1] + 1 - sites[0] == length and not run.closed
    in_a_row = (on_seam or not gaps.size) and sites.size < (length or np.inf)
    if not (whole or need == "any" or (need == "stretch" and in_a_row)):
        wanted = "every site" if need == "whole" else "sites that are neighbours"
        raise ValueError(
            f"This needs {wanted}, got {sites.size} sites from {sites[0]:g} to {sites[-1]:g}"
            + (f" of {length}" if length else "")
            + ". Measure the whole run, and select from the result. If these are a whole ring, "
            f"say so with assign_attrs(sites={sites.size})."
        )
    if need == "stretch" and on_seam and not whole:
        columns = np.roll(columns, -1 - gaps[0])
    return replace(run, columns=columns, sites=labels[columns], whole=whole)
