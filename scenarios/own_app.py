"""Your own model in the browser: a subclass gets the whole page, and a slider of its own.

    solara run scenarios/own_app.py --production --no-check-version

Here the particles also turn round by chance when they hop, which wears a flock down.
"""

from typing import Any

from mesa.visualization import Slider

import aim_agents as aim
from aim_agents.app import page


class Tumbler(aim.Particle):
    """A particle that reverses its spin after a hop, by chance."""

    def hop(self) -> None:
        super().hop()
        if self.model.rng.random() < self.model.tumble:
            self.flip()


class Tumbling(aim.ActiveIsingModel):
    particle_class = Tumbler

    def __init__(self, tumble: float = 0.05, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.tumble = tumble


Page = page(Tumbling, model_params={"tumble": Slider("Chance to turn", 0.05, 0, 0.5, 0.01)})
