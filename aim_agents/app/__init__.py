"""The browser app, on Mesa's SolaraViz. It needs the extra `app`."""

import importlib.metadata

# Without solara-assets the page would fetch its scripts from the network.
for _name in ("solara", "solara-assets", "altair"):
    try:
        importlib.metadata.version(_name)
    except importlib.metadata.PackageNotFoundError:
        raise ImportError(
            f"The app needs {_name}, from the extra aim-agents[app]. "
            'In the source folder, run: pip install ".[app]"'
        ) from None

from aim_agents.app.components import OrderParameters, Profile, Snapshot, Spacetime  # noqa: E402
from aim_agents.app.pages import page  # noqa: E402

__all__ = ["OrderParameters", "Profile", "Snapshot", "Spacetime", "page"]
