"""The check that the extra `app` is installed."""

import importlib.metadata

# Without solara-assets the page would fetch its scripts from the network.
_NEEDED = ("solara", "solara-assets", "altair")


def require() -> None:
    """Raise an ImportError that says what to install, if anything is missing."""
    for name in _NEEDED:
        try:
            importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            raise ImportError(
                f"The app needs {name}, from the extra aim-agents[app]. "
                'In the source folder, run: pip install ".[app]"'
            ) from None
