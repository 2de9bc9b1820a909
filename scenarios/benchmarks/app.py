"""The app in Chromium: frames a second, how soon it answers, and memory over a long play.

    python -m scenarios.benchmarks.app [--seconds 10] [--long 180]

A frame counts when the browser paints a new time. A slider has answered when the time series shows
its value, and Pause when the button has turned and the time has made its last move. The long play
is on the plane, and is measured from the frame at which the page's history is full.
"""

import argparse
import statistics
from typing import Any

import psutil

from scenarios.benchmarks.app_driver import APP, Server, Tab, chromium, serve

FRAMES, ANSWER = 20, 0.3  # the targets: frames a second, and seconds
_SPANS = 5
_FULL = 1000  # frames that fill the charts
# A preset, the boxes that are then typed into, and words that show when it runs.
_CASES = {
    "Flock (agents, 280 particles)": ("Flock", {}, "280 particles"),
    "Travelling band (engine, 200 × 100)": ("Travelling band", {}, "200 × 100"),
    "Obstacle (engine, 160 × 80)": ("Obstacle", {}, "160 × 80"),
    "Potts lanes (engine, 80 × 60)": ("Potts lanes", {}, "80 × 60"),
    "the most agents (20,000)": ("Flock", {"L (sites)": "5000", "ρ₀ (density)": "4"}, "20,000"),
    "the largest plane (500 × 500, 10⁷ particles)": (
        "Travelling band",
        {"L (sites)": "500", "Lanes": "500", "ρ₀ (density)": "40"},
        "10,000,000",
    ),
}
_IN_PAGE = """() => {
    const clock = () => document.querySelector('.aim-time').textContent;
    const button = text => [...document.querySelectorAll('button')].find(b => b.innerText === text);
    const paint = () => new Promise(requestAnimationFrame), now = () => performance.now() / 1000;
    window.framesASecond = async seconds => {
        let frames = 0, last = clock(), start = now();
        while (now() - start < seconds) {
            await paint();
            if (clock() !== last) { frames++; last = clock(); }
        }
        return frames / (now() - start);
    };
    window.sliderAnswer = async value => {
        const slider = document.querySelector('[data-key=beta] [type=range]'), start = now();
        slider.value = value;
        slider.dispatchEvent(new Event('change'));
        const labels = () => [...document.querySelectorAll('i.aim-change')];
        while (!labels().some(label => label.textContent === `β = ${value}`)) await paint();
        return now() - start;
    };
    window.pauseAnswer = async () => {
        let last = clock(), start = now(), end = start;
        button('❚❚').click();
        while (now() - end < 1) {
            await paint();
            if (!button('▶') || clock() !== last) { end = now(); last = clock(); }
        }
        return end - start;
    };
}"""


def measure(tab: Tab, seconds: float) -> tuple[list[float], list[float], list[float]]:
    """Of a tab that plays: its frame rates, and its times to answer a slider and Pause."""
    tab.page.evaluate("framesASecond(2)")
    rates = [tab.page.evaluate("s => framesASecond(s)", seconds / _SPANS) for _ in range(_SPANS)]
    slider, pause = [], []
    for k in range(_SPANS):
        slider.append(tab.page.evaluate("value => sliderAnswer(value)", f"2.{k + 1}"))
        tab.page.evaluate("framesASecond(1)")
        pause.append(tab.page.evaluate("pauseAnswer()"))
        tab.press("▶")
        tab.page.evaluate("framesASecond(0.5)")
    return rates, slider, pause


def memory(tab: Tab, server: Server, seconds: float) -> None:
    """Print the server's resident memory and the page's live heap as the play goes on."""
    tools = tab.page.context.new_cdp_session(tab.page)
    tab.choose("Preset", "Travelling band")
    tab.wait_for(".aim-facts", "200 × 100")
    step = float(tab.box("Speed").input_value()) / 25
    for share in range(1, 11):
        tab.wait_until(_FULL * step * share / 10)
    print("\n| frames | server, MB | page's heap, MB |\n|---|---|---|")
    for span in range(_SPANS + 1):
        tab.page.wait_for_timeout(1000 * seconds / _SPANS * bool(span))
        tools.send("HeapProfiler.collectGarbage")
        heap = tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6
        resident = psutil.Process(server.process.pid).memory_info().rss / 1e6
        print(f"| {tab.time() / step:.0f} | {resident:.1f} | {heap:.1f} |", flush=True)


def main(seconds: float = 10, long: float = 180) -> None:
    """Print the frame rates over `seconds` each, then memory over `long` seconds (0 skips it)."""
    with serve(*APP) as server, chromium() as browser:
        context: Any = browser.new_context(viewport={"width": 1366, "height": 768})
        tab = Tab(context, server.url)
        tab.page.evaluate(_IN_PAGE)
        tab.choose("Preset", "Reversal")  # it waits until the engine has started
        tab.wait_until(1)
        print(f"The targets are {FRAMES} frames a second for the presets, and {ANSWER} s.\n")
        print("| system | frames a second | slider, s | Pause, s |\n|---|---|---|---|")
        for name, (preset, boxes, words) in _CASES.items():
            tab.choose("Preset", preset)
            if boxes:
                tab.wait_for(".aim-about", "band")
                for label, text in boxes.items():
                    tab.fill(label, text)
                tab.press("Reset")
                tab.press("▶")
            tab.wait_for(".aim-facts", words)
            rates, slider, pause = measure(tab, seconds)
            rate = f"{statistics.mean(rates):.1f} ± {statistics.stdev(rates) / _SPANS**0.5:.1f}"
            print(f"| {name} | {rate} | {max(slider):.2f} | {max(pause):.2f} |", flush=True)
        if long:
            memory(tab, server, long)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The app's frame rate and memory in Chromium.")
    parser.add_argument("--seconds", type=float, default=10, help="of play for each frame rate")
    parser.add_argument("--long", type=float, default=180, help="seconds of play for the memory")
    main(**vars(parser.parse_args()))
