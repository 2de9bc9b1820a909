"""Flocks merge until one is left (Section III D)

The number of flocks after a disordered start, with β = 2, ρ₀ = 10, D = 0.5 and ε = 1, counted with
the paper's thresholds. The line solves the paper's collision equation from the maximum on, with
⟨τ⟩ = 139 ln L + 964 and nothing fitted; its prefactor is only a scaling estimate. The late exponent
is fitted from 2t_c to the end, and the early one over the later half of the time from the maximum
to t_c. Their errors are by jackknife over the rings. Half of the rings stop soon after t_c.
"""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.claims import NUMBER, WORDS, Claim, between, equal
from scenarios.paper.study import Study, main


def exponent(flocks: xr.DataArray, first: float, last: float) -> Estimate:
    """The slope of ln⟨N_f⟩ against ln t, with equal weight for equal ratios of time."""
    window = flocks.sel(time=slice(first, last)).dropna("replica")
    times, counts, rings = window.time.values, window.values, window.sizes["replica"]
    sums = np.vstack([counts.sum(axis=0), counts.sum(axis=0) - counts])
    if len(times) < 3 or not sums.all():
        return Estimate(np.nan, np.nan)
    slopes = np.polyfit(np.log(times), np.log(sums.T), 1, w=times**-0.5)[0]
    return Estimate(slopes[0], slopes[1:].std() * np.sqrt(rings - 1))


def count(system: aim.System, until: float, seed: int) -> xr.Dataset:
    """The number of flocks on two rings."""
    result = aim.simulate(system, until, 50, replicas=2, seed=seed, record=["rho"])
    return aim.analysis.flock_count(result).drop_vars("replica").to_dataset()


def run(study: Study) -> list[Claim]:
    sites, rings, until = study.pick(
        quick=(1000, 2, 2500), default=(20_000, 4, 20_000), full=(20_000, 22, 20_000)
    )
    study.say(f"{rings} rings of {sites:,} sites to t = {until:,}, and as many to t = 2500")
    system = aim.System(sites, density=10, D=0.5, epsilon=1, rule=aim.rules.Exponential(beta=2))
    keys = [
        (end, k, name) for end, name in ((until, "long"), (2500, "")) for k in range(rings // 2)
    ]
    pairs = [study.keep(partial(count, system, key[0], study.seed(key)), key) for key in keys]
    flocks = xr.concat(pairs, "replica", join="outer").flocks.isel(time=slice(1, None))
    mean = flocks.mean("replica")
    error = flocks.std("replica", ddof=1) / np.sqrt(flocks.count("replica"))
    peak = float(mean.idxmax())
    start = {"flocks": float(mean.max()), "reversal_time": 139 * np.log(sites) + 964}
    crossover = peak + aim.theory.coarsening_crossover(system, **start)
    early = exponent(flocks, (peak + crossover) / 2, crossover)
    late = exponent(flocks, 2 * crossover, until)

    figure, ax = plt.subplots(figsize=(7, 4.8), layout="constrained")
    ax.fill_between(mean.time, mean - error, mean + error, alpha=0.3, lw=0)
    ax.loglog(mean.time, mean, label=f"rings of {sites:,} sites, ± one error")
    times = np.geomspace(peak, until, 200)
    law = aim.theory.flock_coarsening(system, times - times[0], **start)
    ax.plot(times, law, "k--", label="collision equation")
    if until > 2 * crossover:
        tail = np.array([2 * crossover, until])
        guide = 1.5 * float(mean.sel(time=tail[0], method="nearest")) * (tail / tail[0]) ** -0.5
        ax.plot(tail, guide, color="tab:red", label=f"slope −1/2 (measured: {late})")
    ax.axvline(crossover, color="grey", ls=":", label=f"$t_c$ = {crossover:.0f}")
    ax.set(xlabel="time", ylabel="number of flocks $N_f$", title="Coarsening of flocks")
    ax.legend(loc="lower left")
    study.save(figure)
    then = flocks.sel(time=crossover, method="nearest")
    predicted = aim.theory.flock_coarsening(system, float(then.time) - peak, **start)
    excess = Estimate.of_mean(then / predicted)
    return [
        equal(NUMBER, "After t_c, the number of flocks falls as t^(−1/2)", "exponent", late, -0.5),
        between(
            WORDS, "Before t_c, flocks merge faster than by diffusion", "exponent", early, high=-0.5
        ),
        equal(NUMBER, "N_f follows the collision equation", "their ratio at t_c", excess, 1),
    ]


if __name__ == "__main__":
    main(run)
