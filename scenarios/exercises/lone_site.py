"""Exercise 1: a lone site is an Ising model. The task is in docs/exercises.md.

Solution. The flow from m to m − 2 is P(m) n₊ exp(−βm/ρ), and the flow back is
P(m − 2)(n₋ + 1) exp(β(m − 2)/ρ). These are equal for the law above. Near β = 1 its one peak splits
in two: the site magnetizes. All three rules obey detailed balance for H = −m²/2ρ, so they differ
only in how fast they get there.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from scipy.special import comb

import aim_agents as aim

RHO, REPLICAS = 10, 20_000
RULES = {aim.rules.Exponential: "o", aim.rules.Glauber: "s", aim.rules.Metropolis: "^"}


def main() -> None:
    plus = np.arange(RHO + 1)
    m = 2 * plus - RHO
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained", sharey=True)
    for ax, beta in zip(axes, (0.5, 1.5), strict=True):
        law = comb(RHO, plus) * np.exp(beta * m**2 / (2 * RHO))
        law /= law.sum()
        error = np.sqrt(law * (1 - law) / REPLICAS)
        ax.plot(m, law, "k-", label="Boltzmann")
        for rule, marker in RULES.items():
            system = aim.System(sites=1, density=RHO, D=0, rule=rule(beta))
            last = aim.simulate(system, 50, 50, replicas=REPLICAS, seed=1).m.values[:, -1]
            seen = (last == m).mean(axis=0)
            ax.errorbar(m, seen, error, fmt=marker, mfc="none", label=rule.__name__)
            print(f"β = {beta}, {rule.__name__}: at most {max(abs(seen - law) / error):.1f}σ off")
        ax.set(xlabel="m", xticks=m, title=f"β = {beta}")
    axes[0].set(ylabel="P(m)")
    axes[1].legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/lone_site.png")


if __name__ == "__main__":
    main()
