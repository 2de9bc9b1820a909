"""Proof that the agents, the fast engine and the master equation are the same Markov chain."""

from aim_agents.validation._cross_check import cross_check
from aim_agents.validation._master_equation import MasterEquation
from aim_agents.validation._report import Report

__all__ = ["MasterEquation", "Report", "cross_check"]
