"""How often `cross_check` cries wolf, and how small a fault it sees.

Run it with `python -m scenarios.calibration`. The agents are too slow for hundreds of checks, so
most of these put independent replicas of the fast engine in their place. That keeps the check's
design and statistics.
"""

import argparse
import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import aim_agents as aim
from aim_agents.validation import stand_in_checks


@dataclasses.dataclass(frozen=True)
class Hindered(aim.rules.Exponential):
    """Hops as `Crowded` at its default capacity, with the chance scaled."""

    chance: float = 0.9

    def hop_chance(
        self, spin: int, step: int, m: int, rho: int, m_there: int, rho_there: int
    ) -> float:
        return self.chance * max(0.0, 1 - rho_there / 10)


FLOCK = aim.System(1000, 10, D=0.5, epsilon=0.7, rule=aim.rules.Exponential(beta=2))
PLANE = aim.System(400, 3, D=1, epsilon=0.9, rule=Hindered(beta=1.9), width=50, walls="sides")
SYSTEMS = {
    "flock": FLOCK,
    "cold": dataclasses.replace(FLOCK, rule=aim.rules.Exponential(beta=8)),  # many rare events
    "T = 0": dataclasses.replace(FLOCK, rule=aim.rules.InstantAlignment()),
    "plane": PLANE,
}
FAULTS: dict[aim.System, dict[str, tuple[int, ...]]] = {  # in percent
    FLOCK: {"D": (1, 2, 3, 5), "epsilon": (2, 3, 5, 10), "omega0": (3, 5, 10, 20)},
    dataclasses.replace(PLANE, D_across=1): {"D_across": (3, 5, 10), "chance": (2, 3, 5)},
}
LEVELS = (0.5, 0.1, 0.01, 1e-3)  # the last is the rate that a check states
LOW_EFFORT = 0.03


def false_alarms(tables: list[pd.DataFrame]) -> dict[str, Any]:
    """How many of the checks would fail if the stated rate were each of `LEVELS`."""
    overall = np.array([table["p"].min() * len(table) for table in tables])
    return {"checks": len(tables)} | {f"at {a:g}": int((overall <= a).sum()) for a in LEVELS}


def calibration(seeds: int, agent_seeds: int) -> pd.DataFrame:
    """False alarms at low effort, where small samples are hardest on a test."""
    rows = {
        f"{name}, stand-in": false_alarms(
            [table for (table,) in stand_in_checks(system, [system], LOW_EFFORT, seeds)]
        )
        for name, system in SYSTEMS.items()
    }
    rows["flock, agents"] = false_alarms(
        [aim.cross_check(FLOCK, seed, effort=LOW_EFFORT).table for seed in range(agent_seeds)]
    )
    return pd.DataFrame(rows).T


def power(system: aim.System, seeds: int, effort: float) -> pd.DataFrame:
    """How many of the checks catch a stand-in with one parameter a few percent too large."""
    faults = [(name, percent) for name, percents in FAULTS[system].items() for percent in percents]
    checks = stand_in_checks(system, [_raised(system, *fault) for fault in faults], effort, seeds)
    caught = np.sum([[not table["passed"].all() for table in tables] for tables in checks], axis=0)
    return pd.DataFrame(faults, columns=["parameter", "percent"]).assign(caught=caught, of=seeds)


def is_calibrated(alarms: pd.DataFrame) -> bool:
    """False if there are more alarms at some level than its rate gives once in 1000."""
    total = alarms.sum()
    tails = [stats.binom.sf(total[f"at {a:g}"] - 1, total["checks"], a) for a in LEVELS]
    return min(tails) > 1e-3 / len(LEVELS)


def _raised(system: aim.System, name: str, percent: float) -> aim.System:
    owner: Any = system if hasattr(system, name) else system.rule
    raised = dataclasses.replace(owner, **{name: getattr(owner, name) * (1 + percent / 100)})
    return raised if owner is system else dataclasses.replace(system, rule=raised)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=150, help="stand-in checks of each system")
    parser.add_argument("--agent-seeds", type=int, default=10, help="checks with real agents")
    parser.add_argument("--power-seeds", type=int, default=10, help="checks of each fault")
    args = parser.parse_args()
    if min(vars(args).values()) < 1:
        parser.error("each number of seeds must be at least 1")
    alarms = calibration(args.seeds, args.agent_seeds)
    print(f"False alarms at effort {LOW_EFFORT}, by stated rate\n{alarms}\n", flush=True)
    for system in FAULTS:
        caught = power(system, args.power_seeds, 1).to_string(index=False)
        print(f"Faults caught at effort 1, in {system}\n{caught}", flush=True)
    if not is_calibrated(alarms):
        raise SystemExit("There are more false alarms than the stated rate allows.")


if __name__ == "__main__":
    main()
