"""The app as a student meets it. One server and one tab of Chromium serve most tests."""

import functools
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from aim_agents.app.presets import PRESETS
from scenarios.benchmarks.app_driver import APP, Tab, find_browser, launch, serve

RULES = '''
from dataclasses import dataclass
import aim_agents as aim

@dataclass(frozen=True)
class Fragile(aim.rules.FlipRule):
    """W = <b>rate</b> {{ 6 * 7 }}"""

    rate: float = 0.25
    breaks: bool = False
    note: str = ""

    def flip_rate(self, spin, m, rho):
        if self.breaks:
            raise RuntimeError("<b>broken</b>")
        return self.rate
'''


SCENARIOS = Path(__file__).parents[2] / "scenarios"
FLAGS = ("--host", "127.0.0.1", "--no-open", "--no-check-version", "--production")
LAPTOP = {"width": 1366, "height": 768}


def cannot_run(why):
    in_ci = os.environ.get("CI", "").lower() in ("true", "1")
    (pytest.fail if in_ci else pytest.skip)(f"The app's browser tests cannot run: {why}.")


@pytest.fixture(scope="module")
def browsers():
    """Gives the browser of a name."""
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        cannot_run("playwright is not installed")
    with sync_playwright() as playwright:
        yield functools.cache(
            lambda name: (
                launch(playwright, name) if find_browser(name) else cannot_run(f"no {name}")
            )
        )


@pytest.fixture(scope="module")
def context(browsers):
    return browsers("chromium").new_context(viewport=LAPTOP)


@pytest.fixture(params=["chromium", pytest.param("firefox", marks=pytest.mark.slow)])
def browser(request, browsers):
    return browsers(request.param)


@pytest.fixture
def new_tab(server):
    """Opens a tab of its own in a browser."""
    contexts = []

    def opened(browser, **options):
        contexts.append(browser.new_context(**options))
        return Tab(contexts[-1], server.url)

    yield opened
    for each in contexts:
        each.pages[0].goto("about:blank")  # that tells the server, which closing does not
        each.close()
    assert "Traceback" not in server.log.read_text()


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
    first_tab.choose("Preset", "Flock")
    first_tab.wait_for(".aim-about", "dense band")
    first_tab.wait_for("button", "❚❚")
    reset(first_tab)
    yield first_tab
    assert_stayed_home(first_tab, server)


def reset(tab):
    tab.press("Reset")
    tab.wait_for("button:enabled", "Step")
    shows_time(tab, 0)


def pause(tab):
    """The time at which the play has come to rest."""
    tab.press("❚❚")
    tab.wait_for("button:enabled", "Step")
    times = [tab.time()]
    while len(set(times[-4:])) > 1 or len(times) < 4:
        assert len(times) < 50, "the play goes on"
        time.sleep(0.1)
        times.append(tab.time())
    return times[-1]


def wait_for_frames(tab, condition):
    """Until the last 15 points of the time series meet a condition on `m` and `asters`."""
    tab.page.wait_for_function(
        """() => {
            const line = name => document.querySelector(`polyline.aim-${name}`);  // or none yet
            const last = name => [...line(name)?.points ?? []]
                .slice(-15).map(point => 1.1 - 2.2 * point.y / 1000);
            const pairs = last('magnetization').map((m, k) => [m, last('asters')[k]]);
            return pairs.filter(([m, asters]) => CONDITION).length === 15;
        }""".replace("CONDITION", condition),
        polling=100,
    )


def download(tab):
    with tab.page.expect_download() as started:
        tab.press("CSV")
    return pd.read_csv(started.value.path())


def repeated(script):
    names = {}
    exec(script.partition("aim.plot")[0], names)
    return names["run"]


def assert_repeats(script, table):
    run = repeated(script)
    for column in table:
        np.testing.assert_allclose(table[column], run[column], atol=1e-12)


def middle(element, x=0.5, y=0.5):
    box = element.bounding_box()
    return box["x"] + x * box["width"], box["y"] + y * box["height"]


def swipe(tab, start, by):
    """With a finger. Chromium alone lets a test do that."""
    tools = tab.page.context.new_cdp_session(tab.page)
    for k in range(13):
        point = {"x": start[0] + by[0] * k / 12, "y": start[1] + by[1] * k / 12}
        kind = "touchMove" if k else "touchStart"
        tools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
        time.sleep(0.02)
    time.sleep(0.15)  # so that nothing is flung
    tools.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    time.sleep(0.3)


