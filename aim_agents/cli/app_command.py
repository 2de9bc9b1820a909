"""`aim-agents app`: the browser app, served to this machine alone."""

import errno
import os
import socket
import threading
import time
import warnings
import webbrowser
from typing import Annotated, Any

import typer

_HOST = "127.0.0.1"
_SETTINGS = {
    "SOLARA_APP": "aim_agents.app.main",
    "SOLARA_MODE": "production",
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "False",
    "SOLARA_ASSETS_PROXY": "True",  # scripts come from the package solara-assets
    "SOLARA_KERNEL_CULL_TIMEOUT": "2m",  # a tab that vanished while playing would go on for a day
}
# Solara's remarks on Mesa 3.3's source, and on embedding the page in another.
_NOISE = (r".*solara_viz\.py.*use_state", "Cookies with samesite=none")


def app(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8765,
    open_browser: Annotated[
        bool, typer.Option("--open/--no-open", help="Whether to open the page in a browser.")
    ] = True,
    rule: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE.py:RULE", help="Add your own rule, and open with it. Repeat it for more."
        ),
    ] = None,
) -> None:
    """Watch the model in a browser, and change its parameters and its rule."""
    with _listen(port) as listener:
        os.environ.update(_SETTINGS)  # Solara reads them when it is imported
        for start in _NOISE:
            warnings.filterwarnings("ignore", start, UserWarning)
        from aim_agents import rulebook
        from aim_agents.app import main, page, warm_up

        warm_up.begin()
        if rule:
            main.Page = page(rules=[rulebook.find(each) for each in rule])

        import uvicorn

        config = uvicorn.Config(
            "solara.server.starlette:app",
            log_level="error",
            ws_per_message_deflate=False,  # on one machine, it only costs time
            timeout_graceful_shutdown=2,
        )
        server = uvicorn.Server(config)
        url = f"http://{_HOST}:{listener.getsockname()[1]}"
        threading.Thread(target=_announce, args=(server, url, open_browser), daemon=True).start()
        server.run([listener])


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server((_HOST, port))
    except OSError as error:
        reason = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error})"
        raise OSError(
            f"Port {port} {reason}. Choose another with --port, or let --port 0 pick one."
        ) from None
    # asyncio does this only for sockets of its own. Without it, frames arrive late and in pairs.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _announce(server: Any, url: str, open_browser: bool) -> None:
    while not server.started:
        time.sleep(0.05)
    print(f"The app is at {url} (Ctrl-C stops it)", flush=True)
    if open_browser:
        webbrowser.open(url)
