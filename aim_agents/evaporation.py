"""First passage: running replicas until an aster evaporates."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from aim_agents import checks
from aim_agents import initial as starting
from aim_agents.initial import starts
from aim_agents.lattice import RIGHT, Lattice
from aim_agents.progress import progress_bar
from aim_agents.running import plans
from aim_agents.running.first_passage import Passages, Start
from aim_agents.system import System, require_free_hops, require_ring

__all__ = ["evaporation_times"]


def evaporation_times(
    system: System,
    until: float,
    *,
    replicas: int = 1000,
    split: int | None = None,
    initial: starting.Initial | None = None,
    site: int | None = None,
    seed: int | None = None,
    backend: str = "fast",
    model: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The exact time at which an aster's left site first has no +, or its right site no −.

    Instant flips are done before the sites are looked at. The cost follows the number of events,
    and not the length of the ring.

    Args:
        system: A ring. By default all its particles start in one aster at mid-ring. A rule with a
            `hop_chance` needs `backend="agents"`.
        until: The time limit. A replica whose aster is still there is censored, with a warning.
        replicas: The number of independent runs.
        split: How many particles start as + on the left site. The others are − on the right one.
            The default is half, rounded up.
        initial: Counts `(n_plus, n_minus)` or a run to start from: an aster with its surroundings.
        site: The aster's left site. With `initial`, the default is that of the heaviest pair in
            which + faces −.
        seed: As in `simulate`, like `backend`, `workers` and `progress`.
        model: The subclass of `ActiveIsingModel` that `"agents"` builds, anew for each replica.

    Returns:
        `lifetime` and `censored` over `replica`. A censored replica's `lifetime` is `until`, a
        lower bound. The attributes hold every parameter, the seed and the versions.
    """
    replicas = checks.whole("replicas", replicas, low=1)
    plan = plans.make(system, until, seed=seed, replicas=replicas, backend=backend, model=model)
    require_ring(system, "evaporation_times")
    if backend != "agents":
        require_free_hops(system, "evaporation_times on the engine", 'Use backend="agents".')
    if system.sites < 2 or system.particles < 2:
        raise ValueError(
            f"An aster needs 2 sites and 2 particles, got {system.sites} and {system.particles}. "
            "Raise `sites` or `density`."
        )
    if site is not None and (site := checks.whole("site", site)) >= system.sites:
        raise ValueError(f"site must be below sites = {system.sites}, got {site}")
    if split is not None and initial is not None:
        raise ValueError(f"split={split} and initial both give the starting state. Drop one.")
    checks.fits_in_memory(17 * replicas, f"Keeping {replicas:,} lifetimes", "Lower `replicas`.")

    if initial is None:
        split = _checked_split(system, split)
        start, origin = _lone_aster(system, split, site), {"initial": "aster", "split": split}
    else:
        start, origin = _from_counts(system, initial, site), {"initial": "counts"}
    passages = Passages(plan, start, workers)
    with progress_bar(progress, "Evaporating") as report:
        passages.fill(report)
    if censored := int(passages.censored.sum()):
        checks.warn(
            f"{censored:,} of {replicas:,} asters are still there at until = {plan.until:g}. Their "
            "lifetimes are censored, so the mean of `lifetime` is too low. Raise `until`."
        )

    attrs = {name: value for name, value in plan.attrs.items() if name not in ("every", "method")}
    return xr.Dataset(
        {"lifetime": ("replica", passages.lifetimes), "censored": ("replica", passages.censored)},
        {"replica": np.arange(replicas)},
        attrs | origin | {"site": start.left},
    )


def _checked_split(system: System, split: int | None) -> int:
    if split is None:
        return system.particles - system.particles // 2
    if (split := checks.whole("split", split)) > system.particles:
        raise ValueError(f"split must be at most the {system.particles} particles, got {split}")
    return split


def _lone_aster(system: System, split: int, site: int | None) -> Start:
    left = system.sites // 2 - 1 if site is None else site
    occupied = np.array([left, Lattice(system.sites).neighbour(left, RIGHT)])
    return _start(occupied, np.diag([split, system.particles - split]), left)


def _from_counts(system: System, initial: starting.Initial, site: int | None) -> Start:
    counts = starts.one_state(system, initial)
    if isinstance(counts, str):
        raise TypeError(
            f"initial must be counts (n_plus, n_minus), got {initial!r}. Leave it out for a lone "
            f"aster, or pass aim.initial.counts(system, {initial!r})."
        )
    if site is None:
        rho, m = counts[0] + counts[1], counts[0] - counts[1]
        beside = Lattice(system.sites).beside
        masses = (rho + beside(rho, RIGHT)) * ((m > 0) & (beside(m, RIGHT) < 0))
        if not masses.any():
            raise ValueError(
                "initial has no aster: no site with m > 0 has m < 0 on its right. "
                "Use aim.initial.asters, or name the left `site`."
            )
        site = int(masses.argmax())
    elif not (counts[0, site] and counts[1, Lattice(system.sites).neighbour(site, RIGHT)]):
        checks.warn(f"initial has no aster at site {site}: no + there, or no − on its right.")
    return _start(np.arange(system.sites), counts, site)


def _start(sites: starting.Counts, counts: starting.Counts, left: int) -> Start:
    filled = np.flatnonzero(counts.any(axis=0))
    order = filled[np.argsort(sites[filled])]
    return Start(sites[order], counts[:, order], left)
