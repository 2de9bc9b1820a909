"""The app as a student meets it, in Chromium. One server and one tab serve most tests."""

import io
import os
import re
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from scenarios.benchmarks.app_driver import APP, Tab, chromium, find_chromium, serve

RULES = '''
from dataclasses import dataclass
import aim_agents as aim

@dataclass(frozen=True)
class Fragile(aim.rules.FlipRule):
    """W = <b>rate</b> {{ 6 * 7 }}"""

    rate: float = 0.25
    breaks: bool = False

    def flip_rate(self, spin, m, rho):
        if self.breaks:
            raise RuntimeError("<b>broken</b>")
        return self.rate
'''


@pytest.fixture(scope="module")
def context():
    try:
        import playwright  # noqa: F401

        missing = None if find_chromium() else "no chromium on the PATH"
    except ImportError:
        missing = "playwright is not installed"
    if missing:
        in_ci = os.environ.get("CI", "").lower() in ("true", "1")
        (pytest.fail if in_ci else pytest.skip)(f"The app's browser tests cannot run: {missing}.")
    with chromium() as browser:
        yield browser.new_context(viewport={"width": 1366, "height": 768})


@pytest.fixture(scope="module")
def server(context, tmp_path_factory):
    file = tmp_path_factory.mktemp("rules") / "my_rules.py"
    file.write_text(RULES)
    with serve(*APP, "--rule", f"{file}:Fragile") as running:
        yield running


@pytest.fixture(scope="module")
def first_tab(context, server):
    return Tab(context, server.url)


@pytest.fixture
def tab(first_tab, server):
    """The tab, on the preset Flock at t = 0. Afterwards, nothing may have left the machine."""
    first_tab.fill("Seed", "1")
    first_tab.press("Reset")  # it also ends a play that a failed test left on
    first_tab.choose("Preset", "Gas")
    first_tab.wait_for(".aim-about", "Too hot")
    first_tab.choose("Preset", "Flock")
    first_tab.wait_for(".aim-about", "dense band")
    first_tab.wait_for(".aim-ring svg")
    yield first_tab
    assert_stayed_home(first_tab, server)


def assert_stayed_home(tab, server):
    home = server.url.removeprefix("http://")
    allowed = (f"http://{home}/", f"ws://{home}/", "data:", "blob:")
    assert any(url.startswith("ws://") for url in tab.requests)
    assert [url for url in tab.requests if not url.startswith(allowed)] == []
    assert server.fetched == []
    assert "Traceback" not in server.log.read_text()


def shows_time(tab, value):
    tab.wait_for(".aim-time", re.compile(f"^t = {value}$"))


def assert_controls(tab, shown=(), hidden=()):
    """The parts of the page arrive one by one, so this waits for each."""
    for labels, state in ((shown, "attached"), (hidden, "detached")):
        for label in labels:
            tab.page.get_by_label(label, exact=True).wait_for(state=state)


def assert_no_alert(tab):
    tab.page.locator(".v-alert").wait_for(state="detached")


def test_a_request_to_the_network_would_be_seen(context, server):
    context.request.get(f"{server.url}/_solara/cdn/not-installed@1/script.js")
    asked, server.fetched[:] = list(server.fetched), []
    assert len(asked) == 1 and "not-installed" in asked[0]


def test_step_play_pause_and_reset(tab):
    shows_time(tab, 0)
    tab.press("Step")
    shows_time(tab, 1.5)
    tab.press("▶")
    tab.wait_until(15)
    tab.press("❚❚")
    tab.wait_for("button:enabled", "Step")
    paused = tab.time()
    time.sleep(0.7)
    assert tab.time() <= paused + 1.5  # Mesa finishes the step that it is in
    tab.press("▶")
    tab.wait_until(paused + 9)
    tab.press("Reset")
    shows_time(tab, 0)
    time.sleep(0.4)
    assert tab.time() == 0


def test_play_goes_on_into_another_preset_and_can_be_paused(tab):
    tab.press("▶")
    tab.wait_until(6)
    tab.choose("Preset", "The ω₀ variant")
    tab.wait_for(".aim-facts", "14 particles")
    tab.wait_until(2)
    tab.press("❚❚")
    tab.wait_for("button:enabled", "Step")
    paused = tab.time()
    time.sleep(0.7)
    assert tab.time() <= paused + 0.5


def test_controls_work_during_the_fastest_play(tab):
    tab.choose("Preset", "The ω₀ variant")
    tab.wait_for(".aim-facts", "14 particles")
    interval = tab.page.get_by_role("slider").first
    interval.press("Home")
    tab.press("▶")
    tab.wait_until(2)
    for seed in "abc":
        tab.fill("Seed", seed)
        tab.wait_for(".v-alert", f"got '{seed}'")
    tab.press("❚❚")
    tab.wait_for("button:enabled", "Step")
    for _ in range(5):
        interval.press("ArrowRight")


