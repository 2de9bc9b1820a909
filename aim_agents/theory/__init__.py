"""Predictions from parameters."""

from aim_agents.theory._aster_names import *  # noqa: F403
from aim_agents.theory._phase_names import *  # noqa: F403
from aim_agents.theory._reversal_names import *  # noqa: F403
