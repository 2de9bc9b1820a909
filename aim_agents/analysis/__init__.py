"""Measurements of a run. All work across the ring's seam, on replicas, and on a store."""

from aim_agents.analysis._aster_names import *  # noqa: F403
from aim_agents.analysis._phase_names import *  # noqa: F403
from aim_agents.analysis._reversal_names import *  # noqa: F403
from aim_agents.analysis.estimates import Estimate as Estimate
