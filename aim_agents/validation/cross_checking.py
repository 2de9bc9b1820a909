"""One call that holds the agents, the fast engine and the master equation against each other."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aim_agents import checks
from aim_agents.progress import progress_bar
from aim_agents.running import plans
from aim_agents.system import System, lattice_of, made_for, rate_across
from aim_agents.validation import quantities, sampling, trial_design
from aim_agents.validation.own_model import ModelMaker
from aim_agents.validation.report import Report
from aim_agents.validation.sampling import Tallies
from aim_agents.validation.significance import compare
from aim_agents.validation.trial_design import Trial

FALSE_ALARM_RATE = 1e-3
_MOST_EFFORT = 10_000


class Pairing(NamedTuple):
    """A sample of one trial, and what it is held against."""

    trial: Trial
    name: str
    sample: Tallies
    reference: Tallies


def cross_check(
    system: System,
    seed: int | None = None,
    model: Any = None,
    *,
    effort: float = 1.0,
    method: str = "thinning",
    progress: bool | None = None,
) -> Report:
    """Test that the agents, the fast back end and the exact law agree for this system.

    Both back ends are held against the master equation on a tiny lattice with the same rule and
    walls, and against each other on the system's, or on a smaller one if the agents need that.
    If all three agree, the check fails for at most 1 seed in 1000.

    The tiny lattice has up to 6 particles on 5 sites, or 4 on 3 × 3. A system of over 100 sites or
    400 particles is replaced by one of 100 to 400 particles, at nearly its density: enough for the
    engine to compile the rule. Trials start from a lopsided aster, a flock, disorder and, for a hop
    rule, stripes. Other spins than ±1 also start together on one site. A local rule is asked only
    about the places of those lattices, and about early times. Trials last 3 to 25 events a
    particle, and are compared at ⅛, ¼, ½ and all of that.

    Args:
        system: What to check.
        seed: With none, one is drawn. The same seed gives the same report.
        model: A subclass of `ActiveIsingModel` to take the agents' place. It runs as it would by
            itself: if it has its own `rule_class`, that is built from the fields of the system's
            rule. A pass means that the fast back end can stand in for it.
        effort: The number of replicas, relative to the default, which takes about 30 s. Four
            times the effort sees a fault of half the size. The limit is 10,000.
        method: The fast back end's algorithm, as in `simulate`. `"sequential"` is exact only for
            large N, so it may fail.
        progress: Whether to show a bar. By default a long check in a terminal shows one.

    Returns:
        A report that prints as a table, with the verdict in `passed`.
    """
    if model is not None and isinstance(system, System):
        system = made_for(system, "")  # what the model does otherwise is the question
    seed = plans.make(system, 0, seed=seed, method=method).seed
    effort = checks.real("effort", checks.positive("effort", effort), high=_MOST_EFFORT)
    ring = trial_design.affordable_ring(system)
    makers = [ModelMaker(each, ring) for each in ([None] if model is None else [model, None])]
    trials = trial_design.design(system, makers, method, effort)
    rng, pairings = np.random.default_rng(seed), []
    with progress_bar(progress, "Checking") as report:

        def reporter(finished: int) -> Callable[[float], None]:
            return lambda share: report((finished + share) / len(trials))

        for k, trial in enumerate(trials):
            exact = sampling.from_master_equation(trial) if trial.exact else None
            fast = sampling.from_engine(trial, trial.fast, method, rng)
            agents = sampling.from_agents(trial, makers[0], rng, reporter(k))
            pairings += pair(trial, agents, fast, exact)
    notes = _notes(system, ring, makers[0], method)
    return Report(tabulate(pairings), seed, FALSE_ALARM_RATE, notes, _captions(trials))


def pair(trial: Trial, agents: Tallies, fast: Tallies, exact: Tallies | None) -> list[Pairing]:
    """Both back ends against the exact law where it is known, and else against each other."""
    known = exact or {}
    return [
        Pairing(trial, "agents against exact", {key: agents[key] for key in known}, known),
        Pairing(trial, "fast against exact", {key: fast[key] for key in known}, known),
        Pairing(
            trial, "agents against fast", {k: agents[k] for k in agents if k not in known}, fast
        ),
    ]


def tabulate(pairings: list[Pairing]) -> pd.DataFrame:
    """A row for each quantity at each time. The rows share the false-alarm rate equally."""
    alarm, rows = FALSE_ALARM_RATE / sum(len(each.sample) for each in pairings), []
    for trial, comparison, samples, references in pairings:
        for (name, frame), sample in samples.items():
            reference, unit = references[name, frame], quantities.unit(name, trial.ring)
            p, visible = compare(sample, reference, alarm)
            labels = trial.name, comparison, name, frame * trial.every
            values = *sample.estimate(unit), *reference.estimate(unit)
            rows.append((*labels, *values, p, visible * unit, p > alarm))
    columns = (
        "trial comparison quantity time value error reference reference_error p visible passed"
    )
    return pd.DataFrame(rows, columns=columns.split())


def _notes(system: System, ring: System, maker: ModelMaker, method: str) -> tuple[str, ...]:
    values = f"D = {system.D:g}, epsilon = {system.epsilon:g}"
    if system.width > 1:
        values += f", D_across = {rate_across(system):g}"
    if system.walls != "none":
        values += f", walls = {system.walls}"
    notes = [f"{system.rule!r:.300}, {values}, method {method}."]
    if lattice_of(system).mask:
        notes.append("A lattice that is smaller than the system's has one obstacle.")
    if ring is not system:
        notes.append(
            f"The system ({_size(system)}) is too large for the agents, so a smaller "
            f"{trial_design.kind(ring)} was checked: {_size(ring)}."
        )
    if maker.name != "ActiveIsingModel" or maker.differences:
        own = f" It runs with {', '.join(maker.differences)}." if maker.differences else ""
        notes.append(f"The agents are those of {maker.name}.{own}")
    if method == "sequential":
        notes.append("This method is exact only for large N, so it may fail on the tiny system.")
    return tuple(notes)


def _captions(trials: tuple[Trial, ...]) -> dict[str, str]:
    return {
        trial.name: f"{trial.ring.particles} particles on {_sites(trial.ring)}, "
        f"{trial.agents:,} agent and {trial.fast:,} fast replicas"
        for trial in trials
    }


def _size(system: System) -> str:
    return f"{_sites(system)} at density {system.density:.4g}"


def _sites(system: System) -> str:
    return f"{system.sites:,}{f' × {system.width:,}' * (system.width > 1)} sites"
