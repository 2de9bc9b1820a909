"""The browser app, on Mesa's SolaraViz. It needs the extra `app`."""

from aim_agents.app import extra

extra.require()

from aim_agents.app.pages import page  # noqa: E402

__all__ = ["page"]
