"""Flocks and asters (Section II B)

Two runs from a disordered start, with ρ₀ = 10, D = 0.5 and ε = 0.7. At β = 2 on 4000 sites, small
flocks merge, travel and reverse: the magnetization is far from zero and almost no particle is in an
aster. At β = 5 on 100 sites, the particles lock into standing asters and it is the other way round.
The claims are averages over the second half of each run, held against the paper's threshold, 0.05.
"""

from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.claims import WORDS, Claim, holds
from scenarios.paper.study import Study, main

THRESHOLD = 0.05


def run(study: Study) -> list[Claim]:
    until = study.pick(quick=500, default=10_000, full=10_000)
    figure, axes = plt.subplots(2, 3, figsize=(14, 7.5), layout="constrained")
    study.say(f"one run each, to t = {until:,}")
    means = []
    for row, (name, sites, beta) in zip(
        axes, [("Flock", 4000, 2), ("Asters", 100, 5)], strict=True
    ):
        system = aim.System(sites, density=10, D=0.5, epsilon=0.7, rule=aim.rules.Exponential(beta))
        result = aim.simulate(system, until, every=10, seed=study.seed(name), progress=True)
        aim.plot.order_parameters(result, ax=row[0]).set_title(f"{name}: β = {beta}, L = {sites}")
        aim.plot.profile(result, ax=row[1])
        aim.plot.spacetime(result, ax=row[2]).set_title("Red moves right, blue moves left")
        # One run that is still coarsening has no error bar, so its mean is judged as it is.
        late = result.sel(time=slice(until / 2, None))
        means.append((float(abs(late.magnetization).mean()), float(late.aster_fraction.mean())))
    study.save(figure)

    def only_in(phase: str, what: str, there: float, elsewhere: float) -> Claim:
        return holds(
            WORDS,
            f"Only {phase} a non-zero {what}",
            f"{there:.3f} against {elsewhere:.3f}",
            f"one above {THRESHOLD}, one below",
            there > THRESHOLD > elsewhere if until >= 10_000 else None,
        )

    flock, asters = means
    return [
        only_in("the flock has", "⟨|m̃|⟩", flock[0], asters[0]),
        only_in("asters have", "aster fraction", asters[1], flock[1]),
    ]


if __name__ == "__main__":
    main(run)
