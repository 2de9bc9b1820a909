"""Flocks and asters (Section II B)

Two runs from a disordered start, with ρ₀ = 10, D = 0.5 and ε = 0.7. At β = 2 on 4000 sites, small
flocks merge, travel and reverse: the magnetization is far from zero and almost no particle is in an
aster. At β = 5 on 100 sites, the particles lock into standing asters and it is the other way round.
The claims are averages over the second half of each run, held against the paper's threshold, 0.05.
"""

from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.claims import Claim, holds
from scenarios.paper.study import Study, main

THRESHOLD = 0.05


def run(study: Study) -> list[Claim]:
    until = study.pick(quick=500, default=10_000, full=10_000)
    figure, axes = plt.subplots(2, 3, figsize=(14, 7.5), layout="constrained")
    claims = []
    for row, (name, sites, beta) in zip(
        axes, [("Flock", 4000, 2), ("Asters", 100, 5)], strict=True
    ):
        system = aim.System(sites, density=10, D=0.5, epsilon=0.7, rule=aim.rules.Exponential(beta))
        result = aim.simulate(system, until, every=10, seed=1, progress=True)
        aim.plot.order_parameters(result, ax=row[0]).set_title(f"{name}: β = {beta}, L = {sites}")
        aim.plot.profile(result, ax=row[1])
        aim.plot.spacetime(result, ax=row[2]).set_title("Red moves right, blue moves left")
        for label, series, ordered in [
            ("⟨|m̃|⟩", abs(result.magnetization), name == "Flock"),
            ("aster fraction", result.aster_fraction, name == "Asters"),
        ]:
            # One run that is still coarsening has no error bar, so its mean is judged as it is.
            mean = aim.analysis.time_average(series, after=until / 2).value
            claims.append(
                holds(
                    f"{name}: {label}",
                    "not zero" if ordered else "about zero",
                    f"{mean:.3f}",
                    f"{'above' if ordered else 'below'} {THRESHOLD} in one run",
                    (mean > THRESHOLD) == ordered if until >= 10_000 else None,
                )
            )
    study.save(figure)
    return claims


if __name__ == "__main__":
    main(run)
