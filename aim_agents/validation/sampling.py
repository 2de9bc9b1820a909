"""The law of each quantity at each time of a trial: from the agents, the engine, or exactly."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import observables
from aim_agents.mesa_support import jumps
from aim_agents.simulation import simulate
from aim_agents.spins import USUAL
from aim_agents.system import lattice_of, spins_of
from aim_agents.validation import quantities
from aim_agents.validation.master_equation import MasterEquation
from aim_agents.validation.own_model import ModelMaker
from aim_agents.validation.significance import Tally
from aim_agents.validation.trial_design import FRAMES, Trial

Tallies = dict[tuple[str, int], Tally]  # by quantity and frame
_Frames = tuple[NDArray[Any], ...]  # the counts and the net steps, each over (replica, time, ...)
_SITES_AT_ONCE = 200_000  # memory does not grow with the effort
_SOLVER_ERROR = 1e-12  # no state counts as impossible on the strength of a rounded zero


def from_agents(
    trial: Trial, maker: ModelMaker, rng: np.random.Generator, done: Callable[[float], None]
) -> Tallies:
    """Step the models as their user would. `done` hears what share of them is finished."""

    guessed = []

    def replica(k: int) -> _Frames:
        model, states = maker.make(trial.ring, trial.initial, _seed(rng)), []
        for frames in np.diff(FRAMES, prepend=0).tolist():
            model.time_per_step = frames * trial.every
            model.step()
            states.append((model.counts(), jumps.net_steps(model)))
        if jumps.steps_are_guessed(model):
            guessed.append(k)
        done((k + 1) / trial.agents)
        return _stacked(states)

    tallies = _tally(trial, (_stacked(map(replica, part)) for part in _parts(trial, trial.agents)))
    return {k: v for k, v in tallies.items() if not (guessed and k[0] == quantities.DISPLACEMENT)}


def from_engine(trial: Trial, replicas: int, method: str, rng: np.random.Generator) -> Tallies:
    """Run so many replicas on the fast back end."""
    is_usual = spins_of(trial.ring) == USUAL

    def frames(part: range) -> _Frames:
        run = simulate(
            trial.ring,
            FRAMES[-1] * trial.every,
            trial.every,
            seed=_seed(rng),
            replicas=len(part),
            method=method,
            initial=trial.initial,
            record=("rho", "m", "displacement") if is_usual else ("n", "displacement"),
            progress=False,
        )
        at = {name: each.values[:, FRAMES] for name, each in run.data_vars.items()}
        n = np.moveaxis(observables.usual_counts(at["rho"], at["m"]), 0, 2) if is_usual else at["n"]
        return n, np.rint(at["displacement"] * trial.ring.particles).astype(np.int64)

    return _tally(trial, map(frames, _parts(trial, replicas)))


def from_master_equation(trial: Trial) -> Tallies:
    """Without the displacement: a bound on p would need its whole law, and not only its mean."""
    equation = MasterEquation(trial.ring)
    totals = quantities.totals(equation.states, trial.ring)
    laws = {k: equation.law(k * trial.every, trial.initial) + _SOLVER_ERROR for k in FRAMES}
    return {
        (name, frame): Tally.of(values, laws[frame], exact=True)
        for name, values in totals.items()
        for frame in FRAMES
    }


def _parts(trial: Trial, replicas: int) -> Iterable[range]:
    size = _SITES_AT_ONCE // lattice_of(trial.ring).size
    return (range(first, min(first + size, replicas)) for first in range(0, replicas, size))


def _stacked(rows: Iterable[tuple[Any, ...]]) -> _Frames:
    return tuple(map(np.array, zip(*rows, strict=True)))


def _tally(trial: Trial, parts: Iterable[_Frames]) -> Tallies:
    tallies: Tallies = {}
    for counts, steps in parts:
        totals = quantities.totals(counts, trial.ring)
        for name, values in (totals | {quantities.DISPLACEMENT: steps}).items():
            for frame, column in zip(FRAMES, values.T, strict=True):
                key, new = (name, frame), Tally.of(column)
                tallies[key] = tallies[key] + new if key in tallies else new
    return tallies


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))
