"""Two species, of which A aligns with B and B against A: they chase each other round and round."""

import numpy as np
import xarray as xr
from matplotlib import pyplot as plt

import aim_agents as aim
from scenarios.paper.study import Study

COUPLINGS = [0, 0.25, 0.5, 0.75, 1, 1.5, 2]
EVERY = 0.1


def turning(rho: np.ndarray, m: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The pair (m_A, m_B) on each site."""
    return np.array([n[0] - n[1], n[2] - n[3]])


def angular_speed(run: xr.Dataset) -> xr.DataArray:
    """How fast a site's pair turns clockwise: then B has led, and A has followed."""
    A, B = (run["turning"].isel(turning_index=k, drop=True) for k in (0, 1))
    swept = (A * B.shift(time=1) - B * A.shift(time=1)).isel(time=slice(1, None))
    size = (A**2 + B**2).mean(["time", "turning_index1"])
    return swept.mean("turning_index1") / size / EVERY


def run(study: Study) -> list[str]:
    until, replicas = study.pick(quick=(2, 2), default=(60, 8), full=(300, 16))
    figure, (together, apart, ax) = plt.subplots(1, 3, figsize=(13.5, 3.9), layout="constrained")
    lines = []
    for sign, name, style in [(-1, "J_BA = −J_AB", "ko-"), (+1, "J_BA = J_AB", "ks--")]:
        speeds = []
        for J in COUPLINGS:
            rule = aim.rules.TwoSpecies(2.5, J_AB=J, J_BA=sign * J)
            system = aim.System(60, density=40, epsilon=0.7, rule=rule)
            result = aim.simulate(system, until, EVERY, replicas=replicas, seed=1, record=turning)
            speeds.append(aim.analysis.time_average(angular_speed(result), after=until / 2))
            lines.append(f"J_AB = {J:g}, J_BA = {sign * J:g}: {speeds[-1]}")
            if J == 1:
                picture = aim.simulate(system, until / 2, EVERY, seed=1)
                aim.plot.spacetime(picture, ax=apart if sign < 0 else together).set_title(
                    "A follows B, and B flees A" if sign < 0 else "Both follow each other"
                )
        values, errors = np.transpose(speeds)
        ax.errorbar(COUPLINGS, values, errors, fmt=style, label=name)
    ax.set(xlabel="J_AB", ylabel="angular speed of (m_A, m_B)")
    ax.legend()
    study.save(figure)
    return lines
