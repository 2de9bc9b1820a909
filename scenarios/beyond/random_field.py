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
STRENGTHS = [0, 0.05, 0.1, 0.2]
ORDER = "magnetization", "aster_fraction"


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

    def measure(strength: float, sample: int) -> tuple[float, float]:
        """The reversals in 1000 units of time, and the aster fraction at the end."""
        options: dict[str, Any] = {"initial": "flock", "record": ORDER, "seed": sample}
        result = aim.simulate(ring(strength, sample), until, 10, **options)
        reversals = aim.analysis.reversals(result, plateau=0.8).times[0].size
        return 1000 * reversals / until, float(result.aster_fraction[-1])

    found = []
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for strength in strengths:  # each sample has a field of its own, so the errors cover that
            values = np.transpose(list(threads.map(measure, [strength] * samples, range(samples))))
            found.append(
                [aim.analysis.time_average(xr.DataArray(k, dims="replica")) for k in values]
            )
    figure, (diagram, *axes) = plt.subplots(1, 3, figsize=(13.5, 3.9), layout="constrained")
    labels = "reversals in 1000 units of time", "aster fraction at the end"
    for ax, label, (means, errors) in zip(
        axes, labels, np.transpose(found, (1, 2, 0)), strict=True
    ):
        ax.errorbar(strengths, means, errors, fmt="ko-")
        ax.set(xlabel="strength of the field", ylabel=label)
    picture = aim.simulate(ring(0.1, 0), until / 10, 2, initial="flock", seed=1)
    aim.plot.spacetime(picture, ax=diagram).set_title("h = ±0.1")
    study.save(figure)
    pairs = zip(strengths, found, strict=True)
    return [
        f"h = ±{h}: {rate} reversals in 1000, aster fraction {share}" for h, (rate, share) in pairs
    ]
