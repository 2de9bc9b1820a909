"""The regimes that speed is measured in, and the states that they start from."""

import functools
import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

import aim_agents as aim


@dataclass(frozen=True)
class Regime:
    """A system that is aged until `age` and then timed for `duration`. A plane starts ordered."""

    name: str
    sites: int
    density: float
    beta: float
    epsilon: float
    age: float
    duration: float
    width: int = 1

    @property
    def system(self) -> aim.System:
        rule = aim.rules.Exponential(self.beta)
        D = 0.5 if self.width == 1 else 1.0
        return aim.System(self.sites, self.density, D, self.epsilon, rule, self.width)

    @functools.cached_property
    def state(self) -> np.ndarray:
        """Counts [n_plus, n_minus]."""
        if self.name == "peak":
            return self._peak()
        if self.width > 1:
            return aim.initial.counts(self.system, "ordered", seed=1)
        run = aim.simulate(self.system, self.age, self.age, seed=1, progress=False).isel(time=-1)
        return np.array([run.rho + run.m, run.rho - run.m]) // 2

    def _peak(self) -> np.ndarray:
        """Gas at 1.35, and the rest in one Gaussian flock of σ = 30 and m/ρ = 0.96."""
        particles, gas = self.system.particles, 1.35
        bell = np.exp(-(((np.arange(self.sites) - self.sites / 2) / 30) ** 2) / 2)
        flock = (particles - gas * self.sites) * bell / bell.sum()
        means = gas / 2 + np.outer([0.98, 0.02], flock)
        counts = np.random.default_rng(1).multinomial(particles, means.ravel() / means.sum())
        return counts.reshape(2, -1)


REGIMES = {
    regime.name: regime
    for regime in (
        Regime("gas", 1000, 10, 1, 0.7, age=50, duration=2000),
        Regime("flock", 1000, 10, 2, 1.0, age=3000, duration=2000),
        Regime("aster", 500, 10, 5, 0.7, age=1000, duration=800),
        Regime("dense", 1000, 100, 4, 0.5, age=100, duration=50),
        Regime("cold", 500, 10, 8, 0.7, age=1000, duration=300),
        Regime("large", 100_000, 10, 2, 1.0, age=20, duration=20),
        Regime("peak", 100_000, 10, 2, 1.0, age=0, duration=20),
        Regime("plane", 400, 3, 1.9, 0.9, age=0, duration=500, width=50),
        Regime("cold plane", 400, 3, 4, 0.9, age=0, duration=100, width=50),
        Regime("large plane", 1000, 3, 1.9, 0.9, age=0, duration=10, width=500),
    )
}


def seconds(system: aim.System, until: float, every: float | None = None, **options: Any) -> float:
    """The wall time of one call of `simulate`. By default it records two magnetizations."""
    defaults: dict[str, Any] = {"record": ["magnetization"], "seed": 1, "progress": False}
    began = time.perf_counter()
    aim.simulate(system, until, every or until, **defaults | options)
    return time.perf_counter() - began


def rounds(least: int = 5, patience: float = 20) -> Iterator[int]:
    """Count rounds until there are enough and `patience` seconds are over: quick ones get more."""
    end = time.monotonic() + patience
    return itertools.takewhile(lambda k: k < least or time.monotonic() < end, itertools.count())


def spread(values: Any, unit: str = "×") -> str:
    """The median, then the least and the greatest."""
    return f"{np.median(values):.3g}{unit} ({min(values):.3g}–{max(values):.3g})"
