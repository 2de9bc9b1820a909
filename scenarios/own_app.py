"""Your own model in the browser: a subclass gets the whole page in three lines.

    solara run scenarios/own_app.py --production --no-check-version

Here the particles also turn round by chance when they hop, which wears a flock down.
"""

import aim_agents as aim
from aim_agents.app import page


class Tumbler(aim.Particle):
    """A particle that reverses its spin after one hop in twenty."""

    def hop(self) -> None:
        super().hop()
        if self.model.rng.random() < 0.05:
            self.flip()


class Tumbling(aim.ActiveIsingModel):
    particle_class = Tumbler


Page = page(Tumbling)
