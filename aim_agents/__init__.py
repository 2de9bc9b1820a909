"""The active Ising model: as Mesa agents, on a fast engine, and solved exactly."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aim_agents import analysis, initial, plot, rules, theory, validation
    from aim_agents.agents import Particle
    from aim_agents.evaporation import evaporation_times
    from aim_agents.model import ActiveIsingModel
    from aim_agents.rare_events import passage_time
    from aim_agents.simulation import resume, simulate, stream
    from aim_agents.storage import load
    from aim_agents.sweeps import sweep
    from aim_agents.system import System
    from aim_agents.validation import cross_check

__version__ = "0.1.0"
__all__ = [
    "ActiveIsingModel",
    "Particle",
    "System",
    "analysis",
    "cross_check",
    "evaporation_times",
    "initial",
    "load",
    "passage_time",
    "plot",
    "resume",
    "rules",
    "simulate",
    "stream",
    "sweep",
    "theory",
    "validation",
]

# Names load on first use, so that `aim-agents --help` does not wait for numba, xarray and Mesa.
_HOMES = {
    "ActiveIsingModel": "model",
    "Particle": "agents",
    "System": "system",
    "cross_check": "validation",
    "evaporation_times": "evaporation",
    "load": "storage",
    "passage_time": "rare_events",
    "resume": "simulation",
    "simulate": "simulation",
    "stream": "simulation",
    "sweep": "sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return list(__all__)