def is_in_sight(element):
    """Whether its four sides are on the screen, under nothing else."""
    return element.evaluate(
        """element => {
            const {left, right, top, bottom} = element.getBoundingClientRect();
            const [x, y] = [(left + right) / 2, (top + bottom) / 2];
            return [[left + 2, y], [right - 2, y], [x, top + 2], [x, bottom - 2]]
                .every(point => element.contains(document.elementFromPoint(...point)));
        }"""
    )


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
            tab.slider(label).wait_for(state=state)


def assert_no_alert(tab):
    tab.page.locator(".v-alert").wait_for(state="detached")


def test_a_request_to_the_network_would_be_seen(context, server):
    context.request.get(f"{server.url}/_solara/cdn/not-installed@1/script.js")
    asked, server.fetched[:] = list(server.fetched), []
    assert len(asked) == 1 and "not-installed" in asked[0]


def test_step_play_pause_and_reset(tab):
    tab.press("Step")
    shows_time(tab, 2)
    tab.press("▶")
    tab.wait_until(15)
    paused = pause(tab)
    tab.press("▶")
    tab.wait_until(paused + 9)
    reset(tab)
    time.sleep(0.4)
    assert tab.time() == 0


@pytest.mark.slow
def test_dragging_beta_from_2_to_6_turns_a_flock_into_asters_with_no_reset(tab):
    assert tab.slider("β").input_value() == "2"
    tab.press("▶")
    wait_for_frames(tab, "Math.abs(m) > 0.4 && asters < 0.3")
    dragged = tab.time()
    tab.drag("β", 6, seconds=0.3)
    tab.wait_for("i.aim-change", "β = 6")
    assert tab.box("β").input_value() == "6"
    wait_for_frames(tab, "Math.abs(m) < 0.4 && asters > 0.6")
    end, table = pause(tab), download(tab)
    assert tab.page.locator("path.aim-change").count() == 1
    assert table["time"].iloc[-1] == end
    assert table["magnetization"].abs()[table["time"] <= dragged].max() > 0.4
    assert_repeats(tab.page.locator("pre").inner_text(), table)


def test_sliders_take_keys_and_typed_values(tab):
    tab.press("Step")
    shows_time(tab, 2)
    for _ in range(3):
        tab.slider("β").press("ArrowRight")
    tab.wait_for("i.aim-change", "β = 2.3")
    for typed, value in (("2,5", "2.5"), ("12", "12")):
        tab.fill("β", typed)
        tab.wait_for("i.aim-change", re.compile(f"^β = {value}$"))
        assert tab.slider("β").input_value() == value
    tab.slider("Speed").press("ArrowRight")
    tab.press("Step")
    shows_time(tab, 4.8)


def test_a_preset_plays_when_chosen_and_has_the_sliders_that_its_rule_uses(tab):
    for name, picture, shown, hidden in (
        ("The ω₀ variant", ".aim-ring svg", ["ω₀"], ["β", "capacity"]),
        ("Traffic jam", ".aim-map img", ["β", "ω₀", "capacity"], []),
        ("Large ring", ".aim-ring svg", ["β", "D", "ε"], ["capacity"]),
    ):
        tab.choose("Preset", name)
        tab.wait_for(".aim-about", PRESETS[name].watch)
        tab.wait_for(picture)
        tab.wait_until(3)
        assert_controls(tab, shown, hidden)
        assert_no_alert(tab)
        reset(tab)


def test_size_and_start_wait_for_reset_while_rule_and_back_end_do_not(tab):
    tab.press("Step")
    typed = {"L (sites)": "4000", "ρ₀ (density)": "10", "Seed": "7"}
    for label, text in typed.items():
        tab.fill(label, text)
    tab.choose("Starting state", "even")
    tab.wait_for(".aim-due", "Press Reset")
    tab.press("Reset")
    tab.wait_for(".v-alert", "Too large for the agents: 40,000 particles")
    tab.choose("Rule", "Crowded")
    tab.choose("Back end", "Fast engine")
    tab.wait_for(".aim-facts", "280 particles on 80 sites · Crowded · Fast engine · seed 1")
    tab.press("Step")
    shows_time(tab, 4)
    reset(tab)
    tab.wait_for(".aim-facts", "40,000 particles on 4,000 sites · Crowded · Fast engine · seed 7")
    tab.wait_for("pre", re.compile(r"Crowded\(beta=2.0.*initial='even'", re.DOTALL))
    assert {label: tab.box(label).input_value() for label in typed} == typed
    assert_no_alert(tab)