def test_changes_wait_for_reset_which_keeps_them(tab):
    typed = {
        "L (sites)": "30",
        "ρ₀ (density)": "2",
        "β": "1.25",
        "Seed": "7",
        "Time per step": "0.1",
    }
    for label, text in typed.items():
        tab.fill(label, text)
    tab.choose("Rule", "Glauber")
    tab.choose("Starting state", "ordered")
    tab.wait_for(".aim-due", "Press Reset")
    tab.wait_for(".aim-equation", "heat bath")
    tab.wait_for(".aim-facts", "400 particles on 100 sites")
    for _ in range(2):
        tab.press("Reset")
        shows_time(tab, 0)
        tab.wait_for(".aim-facts", "60 particles on 30 sites · Glauber · Agents · seed 7")
        tab.wait_for(".aim-pending:not(.aim-due)")
        tab.press("Step")
        shows_time(tab, 0.1)
    for label, text in typed.items():
        assert tab.page.get_by_label(label, exact=True).input_value() == text
    tab.wait_for("pre", re.compile(r"Glauber\(beta=1.25.*initial='ordered'", re.DOTALL))


def test_preset_hides_the_controls_that_its_rule_ignores(tab):
    assert_controls(tab, shown=["β", "ω₀"])
    tab.choose("Preset", "One aster at T = 0")
    tab.wait_for(".aim-equation", "W = ∞ if sm ≤ 0")
    assert_controls(tab, hidden=["β", "ω₀"])
    tab.choose("Preset", "The ω₀ variant")
    tab.wait_for(".aim-equation", "Appendix B")
    assert_controls(tab, shown=["ω₀"], hidden=["β"])


def test_large_ring_is_refused_on_agents_and_plays_on_the_engine(tab):
    tab.fill("L (sites)", "4000")
    tab.fill("ρ₀ (density)", "10")
    tab.press("Reset")
    tab.wait_for(".v-alert", "Too large for the agents: 40,000 particles")
    tab.choose("Back end", "Fast engine")
    tab.press("Reset")
    tab.wait_for(".aim-facts", "4,000 sites · Exponential · Fast engine")
    tab.press("▶")
    tab.wait_until(9)
    tab.press("❚❚")
    tab.wait_for(".aim-ring", "Density on the ring")
    assert_no_alert(tab)


def test_bad_seed_gives_a_message_and_keeps_the_run(tab):
    tab.press("Step")
    shows_time(tab, 1.5)
    tab.fill("Seed", "abc")
    tab.press("Reset")
    tab.wait_for(".v-alert", "seed must be a whole number, got 'abc'")
    tab.press("Step")
    shows_time(tab, 3)


def test_own_rule_has_controls_and_its_text_stays_text(tab):
    tab.choose("Rule", "Fragile")
    tab.wait_for(".aim-equation", "W = <b>rate</b> {{ 6 * 7 }}")
    assert_controls(tab, shown=["rate"], hidden=["β"])
    tab.page.get_by_text("breaks", exact=True).click()
    tab.press("Reset")
    tab.wait_for(".v-alert", "raised RuntimeError: <b>broken</b>")
    tab.page.get_by_text("breaks", exact=True).click()
    tab.press("Reset")
    tab.press("Step")
    shows_time(tab, 1.5)
    assert_no_alert(tab)


def test_download_is_the_run_that_the_python_lines_give(tab):
    for t in (1.5, 3):
        tab.press("Step")
        shows_time(tab, t)
        with tab.page.expect_download() as download:
            tab.press("CSV")
        table = pd.read_csv(io.StringIO(Path(download.value.path()).read_text()))
        assert table["time"].iloc[-1] == t
    names = {}
    exec(tab.page.locator(".aim-python pre").inner_text().rpartition("aim.plot")[0], names)
    for column in ("time", "magnetization", "aster_fraction"):
        np.testing.assert_allclose(table[column], names["run"][column], atol=1e-14)


def test_tabs_do_not_share_a_run_and_a_closed_one_stops(tab, context, server):
    other = Tab(context, server.url)
    other.wait_for(".aim-facts", "Fragile")
    other.press("▶")
    other.wait_until(9)
    tab.press("Step")
    shows_time(tab, 1.5)
    tab.press("Reset")
    shows_time(tab, 0)
    assert other.time() >= 9
    other.page.goto("about:blank")
    process = psutil.Process(server.process.pid)
    assert any(process.cpu_percent(0.5) < 1 for _ in range(20))
    other.page.close()


def test_solara_run_serves_a_subclass_without_telemetry_and_ctrl_c_ends_its_play(context):
    file = Path(__file__).parents[2] / "scenarios" / "own_app.py"
    flags = ("--host", "127.0.0.1", "--no-open", "--no-check-version", "--production")
    with serve("solara", "run", str(file), *flags) as server:
        tab = Tab(context, server.url)
        tab.wait_for(".aim-facts", "Tumbling")
        tab.press("Step")
        shows_time(tab, 1.5)
        tab.press("▶")
        tab.wait_until(9)
        server.process.send_signal(signal.SIGINT)
        server.process.wait(timeout=60)
        tab.page.close()
        assert_stayed_home(tab, server)
