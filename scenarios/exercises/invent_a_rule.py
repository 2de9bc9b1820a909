"""Exercise 3: invent a rule, and check it. The task is in docs/exercises.md.

Solution. W = ω₀ exp(−β s sign(m)), below. A pass says that the agents, the fast engine and the
master equation agree on this rule, down to the differences in the report's last column. It does not
say that the rule is the one you meant: all three read the same five lines. The picture answers the
last question.
"""

from dataclasses import dataclass
from pathlib import Path

import aim_agents as aim


@dataclass(frozen=True)
class Majority(aim.rules.FlipRule):
    """W = ω₀ exp(−β s sign(m))."""

    def flip_rate(self, spin: int, m: int, rho: int) -> float:
        return self.omega0 * aim.rules.exp(-self.beta * spin * ((m > 0) - (m < 0)))


def main(effort: float = 1.0) -> None:
    system = aim.System(sites=300, density=5, epsilon=1, rule=Majority(beta=1.2))
    print(aim.cross_check(system, seed=1, effort=effort))
    run = aim.simulate(system, until=3000, every=5, seed=1)
    print("The phase:", aim.analysis.phase(run))
    Path("output").mkdir(exist_ok=True)
    aim.plot.overview(run).savefig("output/invent_a_rule.png")


if __name__ == "__main__":
    main()
