"""A reduced model of reversals, and transient asters (Section III C)

In lattice mean field, δm left-movers meet an ordered liquid of density 1, with ε = 1; δm* is the
least that reverses it. The paper's starting state is only sketched. Here the fluctuation is on one
site next to the liquid's edge, and three other readings are drawn beside it. In mean field at
β = 2, the transient aster is a peak of right-movers that piles up against the fluctuation; it holds
a pair of sites for no longer than 2/v. On the right is the start of a reversal in simulations with
ρ₀ = 5 and L = 1000. There, an aster counts if it stays on one pair of sites for 5/v.
"""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt
from matplotlib.axes import Axes

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.claims import NUMBER, WORDS, Claim, between, holds
from scenarios.paper.study import Study, main

LOW, HIGH = 0.3, 2.0
PAPERS_SIZES = {LOW: 8, HIGH: 6}  # each is "slightly bigger" than δm*
READINGS = {"wide": "on two sites", "gap": "3 sites away", "inside": "inside the liquid"}
STANDING = 5


def critical(beta: float, start: str, Ds: list[float]) -> xr.Dataset:
    sizes = [aim.theory.critical_fluctuation(beta=beta, D=D, start=start) for D in Ds]
    return xr.Dataset({"critical": ("D", sizes)}, {"D": Ds})


def standing_asters(result: xr.Dataset) -> int:
    """The number of asters that stay on one pair of sites for a time of 5/v."""
    seen = aim.analysis.track_asters(result, drift=0, gap=0)
    times = seen.groupby("aster").time
    return int((2 * result.attrs["D"] * (times.max() - times.min()) >= STANDING).sum())


def microscopic(D: float, distance: float, seed: int) -> xr.Dataset:
    """A flock that runs this `distance`: its standing asters, and how its last reversal began."""
    system = aim.System(1000, density=5, D=D, epsilon=1, rule=aim.rules.Exponential(beta=2))
    every = 1 / system.speed
    result = aim.simulate(system, distance * every, every, seed=seed, initial="flock")
    m = result.magnetization.values
    turns = np.flatnonzero(m[1:] * m[:-1] < 0)
    turn = turns[-1] if turns.size else len(m) - 1
    onset = np.flatnonzero(abs(m[: turn + 1]) > 0.85 * np.median(abs(m)))[-1]
    centre = np.argmin(np.sign(m[onset]) * result.m.values[onset])
    window = result[["m"]].isel(time=slice(max(0, onset - 40), onset + 20))
    window = window.roll(site=40 - int(centre)).isel(site=slice(81))
    return window.assign(asters=standing_asters(result), reversed=bool(turns.size))


def draw_sizes(ax: Axes, curves: dict[str, xr.DataArray], title: str) -> None:
    for label, curve in curves.items():
        ax.loglog(curve.D, curve, ".-", label=label)
    ax.plot(*zip(*PAPERS_SIZES.items(), strict=True), "kv", label="the paper's bounds, β = 2")
    ax.set(xlabel="D", ylabel="δm*", title=title)
    for axis, ticks in ((ax.xaxis, [0.3, 0.5, 1, 2, 3]), (ax.yaxis, [3, 4, 6, 10, 20])):
        axis.set_ticks(ticks, map(str, ticks))
        axis.set_ticks([], minor=True)
    ax.legend(fontsize="small")


def draw_profiles(ax: Axes, reduced: xr.Dataset) -> None:
    for frame, colour in zip(
        [0, 30, 60, 90], ["0.6", "tab:red", "tab:purple", "tab:blue"], strict=True
    ):
        m = reduced.m.isel(time=frame).sel(site=slice(35, 68))
        ax.plot(m.site, m, ".-", color=colour, label=f"t = {float(m.time):.3g}")
    ax.set(xlabel="site", ylabel="m", title=f"Mean field, D = {reduced.D:g}, δm = 1.02 δm*")
    ax.legend(fontsize="small", loc="lower left")


def run(study: Study) -> list[Claim]:
    Ds = study.pick(
        quick=[LOW, 0.5, HIGH],
        default=[0.25, LOW, 0.4, 0.5, 0.7, 1, HIGH, 3],
        full=[0.25, LOW, 0.35, 0.4, 0.5, 0.7, 1, 1.5, HIGH, 3],
    )
    betas = study.pick(quick=[2.0], default=[1.7, 2, 2.3], full=[1.7, 2, 2.3])
    few = study.pick(quick=[], default=[LOW, 0.5, 1, HIGH], full=[LOW, 0.5, 1, HIGH])
    distance = study.pick(quick=300, default=20_000, full=40_000)
    study.say(f"each simulated flock travels {distance:,} sites")

    def curve(*key: float | str | list[float]) -> xr.DataArray:
        return study.keep(partial(critical, *key), *key).critical  # type: ignore[arg-type]

    by_beta = {f"β = {beta:g}": curve(beta, "edge", Ds) for beta in betas}
    ours = by_beta["β = 2"]
    by_reading = {label: curve(2, start, few) for start, label in READINGS.items() if few}

    figure, axes = plt.subplots(2, 3, figsize=(14, 7.5), layout="constrained")
    draw_sizes(axes[0, 0], by_beta, "The least fluctuation that reverses the liquid")
    draw_sizes(axes[1, 0], {"at the edge": ours} | by_reading, "Readings of the start, β = 2")
    claims, in_theory, in_simulation = [], {}, {}
    for (D, bound), (theory, simulation) in zip(PAPERS_SIZES.items(), axes[:, 1:], strict=True):
        least = float(ours.sel(D=D))
        reduced = aim.theory.reduced_reversal(1.02 * least, 10 / D, 0.1 / D, D=D)
        in_theory[D] = float(reduced.m.max()) / aim.theory.polarization(2)
        draw_profiles(theory, reduced)
        window = study.keep(partial(microscopic, D, distance, study.seed(D)), D, distance)
        in_simulation[D] = int(window.asters)
        aim.plot.spacetime(window, ax=simulation)
        simulation.set_title(
            f"Simulation, D = {D:g}" + ("" if window.reversed else ": no reversal")
        )
        what = f"At D = {D:g}, δm = {bound} is slightly above δm*"
        claims.append(holds(NUMBER, what, f"δm*: {least:.2f}", f"< {bound}", least < bound))
    study.save(figure)

    best, (low, high) = float(ours.idxmin()), in_simulation.values()
    excess = Estimate(low - high, np.sqrt(max(low + high, 1)))
    return [
        holds(
            WORDS,
            "δm* rises at both small and large D",
            f"it is least at D = {best:g}",
            "inside the range of D",
            Ds[0] < best < Ds[-1],
        ),
        *claims,
        holds(
            WORDS,
            "In mean field, a transient aster forms at low D",
            f"the highest m over the liquid's: {in_theory[LOW]:.2f} at D = 0.3, "
            f"{in_theory[HIGH]:.2f} at D = 2",
            "higher at D = 0.3",
            in_theory[LOW] > in_theory[HIGH],
        ),
        between(
            WORDS,
            "In simulation, transient asters form at low D",
            f"{low} at D = 0.3 less {high} at D = 2",
            excess,
            low=0,
        ),
    ]


if __name__ == "__main__":
    main(run)
