"""The presets: what each sets, and what to watch for."""

from dataclasses import dataclass
from typing import Any

_BASE = {"D": 0.5, "omega0": 1, "rule": "Exponential", "initial": "disordered", "backend": "agents"}


@dataclass(frozen=True)
class Preset:
    """A line on what to watch for, and the text of the controls that it sets."""

    watch: str
    texts: dict[str, str]


def _preset(watch: str, **values: Any) -> Preset:
    return Preset(watch, {name: str(value) for name, value in (_BASE | values).items()})


# On the agents, a step is kept to about 2000 events, so that play is smooth.
PRESETS = {
    "Flock": _preset(
        "Out of disorder, one dense band gathers and travels round the ring. Wait, and it turns.",
        **{"sites": 100, "density": 4, "beta": 2.2, "epsilon": 0.9, "time_per_step": 1.5},
    ),
    "Gas": _preset(
        "Too hot to align: no band lasts, and the magnetization stays near 0.",
        **{"sites": 100, "density": 4, "beta": 0.5, "epsilon": 0.9, "time_per_step": 2},
    ),
    "Reversal": _preset(
        "The flock spreads, until a fluctuation at its front eats through it and sends it back.",
        **{"sites": 300, "density": 6, "beta": 2, "epsilon": 1, "time_per_step": 8},
        initial="flock",
        backend="fast",
    ),
    "Asters": _preset(
        "In the cold, + and − block each other on neighbouring sites, in peaks that stand still.",
        **{"sites": 100, "density": 5, "beta": 5, "epsilon": 0.7, "time_per_step": 2},
    ),
    "One aster at T = 0": _preset(
        "14 particles trade places between two sites. When one site empties, the rest fly off.",
        **{"sites": 40, "density": 0.35, "beta": 2, "epsilon": 1, "time_per_step": 3},
        rule="InstantAlignment",
        initial="aster",
    ),
    "The ω₀ variant": _preset(
        "The same aster, but a tie flips either way, at the rate ω₀. It evaporates much sooner.",
        **{"sites": 40, "density": 0.35, "beta": 2, "epsilon": 1, "time_per_step": 0.5},
        rule="ZeroTemperatureLimit",
        initial="aster",
    ),
    "Condensation": _preset(
        "Under Unbounded, small asters evaporate and large ones grow, until one is left.",
        **{"sites": 100, "density": 1.5, "beta": 2, "epsilon": 0.7, "time_per_step": 25},
        rule="Unbounded",
        initial="asters",
        backend="fast",
    ),
    "Large ring": _preset(
        "Many flocks form, collide and merge, until one is left.",
        **{"sites": 4000, "density": 10, "beta": 2, "epsilon": 1, "time_per_step": 20},
        backend="fast",
    ),
}