def test_bad_values_give_a_message_and_keep_the_play(tab):
    tab.press("▶")
    tab.wait_until(3)
    tab.fill("ε", "1.2")
    tab.wait_for(".v-alert", "ε must lie between 0 and 1")
    tab.wait_until(tab.time() + 5)
    tab.slider("ε").press("Home")
    tab.wait_for("i.aim-change", "ε = 0")
    assert_no_alert(tab)
    tab.fill("Seed", "abc")
    tab.press("Reset")
    tab.wait_for(".v-alert", "Seed must be a whole number, got 'abc'")
    assert download(tab)["time"].iloc[-1] > 8


def test_own_rule_has_controls_and_its_text_stays_text(tab):
    tab.press("Step")
    shows_time(tab, 2)
    tab.choose("Rule", "Fragile")
    tab.wait_for("[data-key=equation]", "W = <b>rate</b> {{ 6 * 7 }}")
    assert_controls(tab, shown=["rate"], hidden=["β"])
    tab.press("Step")
    shows_time(tab, 4)
    tab.fill("note", "<b>{{ 6 * 7 }}")
    tab.wait_for("i.aim-change", "note = <b>{{ 6 * 7 }}")
    tab.wait_for("pre", "Fragile(")
    tab.page.get_by_text("breaks", exact=True).click()
    tab.press("Step")
    tab.wait_for(".v-alert", "raised RuntimeError: <b>broken</b>")
    shows_time(tab, 6)
    tab.page.get_by_text("breaks", exact=True).click()
    assert_no_alert(tab)


def test_on_a_phone_the_ring_and_the_sliders_are_both_in_view(tab):
    tab.page.set_viewport_size({"width": 390, "height": 844})
    try:
        tab.press("Step")
        tab.slider("β").click()
        tab.wait_for("i.aim-change", "β = 4")
        ring, drawer = map(tab.page.locator, (".aim-ring svg", ".v-navigation-drawer"))
        ring, drawer = ring.bounding_box(), drawer.bounding_box()
        assert 0 < ring["y"] < ring["y"] + ring["height"] <= drawer["y"] + 1 < 600
        assert ring["x"] + ring["width"] <= 390
    finally:
        tab.page.set_viewport_size({"width": 1366, "height": 768})


def test_a_finger_scrolls_over_sliders_and_the_ring_until_it_means_to_act(browsers, new_tab):
    phone = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
    tab = new_tab(browsers("chromium"), **phone)
    drawer, slider = tab.page.locator(".v-navigation-drawer__content"), tab.slider("D")
    slider.scroll_into_view_if_needed()
    scrolled = drawer.evaluate("drawer => drawer.scrollTop")
    swipe(tab, middle(slider, 0.7), (4, -50))
    assert drawer.evaluate("drawer => drawer.scrollTop") > scrolled + 20
    assert slider.input_value() == tab.box("D").input_value() == "0.5"
    swipe(tab, middle(slider, 0.17), (400, 3))
    tab.wait_for("pre", "D=3.0")
    tab.page.touchscreen.tap(*middle(slider))
    tab.wait_for("pre", "D=1.5")

    ring = tab.page.locator(".aim-ring .aim-box")
    top = middle(ring)[1]
    swipe(tab, middle(ring, 0.5, 0.85), (0, -40))
    assert middle(ring)[1] < top - 15 and "reverse(" not in tab.page.locator("pre").inner_text()
    tab.page.get_by_role("button", name="Reverse").tap()
    top = middle(ring)[1]
    swipe(tab, middle(ring, 0.5, 0.85), (40, -40))
    tab.wait_for("i.aim-change", "flipped")
    assert middle(ring)[1] == top


def test_on_a_narrow_screen_nothing_is_cut_and_a_message_is_in_sight(browser, new_tab):
    tab = new_tab(browser, viewport={"width": 320, "height": 640})
    tab.page.locator("pre").scroll_into_view_if_needed()
    boxes = tab.page.locator(".aim-controls input[type=text]:not([readonly])").all()
    for box in (*boxes, *boxes[::-1]):
        box.focus()
        assert is_in_sight(box), box.get_attribute("aria-label")
    tab.fill("D", "abc")
    tab.wait_for(".v-alert", "D must be a number")
    assert len(boxes) > 7 and is_in_sight(tab.page.locator(".v-alert"))


