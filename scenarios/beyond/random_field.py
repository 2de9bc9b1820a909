"""What a frozen random field does to the time between a flock's reversals."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.study import Study

SITES = 250
STRENGTHS = [0, 0.1, 0.2, 0.3]


@dataclass(frozen=True)
class RandomField(aim.rules.LocalRule):
    """W = ω₀ exp(−β s (m/ρ + h(x)))"""

    h: Any = None

    def change_rate(self, spin: int, to: int, site: aim.rules.LocalSite) -> float:
        return self.omega0 * math.exp(-self.beta * spin * (site.m / site.rho + self.h[site.x]))

    def max_rate(self) -> float:
        return self.omega0 * math.exp(self.beta * (1 + abs(self.h).max()))


def ring(strength: float, sample: int) -> aim.System:
    """Half of the sites have the field +`strength`, and the others its opposite."""
    h = strength * np.random.default_rng(sample).permutation(np.resize([1.0, -1.0], SITES))
    return aim.System(SITES, density=10, epsilon=1, rule=RandomField(2, h=h))


def run(study: Study) -> list[str]:
    until, samples = study.pick(quick=(1000, 2), default=(10_000, 8), full=(200_000, 16))
    strengths = study.pick(quick=STRENGTHS[-1:], default=STRENGTHS, full=STRENGTHS)
    figure, (diagram, ax) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")

    def reversals(strength: float, sample: int) -> int:
        options: dict[str, Any] = {"initial": "flock", "record": "magnetization", "seed": sample}
        result = aim.simulate(ring(strength, sample), until, 10, **options)
        return aim.analysis.reversals(result, plateau=0.8).times[0].size

    rates = []
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for strength in strengths:  # each sample has a field of its own, so the error covers that
            counts = list(threads.map(reversals, [strength] * samples, range(samples)))
            rates.append(aim.analysis.time_average(xr.DataArray(counts, dims="replica")) / until)
    values, errors = np.transpose([1000 * rate for rate in rates])
    ax.errorbar(strengths, values, errors, fmt="ko-")
    ax.set(xlabel="strength of the field", ylabel="reversals in 1000 units of time", ylim=(0, None))
    picture = aim.simulate(ring(strengths[-1], 0), until / 10, 5, initial="flock", seed=1)
    aim.plot.spacetime(picture, ax=diagram).set_title(f"h = ±{strengths[-1]}")
    study.save(figure)
    return [
        f"h = ±{h}: {1000 * rate} reversals in 1000"
        for h, rate in zip(strengths, rates, strict=True)
    ]
