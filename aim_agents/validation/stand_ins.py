"""A check of the check: the fast engine in the agents' place."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from aim_agents import checks
from aim_agents.system import System
from aim_agents.validation import cross_checking, sampling, trial_design
from aim_agents.validation.own_model import ModelMaker


def stand_in_checks(
    system: System, stand_ins: list[System], effort: float, seeds: int
) -> Iterator[list[pd.DataFrame]]:
    """What `cross_check` would find if the agents ran other physics. Use it to learn its power.

    The fast engine stands in for the agents, so hundreds of checks are affordable.

    Args:
        system: As in `cross_check`, like `effort`.
        stand_ins: The systems to run in the agents' place. Their size is not used.
        seeds: The number of checks.

    Yields:
        For each seed, a `Report.table` for each of `stand_ins`.
    """
    effort, seeds = checks.positive("effort", effort), checks.whole("seeds", seeds)
    maker = ModelMaker(None, trial_design.affordable_ring(system))
    trials = trial_design.design(system, [maker], "thinning", effort)
    exact = [sampling.from_master_equation(trial) if trial.exact else None for trial in trials]
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        fast = [sampling.from_engine(trial, trial.fast, "thinning", rng) for trial in trials]
        tables = []
        for other in stand_ins:
            pairings = []
            for trial, engine, law in zip(trials, fast, exact, strict=True):
                size = {name: getattr(trial.ring, name) for name in ("sites", "width", "density")}
                own = dataclasses.replace(trial, ring=dataclasses.replace(other, **size))
                sample = sampling.from_engine(own, trial.agents, "thinning", rng)
                pairings += cross_checking.pair(trial, sample, engine, law)
            tables.append(cross_checking.tabulate(pairings))
        yield tables
