"""The plane's gas, band and liquid, and the band beside another program's values.

The reference values are from the public program BrieucB/AI2d, at the same parameters.
"""

from dataclasses import replace

import numpy as np
from matplotlib import pyplot as plt

import aim_agents as aim
from aim_agents.analysis import Estimate
from scenarios.paper.study import Study

PLANE = aim.System(400, density=3.5, D=1, epsilon=0.9, rule=aim.rules.Exponential(1.9), width=100)
PHASES = [("Gas", 0.8, "ordered"), ("Band", 3.5, "band"), ("Liquid", 8, "ordered")]
QUANTITIES = ("gas density", "liquid density", "speed")
REFERENCE = {  # by width. Those of the strip are for t = 500 to 1500
    40: {"gas density": 1.160, "speed": 1.916},
    400: {"gas density": 1.172, "liquid density": 5.9, "speed": 1.932},
}


def windows_of_a_band(system: aim.System, edges: list[int], replicas: int) -> np.ndarray:
    """The three quantities over (window, quantity, replica). One replica is in memory at a time."""
    found = np.empty((len(edges) - 1, len(QUANTITIES), replicas))
    for k in range(replicas):
        result = aim.simulate(system, edges[-1], edges[0] / 25, initial="band", seed=k)
        for window, start in enumerate(edges[:-1]):
            part = result.sel(time=slice(start, edges[window + 1]))
            found[window, :, k] = [each.value for each in aim.analysis.band(part, after=start)]
    return found


def run(study: Study) -> list[str]:
    unit, sites = study.pick(quick=(10, 100), default=(500, 400), full=(500, 400))
    plane, more = replace(PLANE, sites=sites), study.pick(quick=0.25, default=1, full=4)
    figure, axes = plt.subplots(
        3, 3, figsize=(13.5, 7), height_ratios=[1, 1, 2.8], layout="constrained"
    )
    maps, curves = axes[:2], axes[2]
    for column, (name, density, initial) in zip(maps.T, PHASES, strict=True):
        result = aim.simulate(
            replace(plane, density=density), 2 * unit, unit, initial=initial, seed=1
        )
        aim.plot.snapshot(result, "rho", ax=column[0]).set_title(f"{name}: ρ₀ = {density}")
        aim.plot.snapshot(result, "m", ax=column[1]).set_title("")
        column[0].images[0].set_clim(0, 14)
        column[1].images[0].set_clim(-14, 14)

    lines = []
    for width, ends, replicas, colour in [(40, [1, 3, 6, 12], 6, "C0"), (400, [1, 3, 6], 3, "C1")]:
        edges, size = [unit * end for end in ends], f"{sites} × {width}"
        found = windows_of_a_band(replace(plane, width=width), edges, max(2, int(replicas * more)))
        for k, (ax, name) in enumerate(zip(curves, QUANTITIES, strict=True)):
            means = [Estimate.of_mean(values) for values in found[:, k]]
            half = np.diff(edges) / 2
            values, errors = np.transpose(means)
            ax.errorbar(edges[1:] - half, values, errors, half, "o", color=colour, label=size)
            ax.set(xlabel="time", ylabel=name)
            if reference := REFERENCE[width].get(name):
                start, end = edges[:2] if width == 40 else [0, 12 * unit]
                ax.hlines(reference, start, end, colour, "--", label=f"AI2d, 400 × {width}")
            lines += [f"AI2d, 400 × {width}, {name}: {reference}"] * bool(reference)
            for start, end, mean in zip(edges, edges[1:], means, strict=False):
                lines.append(f"{size}, t = {start} to {end}, {name}: {mean}")
    curves[2].legend()
    study.save(figure)
    return lines
