"""Each preset shows its point within 20 s for most seeds, even at 20 frames a second.

The engine stands in for the agents, whose law it shares. `python tests/app/test_presets.py` prints
the share of each, from many more seeds.
"""

import numpy as np
import pytest

import aim_agents as aim
from aim_agents.app.presets import PRESETS
from aim_agents.app.settings import Menu

MENU = Menu(aim.ActiveIsingModel, [])
FRAMES, EVERY = 400, 4


def turns(run, level):
    return (run["magnetization"].max() > level) & (run["magnetization"].min() < -level)


def flock_turns(run):
    lasting = run[["magnetization"]].rolling(time=5).mean()
    return turns(lasting, 0.4) & (run["aster_fraction"].median() < 0.1)


def aster_is_gone(run):
    plus, minus, left = run["rho"] + run["m"], run["rho"] - run["m"], run.sizes["site"] // 2 - 1
    return ((plus[:, left] == 0) | (minus[:, left + 1] == 0)).any()


def aster_count(run):
    return ((run["m"] > 5) & (run["m"].roll(site=-1) < -5)).sum("site")


def asters_merge(run):
    return (aster_count(run)[0] == 5) & (aster_count(run)[-10:].max() <= 2)


def wake_forms(run):
    on_axis = run["rho"][-10:].sel(lane=slice(37, 43)).mean(["time", "lane"]) / run.attrs["density"]
    return on_axis.sel(site=69) > 1.5 and on_axis.sel(site=slice(92, 100)).mean() < 0.6


def order_is_where_it_is_cold(run):
    order = abs(run["m"][20:]).sum("time") / run["rho"][20:].sum("time")
    return order[:20].mean() > 2 * order[90:110].mean()


def lanes_form(run):
    """The commonest spin varies far more across its heading than along it."""
    n = run["n"][-1]
    spin = int(n.sum(["lane", "site"]).idxmax())
    along, across = ("lane", "site") if spin % 2 else ("site", "lane")
    return n.sel(spin=spin).mean(along).var() > 2 * n.sel(spin=spin).mean(across).var()


def species_chase(run):
    swings = np.sign(run["magnetization"].values[abs(run["magnetization"].values) > 0.2])
    return np.count_nonzero(np.diff(swings)) >= 6


def one_flock_is_left(run):
    count = aim.analysis.flock_count(run.isel(time=slice(1, None)))
    return (count[0] >= 10) & (count[-1] == 1)


def band_goes_round(run):
    along = run["rho"][-1].mean("lane")
    wave = np.angle(np.fft.rfft(run["rho"].mean("lane"))[:, 1])
    has_gone = np.ptp(np.unwrap(wave)) > 2 * np.pi and (run["magnetization"] > 0.5).all()
    return has_gone and along.max() > 3 * along.min()


def droplet_grows(run):
    dense = (run["m"] < -2 * run.attrs["density"]).sum(["lane", "site"])
    return dense[-1] > 3 * dense[0]


def band_bounces(run):
    middle = run["m"].sel(site=slice(40, 60)).mean(["lane", "site"]).values
    passes = np.sign(middle[abs(middle) > 1.5])
    return np.count_nonzero(np.diff(passes)) >= 2


def jams_stand(run):
    full = run["rho"] >= run.attrs["capacity"]
    return run["rho"].where(full[-1] & full[-10])[-1].sum() > 0.5 * run["rho"][-1].sum()


# The test of one run, the frames that it gets, and the seeds for the test and for the table.
POINTS = {
    "Flock": (flock_turns, FRAMES, 40, 400),
    "Gas": (lambda run: abs(run["magnetization"]).quantile(0.95) < 0.25, FRAMES, 10, 400),
    "Reversal": (lambda run: turns(run, 0.6), FRAMES, 16, 400),
    "Asters": (lambda run: run["aster_fraction"][-10:].min() > 0.6, FRAMES, 10, 400),
    "One aster at T = 0": (aster_is_gone, FRAMES, 30, 400),
    "The ω₀ variant": (aster_is_gone, FRAMES, 16, 400),
    "Condensation": (asters_merge, FRAMES, 40, 400),
    "Large ring": (one_flock_is_left, FRAMES, 0, 20),
    "Travelling band": (band_goes_round, 120, 1, 20),
    "Droplet": (droplet_grows, 120, 1, 20),
    "Between walls": (band_bounces, 240, 3, 20),
    "Traffic jam": (jams_stand, FRAMES, 3, 20),
    "Obstacle": (wake_forms, 80, 1, 20),
    "Temperature gradient": (order_is_where_it_is_cold, 200, 3, 20),
    "Potts lanes": (lanes_form, FRAMES, 3, 20),
    "Chasing species": (species_chase, FRAMES, 3, 20),
}


def successes(name: str, seeds: int) -> int:
    shows, frames = POINTS[name][:2]
    setup = MENU.read(MENU.opening() | PRESETS[name].texts)
    step, start = setup.time_per_step, setup.texts["initial"]
    runs = (
        aim.simulate(setup.system, frames * step, EVERY * step, seed=seed, initial=start)
        for seed in range(seeds)
    )
    return sum(bool(shows(run)) for run in runs)


def test_every_preset_has_a_point():
    assert POINTS.keys() == PRESETS.keys()


@pytest.mark.parametrize("name", [name for name, point in POINTS.items() if point[2]])
def test_preset_shows_its_point_for_most_seeds(name):
    seeds = POINTS[name][2]
    assert successes(name, seeds) > seeds / 2


@pytest.mark.parametrize(
    ("name", "has_happened"),
    [
        ("Reversal", lambda run: run["magnetization"].min() < -0.3),
        ("Condensation", lambda run: aster_count(run)[-10:].max() == 1),
        ("The ω₀ variant", aster_is_gone),
        ("One aster at T = 0", aster_is_gone),
    ],
)
def test_the_event_can_be_watched_with_the_opening_seed(name, has_happened):
    """It comes after 2 s, and within 15."""
    setup = MENU.read(MENU.opening() | PRESETS[name].texts)
    step, how = setup.time_per_step, {"initial": setup.texts["initial"], "backend": setup.backend}
    run = aim.simulate(setup.system, 15 * 25 * step, step, seed=setup.seed, **how)
    assert has_happened(run) and not has_happened(run.isel(time=slice(2 * 25)))


if __name__ == "__main__":
    for name, (_, frames, _, seeds) in POINTS.items():
        print(f"| {name} | {frames / 20:g} s | {successes(name, seeds)} of {seeds} |", flush=True)
