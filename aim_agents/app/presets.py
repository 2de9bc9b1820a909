"""The presets: what each sets, and what to watch for."""

import math
from dataclasses import dataclass
from typing import Any

import aim_agents as aim

_BASE = {"D": 0.5, "omega0": 1, "rule": "Exponential", "initial": "disordered", "backend": "agents"}
_BASE |= {"width": 1, "walls": "none", "obstacles": "none", "D_across": ""}


@dataclass(frozen=True)
class Gradient(aim.rules.LocalRule):
    """W = ω₀ exp(−β(x) s m/ρ), where β(x) = β cos²(πx/period): cold at site 0, and hot between."""

    period: int = 200

    def change_rate(self, spin: int, to: int, site: aim.rules.LocalSite) -> float:
        beta = self.beta * math.cos(math.pi * site.x / self.period) ** 2
        return self.omega0 * math.exp(-beta * spin * site.m / site.rho)

    def max_rate(self) -> float:
        return self.omega0 * math.exp(self.beta)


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
        **{"sites": 300, "density": 4, "beta": 2, "epsilon": 1, "speed": 200},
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
        "The same aster at a tenth of the speed: a tie flips either way, so it evaporates sooner.",
        **{"sites": 40, "density": 0.3, "beta": 2, "epsilon": 1, "speed": 3},
        rule="ZeroTemperatureLimit",
        initial="aster",
    ),
    "Condensation": _preset(
        "Small asters evaporate and large ones grow, until one is left. The last two take longest.",
        **{"sites": 100, "density": 1.2, "beta": 2, "epsilon": 0.7, "speed": 100},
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
    "Obstacle": _preset(
        "The liquid piles up in front of a disc, and leaves a wake behind it.",
        **{"sites": 160, "width": 80, "density": 6, "beta": 2, "epsilon": 0.5, "speed": 20},
        **{"D": 1, "obstacles": "disc"},
        initial="ordered",
        backend="fast",
    ),
    "Temperature gradient": _preset(
        "Flocks cross the cold top of the ring quickly, and melt at the hot bottom.",
        **{"sites": 200, "density": 10, "beta": 2.3, "epsilon": 0.7, "speed": 50},
        **{"rule": "Gradient", "Gradient.period": 200},
        backend="fast",
    ),
    "Potts lanes": _preset(
        "Four spins head four ways. With a strong bias they gather in lanes along their motion.",
        **{"sites": 80, "width": 60, "density": 3, "beta": 0.75, "epsilon": 0.95, "speed": 20},
        **{"D": 1.9, "D_across": 0.1, "omega0": 3},
        rule="Potts",
        backend="fast",
    ),
    "Chasing species": _preset(
        "A (±1) follows B (±2), and B flees A. Neither comes to rest, so the magnetization swings.",
        **{"sites": 40, "density": 200, "beta": 3, "epsilon": 0.7, "speed": 1.5, "D": 2},
        **{"rule": "TwoSpecies", "TwoSpecies.J_AB": 1, "TwoSpecies.J_BA": -1},
        backend="fast",
    ),
}
