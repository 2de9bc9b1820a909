"""The browser app, on Mesa's SolaraViz. It needs the extra `app`."""

from aim_agents.app import _extra

_extra.require()

from aim_agents.app._page import page  # noqa: E402

__all__ = ["page"]
