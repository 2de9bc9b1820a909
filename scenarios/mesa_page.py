"""A page of your own, with Mesa's plain SolaraViz and the app's pictures.

solara run scenarios/mesa_page.py --production --no-check-version
"""

from mesa.visualization import Slider, SolaraViz

import aim_agents as aim
from aim_agents.app import OrderParameters, Profile, Snapshot, Spacetime

page = SolaraViz(
    aim.ActiveIsingModel(density=3, beta=2),
    components=[Snapshot, Spacetime, Profile, OrderParameters],
    model_params={"density": 3, "beta": Slider("β", 2.0, 0, 8, 0.1)},
)
