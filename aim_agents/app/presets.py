"""The presets: what each sets, and what to watch for."""

from dataclasses import dataclass
from typing import Any

_BASE = {"D": 0.5, "omega0": 1, "rule": "Exponential", "initial": "disordered", "backend": "agents"}
_BASE |= {"width": 1, "walls": "none"}


@dataclass(frozen=True)
class Preset:
    """A line on what to watch for, and the text of the controls that it sets."""

    watch: str
    texts: dict[str, str]


def _preset(watch: str, **values: Any) -> Preset:
    return Preset(watch, {name: str(value) for name, value in (_BASE | values).items()})


# On the agents, a step is kept to about 700 events, so that play is smooth.
PRESETS = {
    "Flock": _preset(
        "Out of disorder, one dense band gathers and travels round the ring. Wait, and it turns.",
        **{"sites": 80, "density": 3.5, "beta": 2, "epsilon": 0.9, "speed": 50},
    ),
    "Gas": _preset(
        "Too hot to align: no band lasts, and the magnetization stays near 0.",
        **{"sites": 80, "density": 3.5, "beta": 0.5, "epsilon": 0.9, "speed": 25},
    ),
    "Reversal": _preset(
        "The flock spreads, until a fluctuation at its front eats through it and sends it back.",
        **{"sites": 300, "density": 6, "beta": 2, "epsilon": 1, "speed": 200},
        initial="flock",
        backend="fast",
    ),
    "Asters": _preset(
        "In the cold, + and − block each other on neighbouring sites, in peaks that stand still.",
        **{"sites": 80, "density": 3.5, "beta": 5, "epsilon": 0.9, "speed": 25},
    ),
    "One aster at T = 0": _preset(
        "12 particles trade places between two sites. When one site empties, the rest fly off.",
        **{"sites": 40, "density": 0.3, "beta": 2, "epsilon": 1, "speed": 30},
        rule="InstantAlignment",
        initial="aster",
    ),
    "The ω₀ variant": _preset(
        "The same aster, but a tie flips either way, at the rate ω₀. It evaporates much sooner.",
        **{"sites": 40, "density": 0.3, "beta": 2, "epsilon": 1, "speed": 30},
        rule="ZeroTemperatureLimit",
        initial="aster",
    ),
    "Condensation": _preset(
        "Under Unbounded, small asters evaporate and large ones grow, until one is left.",
        **{"sites": 100, "density": 1.2, "beta": 2, "epsilon": 0.7, "speed": 500},
        rule="Unbounded",
        initial="asters",
        backend="fast",
    ),
    "Large ring": _preset(
        "Many flocks form, collide and merge, until one is left.",
        **{"sites": 4000, "density": 10, "beta": 2, "epsilon": 1, "speed": 500},
        backend="fast",
    ),
    "Travelling band": _preset(
        "On a plane, a band of aligned liquid crosses the gas, keeps its shape, and does not turn.",
        **{"sites": 200, "width": 100, "density": 3, "beta": 1.9, "epsilon": 0.9, "speed": 25},
        D=1,
        initial="band",
        backend="fast",
    ),
    "Droplet": _preset(
        "A small droplet of − runs against a liquid of +, and grows on what it meets.",
        **{"sites": 200, "width": 100, "density": 4, "beta": 2, "epsilon": 0.9, "speed": 15},
        initial="droplet",
        backend="fast",
    ),
    "Between walls": _preset(
        "The band piles up against a wall. Part of it turns round, and bounces from end to end.",
        **{"sites": 100, "width": 30, "density": 6, "beta": 1.5, "epsilon": 0.9, "speed": 25},
        **{"D": 1, "walls": "all"},
        initial="band",
        backend="fast",
    ),
    "Traffic jam": _preset(
        "A site holds only 5. Flocks that meet lock into jams, which are full, wide and at rest.",
        **{"sites": 120, "width": 60, "density": 2, "beta": 2.5, "epsilon": 0.9, "speed": 20},
        **{"D": 1, "rule": "Crowded", "Crowded.capacity": 5},
        initial="even",
        backend="fast",
    ),
}