def test_the_script_can_be_selected_and_copied_in_play_and_repeats_the_brush(browser, new_tab):
    tab = new_tab(browser, viewport=LAPTOP)
    tab.choose("Preset", "Flock")
    tab.wait_until(4)
    ring, mouse, pre = (
        tab.page.locator(".aim-ring .aim-box"),
        tab.page.mouse,
        tab.page.locator("pre"),
    )
    for tool, mark in (("Reverse", "flipped"), ("Obstacle", "obstacle")):
        tab.page.get_by_role("button", name=tool, exact=True).click()
        mouse.move(*middle(ring, 0.5, 0.15))
        mouse.down()
        mouse.move(*middle(ring, 0.7, 0.3), steps=5)
        mouse.up()
        tab.wait_for("i.aim-change", mark)
    tab.wait_for(".aim-blocked[d^=M]")
    pre.click()
    selected = tab.page.evaluate("getSelection().toString()")
    tab.wait_until(tab.time() + 40)
    assert "aim.simulate" in selected == tab.page.evaluate("getSelection().toString()")
    end = pause(tab)
    tab.press("Copy")
    tab.wait_for("button", "Copied")
    tab.page.evaluate("document.body.appendChild(document.createElement('textarea')).focus()")
    tab.page.keyboard.press("Control+V")
    pasted = tab.page.locator("body > textarea").input_value()
    assert repeated(pasted)["time"][-1] == end and "reverse(" in pasted and "clear(" in pasted
    if browser.browser_type.name == "chromium":  # Playwright does not see Firefox's downloads
        assert_repeats(pasted, download(tab))


def test_play_is_the_first_stop_and_has_a_name(browser, new_tab):
    tab = new_tab(browser, viewport=LAPTOP)
    tab.page.get_by_role("button", name="Play", exact=True).wait_for()
    for key in ("Tab", "Enter"):
        tab.page.keyboard.press(key)
    tab.page.get_by_role("button", name="Pause", exact=True).wait_for()


def test_the_menu_stays_if_a_preset_cannot_start(tab):
    tab.fill("Seed", "abc")
    tab.choose("Preset", "Asters")
    tab.wait_for(".v-alert", "Asters cannot start")
    tab.fill("Seed", "1")
    assert_no_alert(tab)
    tab.wait_for(".aim-preset .v-select__selection", "Flock")


@pytest.mark.slow
def test_the_pictures_work_in_a_plain_solara_viz(context):
    with serve("solara", "run", str(SCENARIOS / "mesa_page.py"), *FLAGS) as server:
        tab = Tab(context, server.url)
        points = "() => document.querySelector('polyline.aim-magnetization')?.points.length"
        for button, count in (("Step", 2), ("Step", 3), ("Reset", 1)):
            tab.press(button)
            tab.page.wait_for_function(f"{points} === {count}")
        assert tab.page.locator(".aim-panel").count() == 4
        assert tab.page.locator(".aim-ring svg").bounding_box()["height"] > 200
        tab.page.close()
        assert "Traceback" not in server.log.read_text()


def test_tabs_do_not_share_a_run_and_a_closed_one_stops(tab, context, server):
    other = Tab(context, server.url)
    other.wait_for(".aim-facts", "Fragile")
    other.press("▶")
    other.wait_until(9)
    tab.press("Step")
    shows_time(tab, 2)
    tab.press("Reset")
    shows_time(tab, 0)
    assert other.time() >= 9
    other.page.goto("about:blank")
    process = psutil.Process(server.process.pid)
    assert any(process.cpu_percent(0.5) < 1 for _ in range(20))
    other.page.close()


@pytest.mark.slow
def test_solara_run_serves_a_subclass_without_telemetry_and_ctrl_c_ends_its_play(context):
    with serve("solara", "run", str(SCENARIOS / "own_app.py"), *FLAGS) as server:
        tab = Tab(context, server.url)
        tab.wait_for(".aim-facts", "Tumbling")
        tab.fill("Chance to turn", "0.5")
        reset(tab)
        tab.wait_for("pre", "tumble=0.5")
        tab.press("Step")
        shows_time(tab, 2)
        lines = tab.page.locator("pre").inner_text().partition("aim.plot")[0]
        command = [sys.executable, "-c", lines + "print(run.magnetization[-1].item())"]
        printed = subprocess.run(command, cwd=os.sep, capture_output=True, text=True)
        assert float(printed.stdout) == pytest.approx(download(tab)["magnetization"].iloc[-1])
        tab.press("▶")
        tab.slider("β").press("End")
        tab.wait_for("i.aim-change", "β = 8")
        tab.wait_for("pre", "model.system = replace(model.system, rule=rule)")
        server.process.send_signal(signal.SIGINT)
        server.process.wait(timeout=60)
        tab.page.close()
        assert_stayed_home(tab, server)
