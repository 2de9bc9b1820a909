"""Pictures of a run. Each function takes `ax=`, and returns what it drew on."""

from aim_agents.plot.maps import snapshot
from aim_agents.plot.movie import movie
from aim_agents.plot.panels import order_parameters, profile, spacetime
from aim_agents.plot.paths import tracks
from aim_agents.plot.summary import overview

__all__ = ["movie", "order_parameters", "overview", "profile", "snapshot", "spacetime", "tracks"]
