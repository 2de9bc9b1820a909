"""Proof that the agents, the fast engine and the master equation are the same Markov chain."""

from aim_agents.validation.cross_checking import cross_check
from aim_agents.validation.master_equation import MasterEquation
from aim_agents.validation.report import Report
from aim_agents.validation.stand_ins import stand_in_checks

__all__ = ["MasterEquation", "Report", "cross_check", "stand_in_checks"]
