"""The app in Chromium: frames a second, and memory over a long play.

    python -m scenarios.benchmarks.app [--seconds 10] [--long 180]

A frame counts when the browser paints a new time. The long play is on the large ring at the
shortest play interval, and is measured from the step at which the page's history is full.
"""

import argparse
import statistics
import time
from typing import Any

import psutil

from scenarios.benchmarks.app_driver import APP, Server, Tab, chromium, serve

TARGET = 5  # frames a second
_SPANS = 5
_FULL = 1000  # steps that fill the charts
_LONG_STEP = 2
_COUNT_FRAMES = """milliseconds => new Promise(done => {
    const read = () => document.querySelector('.aim-time').textContent, start = performance.now();
    let frames = 0, last = read();
    const paint = () => {
        if (read() !== last) { frames++; last = read(); }
        const spent = performance.now() - start;
        if (spent < milliseconds) requestAnimationFrame(paint); else done(1000 * frames / spent);
    };
    requestAnimationFrame(paint);
})"""


def frame_rate(tab: Tab, seconds: float, warm_until: float) -> tuple[float, float]:
    """The mean and standard error of the frames a second, from the time `warm_until` on."""
    tab.press("▶")
    tab.wait_until(warm_until)
    rates = [tab.page.evaluate(_COUNT_FRAMES, 1000 * seconds / _SPANS) for _ in range(_SPANS)]
    tab.press("❚❚")
    return statistics.mean(rates), statistics.stdev(rates) / _SPANS**0.5


def memory(tab: Tab, server: Server, seconds: float) -> None:
    """Print the server's resident memory and the page's live heap as the play goes on."""
    tools = tab.page.context.new_cdp_session(tab.page)
    tab.fill("Time per step", str(_LONG_STEP))
    tab.press("Reset")
    tab.wait_for(".aim-pending:not(.aim-due)")
    tab.page.get_by_role("slider").first.press("Home")
    tab.press("▶")
    for share in range(1, 11):
        tab.wait_until(_FULL * _LONG_STEP * share / 10)
    print("\n| steps | server, MB | page's heap, MB |\n|---|---|---|")
    for span in range(_SPANS + 1):
        time.sleep(seconds / _SPANS * bool(span))
        tools.send("HeapProfiler.collectGarbage")
        heap = tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6
        resident = psutil.Process(server.process.pid).memory_info().rss / 1e6
        print(f"| {tab.time() / _LONG_STEP:.0f} | {resident:.1f} | {heap:.1f} |", flush=True)
    tab.press("❚❚")


def main(seconds: float = 10, long: float = 180) -> None:
    """Print the frame rates over `seconds` each, then memory over `long` seconds (0 skips it)."""
    with serve(*APP) as server, chromium() as browser:
        context: Any = browser.new_context(viewport={"width": 1366, "height": 768})
        tab = Tab(context, server.url)
        print(f"| preset | frames a second | at least {TARGET} |\n|---|---|---|")
        _report("Flock (agents, L = 100)", *frame_rate(tab, seconds, warm_until=30))
        tab.choose("Preset", "Large ring")
        tab.wait_for(".aim-facts", "4,000 sites")
        _report("Large ring (fast engine, L = 4000)", *frame_rate(tab, seconds, warm_until=200))
        if long:
            memory(tab, server, long)


def _report(name: str, mean: float, error: float) -> None:
    print(
        f"| {name} | {mean:.1f} ± {error:.1f} | {'yes' if mean >= TARGET else 'NO'} |", flush=True
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The app's frame rate and memory in Chromium.")
    parser.add_argument("--seconds", type=float, default=10, help="of play for each frame rate")
    parser.add_argument("--long", type=float, default=180, help="seconds of play for the memory")
    main(**vars(parser.parse_args()))
