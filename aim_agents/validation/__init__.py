"""Proof that the agents, the fast engine and the master equation are the same Markov chain."""

from aim_agents.validation._master_equation import MasterEquation

__all__ = ["MasterEquation"]
