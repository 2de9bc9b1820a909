"""A flock on a ring that is cold on one side and hot on the other."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.study import Study

SITES = 400


@dataclass(frozen=True)
class Gradient(aim.rules.LocalRule):
    """The paper's rule, with β = `beta` at x = 0, falling to `hottest` half way round."""

    hottest: float = 0.5
    sites: int = SITES

    def change_rate(self, spin: int, to: int, site: aim.rules.LocalSite) -> float:
        beta = self.hottest + (self.beta - self.hottest) * abs(1 - 2 * site.x / self.sites)
        return self.omega0 * math.exp(-beta * spin * site.m / site.rho)

    def max_rate(self) -> float:
        return self.omega0 * math.exp(max(self.beta, self.hottest))


def run(study: Study) -> list[str]:
    until, replicas = study.pick(quick=(20, 2), default=(20_000, 8), full=(100_000, 16))
    system = aim.System(SITES, density=5, epsilon=0.7, rule=Gradient(2.5))
    result = study.simulate(system, until, until / 4000, initial="flock", replicas=replicas, seed=1)
    figure, (diagram, *axes) = plt.subplots(1, 3, figsize=(13.5, 3.9), layout="constrained")
    aim.plot.spacetime(result.isel(time=slice(800)), ax=diagram)
    stretches, lines = result[["rho", "m"]].map(abs).coarsen(site=20).mean(), []
    for ax, name, label in zip(axes, ["rho", "m"], ["⟨ρ⟩", "⟨|m|⟩"], strict=True):
        means = [
            aim.analysis.time_average(stretches[name].sel(site=x, drop=True), after=until / 4)
            for x in stretches.site.values
        ]
        values, errors = np.transpose(means)
        ax.errorbar(stretches.site, values, errors, fmt="ko-", ms=4)
        ax.set(xlabel="site (β = 2.5 at the ends, 0.5 in the middle)", ylabel=label, ylim=(0, None))
        lines.append(f"{label}: {means[0]} where it is coldest, {means[len(means) // 2]} hottest")
    study.save(figure)
    return lines
