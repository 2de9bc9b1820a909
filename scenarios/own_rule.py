"""A new rule in five lines: on the agents through a model subclass, then on the fast engine."""

import math
from dataclasses import dataclass

import aim_agents as aim


@dataclass(frozen=True)
class InAField(aim.rules.FlipRule):
    """W = ω₀ exp(−βs(m/ρ + h)): a field h favours one spin, so the flock keeps its direction."""

    field: float = 0.1

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        return self.omega0 * math.exp(-self.beta * spin * (m / rho + self.field))


class FieldModel(aim.ActiveIsingModel):
    rule_class = InAField


def main() -> None:
    model = FieldModel(sites=50, density=5, beta=1.5, rng=1)
    for _ in range(50):
        model.step()
    print(f"One model of agents, at t = {model.physical_time:g}: {model.magnetization:.2f}")

    run = aim.simulate(model.system, until=50, seed=1, replicas=1000, record=["magnetization"])
    mean = aim.analysis.Estimate.of_mean(run.magnetization.isel(time=-1))
    print(f"The mean of 1000 replicas on the fast engine: {mean}")


if __name__ == "__main__":
    main()
