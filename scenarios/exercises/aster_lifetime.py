"""Exercise 2: the lifetime of an aster. The task is in docs/exercises.md.

Solution. Tₙ = 1/vM + (n/M) Tₙ₋₁ + (1 − n/M) Tₙ₊₁, with T₀ = T_M = 0. For M = 4, T₁ = T₃, so
T₂ = 1/4v + T₁ and T₁ = 1/4v + 3T₂/4, which gives T₂ = 2/v. The lifetime tends to 2^M/2vM: it nearly
doubles with each particle. For M = 60 that is 3 × 10⁸ years.
"""

from pathlib import Path

from matplotlib import pyplot as plt

import aim_agents as aim

MASSES = range(4, 13, 2)


def main() -> None:
    measured = []
    for mass in MASSES:
        system = aim.System(100, mass / 100, D=0.5, epsilon=1, rule=aim.rules.InstantAlignment())
        times = aim.evaporation_times(system, until=1e6, replicas=2000, seed=mass)
        measured.append(aim.analysis.Estimate.of_mean(times.lifetime))
        print(
            f"M = {mass}: {measured[-1]}, exactly {aim.theory.aster_lifetime(mass, mass // 2):.4g}"
        )

    figure, ax = plt.subplots(figsize=(5, 3.8), layout="constrained")
    values, errors = zip(*measured, strict=True)
    ax.errorbar(MASSES, values, errors, fmt="o", label="simulated")
    ax.plot(MASSES, [aim.theory.aster_lifetime(M, M // 2) for M in MASSES], "k-", label="exact")
    ax.plot(MASSES, [2**M / (2 * M) for M in MASSES], "k:", label="$2^M/2vM$")
    ax.set(xlabel="particles in the aster, M", ylabel="mean lifetime", yscale="log")
    ax.legend()
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/aster_lifetime.png")


if __name__ == "__main__":
    main()
