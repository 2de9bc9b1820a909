"""The rules by which particles change their spins. One rule runs on all three back ends.

A `FlipRule` sees a particle's spin and its own site, as in the paper: see `flip_rules.py`.
A `LocalRule` also sees place, time and neighbours, and may have more spins: see `local_rules.py`.
"""

from aim_agents.rules.flip_rules import (
    Crowded,
    Exponential,
    FlipRule,
    Glauber,
    InstantAlignment,
    Metropolis,
    Unbounded,
    ZeroTemperatureLimit,
    exp,
)
from aim_agents.rules.flip_rules import Rule as Rule
from aim_agents.rules.local_rules import LocalRule, Neighbourhood, Potts, TwoSpecies
from aim_agents.rules.local_site import LocalSite

__all__ = [
    "Crowded",
    "Exponential",
    "FlipRule",
    "Glauber",
    "InstantAlignment",
    "LocalRule",
    "LocalSite",
    "Metropolis",
    "Neighbourhood",
    "Potts",
    "TwoSpecies",
    "Unbounded",
    "ZeroTemperatureLimit",
    "exp",
]
