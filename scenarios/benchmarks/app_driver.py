"""Driving the app as a user does: its server in a process, and its page in a browser."""

import contextlib
import http.server
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

APP = ("aim_agents", "app", "--no-open")
_PROGRAMS = {
    "chromium": ("chromium", "chromium-browser", "google-chrome"),
    "firefox": ("firefox-esr", "firefox"),
}


@dataclass(frozen=True)
class Server:
    """A running app. `fetched` lists what it has asked of the network."""

    url: str
    process: subprocess.Popen[bytes]
    log: Path
    fetched: list[str]


def find_browser(name: str) -> str | None:
    """Chromium or Firefox on the PATH, if it is there."""
    return next(filter(None, map(shutil.which, _PROGRAMS[name])), None)


def launch(playwright: Any, name: str) -> Any:
    """Playwright's handle on a headless browser, which can look up no host but this one."""
    if not (path := find_browser(name)):
        raise OSError(f"No {name} on the PATH. On Debian: apt install {_PROGRAMS[name][0]}")
    if name == "firefox":  # an unchanged Firefox, driven through WebDriver BiDi
        offline = {"network.dns.disabled": True}
        return playwright.firefox.launch(
            channel="moz-firefox", executable_path=path, firefox_user_prefs=offline
        )
    only_here = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    return playwright.chromium.launch(executable_path=path, args=[only_here, "--disable-gpu"])


@contextlib.contextmanager
def chromium() -> Iterator[Any]:
    """The same, for a program that needs no other browser."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield launch(playwright, "chromium")


@contextlib.contextmanager
def serve(*command: str) -> Iterator[Server]:
    """Run `python -m <command> --port <a free one>`, with a stub in place of Solara's CDN."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with _stub() as (stub, fetched), tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        # As the proxy, the stub also sees whatever else the server asks of the network.
        proxies = dict.fromkeys(("http_proxy", "https_proxy", "SOLARA_ASSETS_CDN"), stub)
        with log.open("wb") as file:
            process = subprocess.Popen(
                [sys.executable, "-m", *command, "--port", str(port)],
                stdout=file,
                stderr=file,
                env=os.environ | proxies | {"no_proxy": "127.0.0.1"},
            )
        try:
            deadline = time.monotonic() + 120
            while not _listens(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise OSError(f"The app did not start:\n{log.read_text()}")
                time.sleep(0.1)
            yield Server(f"http://127.0.0.1:{port}", process, log, fetched)
        finally:
            process.kill()
            process.wait()


class Tab:
    """The app's page in one tab. `requests` lists every address that it has asked for."""

    def __init__(self, context: Any, url: str) -> None:
        self.page = context.new_page()
        self.requests: list[str] = []
        self.page.set_default_timeout(90_000)  # the engine may have to compile
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.on("websocket", lambda connection: self.requests.append(connection.url))
        self.page.goto(url)
        self.wait_for(".aim-ring svg")

    def press(self, button: str) -> None:
        """Press Reset, Step, ▶, ❚❚ or CSV."""
        self.page.locator("button", has_text=button).click()

    def choose(self, label: str, item: str) -> None:
        """Pick from a list."""
        self.page.locator(".v-select", has=self.page.get_by_label(label, exact=True)).click()
        self.page.locator(".menuable__content__active").get_by_text(item, exact=True).click()

    def fill(self, label: str, text: str) -> None:
        """Type into a box, and press Enter."""
        self.box(label).fill(text)
        self.box(label).press("Enter")

    def box(self, label: str) -> Any:
        """The box with this name."""
        return self.page.get_by_role("textbox", name=label, exact=True)

    def slider(self, symbol: str) -> Any:
        """The slider whose name starts with this word."""
        return self.page.get_by_role("slider", name=re.compile(rf"^{symbol}( |$)"))

    def drag(self, symbol: str, to: float, seconds: float = 0) -> None:
        """Drag a slider's knob to a value with the mouse, in ten moves."""
        slider, mouse, knob = self.slider(symbol), self.page.mouse, 16
        box = slider.bounding_box()
        low, high = (float(slider.get_attribute(end)) for end in ("min", "max"))
        start = float(slider.input_value())
        for move in range(11):
            share = (start + (to - start) * move / 10 - low) / (high - low)
            x = box["x"] + knob / 2 + share * (box["width"] - knob)
            mouse.move(x, box["y"] + box["height"] / 2)
            if not move:
                mouse.down()
            time.sleep(seconds / 10)
        mouse.up()

    def wait_for(self, selector: str, text: str | re.Pattern[str] | None = None) -> None:
        """Wait until such an element is on the page."""
        self.page.locator(selector, has_text=text).first.wait_for(state="attached")

    def time(self) -> float:
        """The physical time that the page shows."""
        return float(self.page.locator(".aim-time").inner_text().removeprefix("t = "))

    def wait_until(self, time: float) -> None:
        """Wait until the page shows at least this time."""
        shown = "document.querySelector('.aim-time').innerText.slice(4)"
        self.page.wait_for_function(f"time => Number({shown}) >= time", arg=time, polling=50)


def _listens(port: int) -> bool:
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def _stub() -> Iterator[tuple[str, list[str]]]:
    asked: list[str] = []

    class Refuse(http.server.BaseHTTPRequestHandler):
        """With no `do_GET` or the like, it answers 501 to everything."""

        def log_request(self, *args: Any, **more: Any) -> None:
            asked.append(self.requestline)

        def log_message(self, *args: Any, **more: Any) -> None:
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Refuse) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", asked
        finally:
            server.shutdown()
