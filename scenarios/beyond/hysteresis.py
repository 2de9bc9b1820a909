"""A flock in a field that swings back and forth: it follows late, and so traces a loop."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.study import Study

PERIODS = [10, 30, 100, 300, 1000]
FRAMES = 40  # in a period


@dataclass(frozen=True)
class Driven(aim.rules.LocalRule):
    """W = ω₀ exp(−β s (m/ρ + h(t))), with h(t) = `amplitude` sin(2πt/`period`)."""

    amplitude: float = 0.4
    period: float = 100

    def change_rate(self, spin: int, to: int, site: aim.rules.LocalSite) -> float:
        h = self.amplitude * math.sin(2 * math.pi * site.time / self.period)
        return self.omega0 * math.exp(-self.beta * spin * (site.m / site.rho + h))

    def max_rate(self) -> float:
        return self.omega0 * math.exp(self.beta * (1 + abs(self.amplitude)))


def run(study: Study) -> list[str]:
    sites, cycles, replicas = study.pick(quick=(4, 2, 2), default=(100, 8, 8), full=(250, 40, 16))
    figure, (loops, ax) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
    phase, areas = 2 * np.pi * np.arange(FRAMES + 1) / FRAMES, []
    for period in PERIODS:
        rule = Driven(2, period=period)
        system, until = aim.System(sites, density=10, epsilon=1, rule=rule), cycles * period
        result = study.simulate(
            system,
            until,
            period / FRAMES,
            initial="flock",
            replicas=replicas,
            seed=1,
            record="magnetization",
        )
        m = result.magnetization.isel(time=slice(FRAMES, -1))  # the first cycle is a transient
        area = -2 * np.pi * rule.amplitude * m * np.cos(2 * np.pi * m.time / period)  # −∮ m dh
        areas.append(aim.analysis.time_average(area))
        mean = m.values.reshape(-1, FRAMES).mean(axis=0)
        loops.plot(rule.amplitude * np.sin(phase), [*mean, mean[0]], label=f"{period}")
    loops.set(xlabel="field h", ylabel="mean magnetization")
    loops.legend(title="period", fontsize="small")
    values, errors = np.transpose(areas)
    ax.errorbar(PERIODS, values, errors, fmt="ko-")
    ax.set(xlabel="period", ylabel="area of the loop", xscale="log", ylim=(0, None))
    study.save(figure)
    return [f"period {period}: area {area}" for period, area in zip(PERIODS, areas, strict=True)]
