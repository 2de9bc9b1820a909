"""Runs on disk, as Zarr stores."""

from aim_agents.storage.reading import load

__all__ = ["load"]
