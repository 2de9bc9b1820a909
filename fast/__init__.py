"""The numba engine behind `aim_agents.simulate`. Nothing in here is public."""
