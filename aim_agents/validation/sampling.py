"""The law of each quantity at each time of a trial: from the agents, the engine, or exactly."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents.simulation import simulate
from aim_agents.validation import quantities
from aim_agents.validation.master_equation import MasterEquation
from aim_agents.validation.own_model import ModelMaker
from aim_agents.validation.significance import Tally
from aim_agents.validation.trial_design import FRAMES, Trial

Tallies = dict[tuple[str, int], Tally]  # by quantity and frame
_Profiles = tuple[NDArray[Any], NDArray[Any]]  # ρ and m over (replica, time, site)
_SITES_AT_ONCE = 200_000  # memory does not grow with the effort
_SOLVER_ERROR = 1e-12  # no state counts as impossible on the strength of a rounded zero


def from_agents(
    trial: Trial, maker: ModelMaker, rng: np.random.Generator, done: Callable[[float], None]
) -> Tallies:
    """Step the models as their user would. `done` hears what share of them is finished."""

    def replica(k: int) -> list[NDArray[Any]]:
        model, states = maker.make(trial.ring, trial.initial, _seed(rng)), []
        for frames in np.diff(FRAMES, prepend=0).tolist():
            model.time_per_step = frames * trial.every
            model.step()
            states.append(model.counts())
        done((k + 1) / trial.agents)
        return states

    parts = (np.array([replica(k) for k in part]) for part in _parts(trial, trial.agents))
    return _tally(map(_profiles, parts))


def from_engine(trial: Trial, replicas: int, method: str, rng: np.random.Generator) -> Tallies:
    """Run so many replicas on the fast back end."""

    def profiles(part: range) -> _Profiles:
        run = simulate(
            trial.ring,
            FRAMES[-1] * trial.every,
            trial.every,
            seed=_seed(rng),
            replicas=len(part),
            method=method,
            initial=trial.initial,
            record=("rho", "m"),
            progress=False,
        )
        return run["rho"].values[:, FRAMES], run["m"].values[:, FRAMES]

    return _tally(map(profiles, _parts(trial, replicas)))


def from_master_equation(trial: Trial) -> Tallies:
    equation = MasterEquation(trial.ring)
    laws = {k: equation.law(k * trial.every, trial.initial) + _SOLVER_ERROR for k in FRAMES}
    return {
        (name, frame): Tally.of(values, laws[frame], exact=True)
        for name, values in quantities.totals(*_profiles(equation.states)).items()
        for frame in FRAMES
    }


def _parts(trial: Trial, replicas: int) -> Iterable[range]:
    size = _SITES_AT_ONCE // trial.ring.sites
    return (range(first, min(first + size, replicas)) for first in range(0, replicas, size))


def _profiles(counts: NDArray[Any]) -> _Profiles:
    return counts[..., 0, :] + counts[..., 1, :], counts[..., 0, :] - counts[..., 1, :]


def _tally(parts: Iterable[_Profiles]) -> Tallies:
    tallies: Tallies = {}
    for rho, m in parts:
        for name, values in quantities.totals(rho, m).items():
            for frame, column in zip(FRAMES, values.T, strict=True):
                key, new = (name, frame), Tally.of(column)
                tallies[key] = tallies[key] + new if key in tallies else new
    return tallies


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
