"""The mean-field equations, on the lattice and in the continuum."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from aim_agents import checks, labelled, observables, rulebook
from aim_agents import initial as starting
from aim_agents.initial import starts
from aim_agents.running import plans
from aim_agents.system import System, require_free_hops, require_ring
from aim_agents.theory import integration, real_rates
from aim_agents.theory.real_rates import Fields

_RATES = {"formula": real_rates.by_formula, "interpolated": real_rates.by_interpolation}
_SOLVER_BYTES = 1000  # for each grid point


def lattice_mean_field(
    system: System,
    until: float,
    every: float | None = None,
    *,
    initial: starting.Initial = "disordered",
    seed: int | None = None,
    rates: str = "formula",
) -> xr.Dataset:
    """Integrate ∂ₜρ = DΔρ − v∇m and ∂ₜm = DΔm − v∇ρ + 2(n₋W₋ − n₊W₊) on the ring's sites.

    Δ and ∇ are central differences, and n± = (ρ ± m)/2. The hops are exact for the mean counts. The
    approximation is to take the flip rates W± at those means, which are not whole numbers. The
    solver is scipy's LSODA, at a relative tolerance of 10⁻⁷.

    Args:
        system: As in `simulate`, like `until` and `every`. Flip rates above 10¹⁰ are refused,
            which excludes T = 0, and `Unbounded` on crowded sites.
        initial: A name, a run or `(n_plus, n_minus)`, which need not be whole. A name gives the
            counts that `simulate` starts from with the same `seed`.
        seed: For the starting state alone: the evolution is deterministic.
        rates: How the rule is read at real counts. `"formula"` calls `flip_rate` with real `m` and
            `rho`, as the paper does. `"interpolated"` calls it with whole numbers only, and
            interpolates n±W± bilinearly in (n₊, n₋): use it for a rule with tables or with tests
            such as `m == 0`. A rule's `spin_on_arrival` is always interpolated, and exists only
            on the lattice. The two differ most where sites hold few particles.

    Returns:
        The variables of `simulate`, with real `rho` and `m`.
    """
    plan = _plan(system, until, every, seed)
    arrivals = rulebook.changes_arrivals(system.rule)
    change = integration.equations(
        system.D * (1 + system.epsilon),
        system.D * (1 - system.epsilon),
        _RATES[checks.one_of("rates", rates, _RATES)](system.rule),
        real_rates.turned_on_arrival(system.rule) if arrivals else None,
    )
    return solve(plan, change, initial).assign_attrs(method="lattice", rates=rates)


def continuum_mean_field(
    system: System,
    until: float,
    every: float | None = None,
    *,
    initial: starting.Initial = "disordered",
    seed: int | None = None,
    rates: str = "formula",
    points_per_site: int = 4,
) -> xr.Dataset:
    """Integrate ∂ₜρ = D∂ₓ²ρ − v∂ₓm and ∂ₜm = D∂ₓ²m − v∂ₓρ + 2(n₋W₋ − n₊W₊) on a ring of length L.

    A site stands for the unit interval around it: the start is constant over that interval, and
    the result is the mean over it.

    Args:
        system: As in `lattice_mean_field`, like all but the last argument.
        points_per_site: The grid of the central differences. The error falls as its square:
            double it to check a sharp profile.
    """
    plan = _plan(system, until, every, seed)
    points = checks.whole("points_per_site", points_per_site, low=1)
    if rulebook.changes_arrivals(system.rule):
        raise ValueError(
            f"{type(system.rule).__name__} has a spin_on_arrival, and the continuum has no hops "
            "for it to act on. Use lattice_mean_field."
        )
    diffusion, drift = system.D * points**2, system.speed * points / 2
    flips = _RATES[checks.one_of("rates", rates, _RATES)](system.rule)
    change = integration.equations(diffusion + drift, diffusion - drift, flips)
    run = solve(plan, change, initial, points)
    return run.assign_attrs(method="continuum", rates=rates, points_per_site=points)


def _plan(system: System, until: float, every: float | None, seed: int | None) -> plans.Plan:
    require_ring(system, "Mean field")
    require_free_hops(system, "Mean field")
    return plans.make(system, until, every, seed=seed)


def solve(
    plan: plans.Plan, change: Callable[[Fields], Fields], initial: Any, points: int = 1
) -> xr.Dataset:
    """The frames of the plan, from these equations on a grid of so many `points` to a site."""
    sites = plan.system.sites
    checks.fits_in_memory(
        sites * (_SOLVER_BYTES * points + 64 * plan.frames),
        f"Mean field on {sites * points:,} points with {plan.frames:,} frames",
        "Raise `every`, or lower `sites`" + " or `points_per_site`" * (points > 1) + ".",
    )
    times, counts = plan.times(0, plan.frames), np.empty((plan.frames, 2, sites))
    counts[0], frame = _start(plan, initial), 1
    for reached, fields in integration.steps(change, counts[0].repeat(points, 1), times[-1]):
        while frame < plan.frames and times[frame] <= reached:
            counts[frame] = fields(times[frame]).reshape(2, sites, points).mean(axis=2)
            frame += 1
    arrays = {name: observables.measure(name, counts, plan.lattice)[None] for name in plan.record}
    name = initial if isinstance(initial, str) else "counts"
    return plan.dataset(arrays, 0, plan.frames).assign_attrs(backend="mean field", initial=name)


def _start(plan: plans.Plan, initial: Any) -> Fields:
    system = plan.system
    if isinstance(initial, str):
        return plans.make(system, 0, seed=plan.seed, initial=initial).starts(range(1))[0] * 1.0
    if starts.is_run(initial):
        frame = starts.last_frame_of_one(initial.drop_vars("n", errors="ignore"))
        rho, m = (frame[name].values.astype(float) for name in ("rho", "m"))
        initial = (rho + m) / 2, (rho - m) / 2
    initial = labelled.in_order(initial, plan.lattice)
    try:
        n = np.array(initial, float)
    except (TypeError, ValueError):
        raise TypeError(
            f"initial must be a name, a run, or two arrays (n_plus, n_minus), got {initial!r:.80}"
        ) from None
    if n.shape != (2, system.sites):
        raise ValueError(f"initial must have the shape (2, {system.sites}), got {n.shape}")
    if (bad := ~np.isfinite(n) | (n < 0)).any():
        raise ValueError(f"initial counts must be finite and not negative, got {n[bad][0]}")
    total = float(n.sum())
    if not math.isclose(total, system.sites * system.density, abs_tol=0.5):
        raise ValueError(
            f"initial counts total {total:g} particles, but the system has {system.particles}. "
            f"Use density={total / system.sites:.12g}."
        )
    return n
