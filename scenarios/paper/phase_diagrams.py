"""The phase diagrams (Section II B)

One run on 500 sites for each symbol, from a disordered start, classified over its second half by
`aim.analysis.phase`. What is not varied is ρ₀ = 10, D = 0.5, ε = 0.7; stars mark the flock and the
asters of the first figure. The line is the density ρ_g(T) of the gas around a flock, measured apart
at ρ₀ = 16 on 1000 sites, at the temperatures where that has a flock. A homogeneous ordered run
would be a flock by its magnetization in which no twentieth of the ring ever points the other way.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from scenarios.paper.claims import WORDS, Claim, holds
from scenarios.paper.study import Study, main

SYSTEM = aim.System(sites=500, density=10, D=0.5, epsilon=0.7)
STYLES = {"gas": ("o", "0.6"), "flock": (">", "tab:blue"), "asters": ("s", "tab:purple")}
PHASES = list(STYLES)
SYMBOLS = {"D": "D", "density": "ρ₀", "epsilon": "ε"}
GRID = {
    "T": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0],
    "D": [0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2],
    "density": [0.5, 1, 2, 3, 5, 7, 10, 14],
    "epsilon": [0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1],
}


def classify(result: xr.Dataset) -> dict[str, float]:
    parts = result.m[result.sizes["time"] // 2 :].coarsen(site=25).sum()  # type: ignore[attr-defined]
    broken = (parts * parts.sum("site") <= 0).any("site").mean()
    return {"phase": PHASES.index(aim.analysis.phase(result)), "broken": float(broken)}


def gas(result: xr.Dataset) -> float:
    return aim.analysis.gas_density(result).value


def draw(ax: Axes, phase: xr.DataArray, name: str) -> None:
    for k, (label, (marker, colour)) in enumerate(STYLES.items()):
        rows, columns = np.nonzero(phase.transpose("T", name).values == k)
        ax.plot(phase[name][columns], phase["T"][rows], marker, color=colour, label=label)
    ax.plot([getattr(SYSTEM, name)] * 2, [0.2, 0.5], "*", ms=17, color="gold", mec="k")
    ax.set(xlabel=SYMBOLS[name], ylabel="T = 1/β", ylim=(0.03, 1.07))


def run(study: Study) -> list[Claim]:
    grid: dict[str, Any] = study.pick(
        quick={"T": [0.2, 0.5, 1.0], "D": [0.5, 1], "density": [1, 10], "epsilon": [0.7, 1]},
        default=GRID,
        full=GRID,
    )
    until, replicas = study.pick(quick=(200, 2), default=(3000, 4), full=(10_000, 4))
    study.say(f"runs to t = {until:,}, and {replicas} for each point of the line")
    planes = {}
    for name in SYMBOLS:
        over = {"T": grid["T"], name: grid[name]}
        seed, store = study.seed(name), study.store(name)
        swept = aim.sweep(SYSTEM, over, until, measure=classify, seed=seed, store=store)
        planes[name] = swept.isel(replica=0)
    boundary = aim.sweep(
        aim.System(sites=1000, density=16, D=0.5, epsilon=0.7),
        {"T": study.pick(quick=[0.5], default=[0.5, 0.6, 0.7], full=[0.5, 0.6, 0.7])},
        until,
        measure=gas,
        replicas=replicas,
        seed=study.seed("gas"),
        store=study.store("gas"),
    )

    figure, axes = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained")
    for ax, name in zip(axes, SYMBOLS, strict=True):
        draw(ax, planes[name].phase, name)
    line = boundary.value_mean.values, boundary["T"].values
    axes[1].errorbar(*line, xerr=boundary.value_error.values, fmt="k.-", label=r"$\rho_g(T)$")
    figure.legend(*axes[1].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    study.save(figure)

    def verdict(outcome: object) -> bool | None:
        return None if study.size == "quick" else bool(outcome)

    counts, in_order = [], True
    for name, plane in planes.items():
        tally = " + ".join(str(int((plane.phase == k).sum())) for k in range(3))
        counts.append(f"{tally} in {SYMBOLS[name]}–T")
        cooling = plane.phase.sel({name: getattr(SYSTEM, name)}).values[::-1]
        in_order &= len(set(cooling)) == 3 and bool((np.diff(cooling) >= 0).all())
    plane = planes["density"]
    broken = float(plane.broken.where(plane.phase == PHASES.index("flock")).min())
    is_gas = plane.phase.sel(T=boundary["T"]) == 0
    steps = int((is_gas != (plane.density < boundary.value_mean)).sum("density").max())
    return [
        holds(
            WORDS,
            "There are three phases: gas, flock and asters",
            f"points of each: {', '.join(counts)}",
            "cooling through the stars meets them in that order",
            verdict(in_order),
        ),
        holds(
            WORDS,
            "There is no homogeneous ordered phase",
            f"a part of the ring is against m̃ in {broken:.0%} of the frames or more",
            "in some frames of every flock",
            verdict(broken > 0),
        ),
        holds(
            WORDS,
            "Flocks begin at ρ₀ = ρ_g(T)",
            f"points on the wrong side of the line, at one T: at most {steps}",
            "within one step of the grid",
            verdict(steps <= 1),
        ),
    ]


if __name__ == "__main__":
    main(run)
