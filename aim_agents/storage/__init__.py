"""Runs and sweeps on disk."""

from aim_agents.storage.loading import load

__all__ = ["load"]
