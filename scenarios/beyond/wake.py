"""The ordered liquid flows past a disc: it piles up in front, and leaves a wake behind."""

import numpy as np
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.study import Study

SITES, WIDTH, CENTRE, RADIUS = 160, 61, 40, 4


def run(study: Study) -> list[str]:
    until, replicas = study.pick(quick=(0.5, 2), default=(60, 32), full=(60, 128))
    lane, x = np.indices((WIDTH, SITES))
    disc = (x - CENTRE) ** 2 + (lane - WIDTH // 2) ** 2 <= RADIUS**2
    system = aim.System(SITES, density=10, D=1, epsilon=0.5, width=WIDTH, obstacles=disc)
    result = aim.simulate(system, until, until / 20, initial="ordered", replicas=replicas, seed=1)
    late = result.isel(time=slice(-4, None))
    figure, axes = plt.subplots(1, 3, figsize=(13.5, 3), layout="constrained")
    mean = late[["rho", "m"]].mean(["replica", "time"], keep_attrs=True)
    for ax, name in zip(axes, ["rho", "m"], strict=False):
        aim.plot.snapshot(mean, name, ax=ax)
    middle = late.rho.sel(lane=slice(WIDTH // 2 - 1, WIDTH // 2 + 1)).mean("lane")
    free = [k for k in range(0, SITES, 3) if abs(k - CENTRE) > RADIUS] + [CENTRE + RADIUS + 1]
    found = {
        k - CENTRE: aim.analysis.time_average(middle.sel(site=k) / system.density)
        for k in sorted({*free, CENTRE - RADIUS - 1, CENTRE + 20, CENTRE + 40})
    }
    values, errors = np.transpose(list(found.values()))
    axes[2].errorbar(list(found), values, errors, fmt="ko", ms=3)
    axes[2].axvspan(-RADIUS, RADIUS, color="0.35")
    axes[2].set(xlabel="distance behind the disc's centre", ylabel="⟨ρ⟩/ρ₀, middle lanes")
    study.save(figure)
    return [f"ρ/ρ₀ at {k:+d} sites: {found[k]}" for k in (-RADIUS - 1, RADIUS + 1, 20, 40)]
