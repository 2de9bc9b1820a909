"""A particle of a flock moves ballistically, until many reversals make that a random walk."""

from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.study import Study

EVERY = 10


def run(study: Study) -> list[str]:
    until, replicas = study.pick(quick=(300, 2), default=(200_000, 16), full=(10**6, 32))
    system = aim.System(sites=250, density=10, epsilon=1)
    options = {"initial": "flock", "tagged": 20, "seed": 1}
    result = study.simulate(
        system, until, EVERY, replicas=replicas, record="magnetization", **options
    )
    found = aim.analysis.mean_square_displacement(result, after=until / 20, stationary=True)
    found = found.sel(time=slice(EVERY, until / 4))
    t, square, error = (found[k].values for k in ("time", "mean_square_displacement", "error"))
    figure, (left, ax) = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
    aim.plot.tracks(aim.simulate(system, min(until, 2500), 5, **options), 2, ax=left)  # type: ignore[arg-type]
    ax.errorbar(t, square, error, fmt="ko", ms=3)
    ax.plot(t, square[0] * (t / t[0]) ** 2, "--", label="∝ t²")
    ax.plot(t, square[-1] * t / t[-1], ":", label="∝ t")
    ax.set(xscale="log", yscale="log", xlabel="time t", ylabel="⟨x²⟩", ylim=(10, 5 * square[-1]))
    ax.legend()
    study.save(figure)
    return [
        f"speed √⟨x²⟩/t at t = {t[0]:g}: {Estimate(square[0], error[0]) ** 0.5 / t[0]}",
        *(
            f"⟨x²⟩/2t at t = {t[k]:g}: {Estimate(square[k], error[k]) / (2 * t[k])}"
            for k in (-5, -1)
        ),
    ]
