"""The main part of the page: the time, the messages, the four pictures and the Python."""

from collections import deque

import solara
from mesa.visualization.utils import update_counter
from solara import v

from aim_agents.app import charts, ring_picture
from aim_agents.app.chart_axes import number, round_up
from aim_agents.app.choices import BACKENDS, Menu
from aim_agents.app.history import COLUMNS, View, binned
from aim_agents.app.playback import Run
from aim_agents.app.script import python_lines
from aim_agents.model import ActiveIsingModel

_STEADY = 15  # frames that a scale waits before it shrinks


@solara.component
def Dashboard(menu: Menu, run: Run, problem: str | None) -> None:
    """The run as it stands. `problem` is what is wrong with the controls, if anything is."""
    update_counter.get()
    # On its own thread, so that the page can say why it waits.
    solara.use_thread(run.start, [run], intrusive_cancel=False)
    view, setup, preset = run.view, run.setup, menu.preset_of(run.texts)
    time, system = view.time if view else 0.0, setup.system
    facts = (
        f"{system.particles:,} particles on {system.sites:,} sites · {run.texts['rule']} · "
        f"{setup.model.__name__ if setup.own_model else BACKENDS[setup.backend]} · "
        f"seed {setup.seed}"
    )
    with solara.Div(classes=["aim-main"]):
        with solara.Div(classes=["aim-screen"]):
            with solara.Div(classes=["aim-head"]):
                solara.Text(f"t = {number(time)}", classes=["aim-time"])
                with solara.Div(classes=["aim-about"]):
                    solara.Text(menu.presets[preset].watch if preset else "Your own settings.")
                    solara.Text(facts, classes=["aim-facts"])
                Download(run)
            with solara.Div():
                for kind, text in _messages(run, problem):
                    v.Alert(type=kind, text=True, dense=True, children=[text])
            if view:
                Pictures(view, setup.time_per_step).key(f"pictures of {id(run)}")
        with solara.Div(classes=["aim-python"]):
            solara.Text("The same run in Python")
            v.Html(tag="pre", children=[python_lines(setup, time)])


@solara.component
def Download(run: Run) -> None:
    """The CSV button. It is a component of its own so that new frames do not interrupt it."""
    with solara.FileDownload(run.csv, f"aim-seed-{run.setup.seed}.csv", mime_type="text/csv"):
        solara.Button("CSV", icon_name="mdi-download", outlined=True, color="primary")


@solara.component
def Pictures(view: View, step: float) -> None:
    """The four pictures. Their HTML is made of numbers and fixed words, never of users' text."""
    peaks: deque[list[float]] = solara.use_memo(lambda: deque(maxlen=_STEADY), [])
    rho = view.counts.sum(axis=0)
    peaks.append([binned(rho, most).max() for most in (ring_picture.MOST_BARS, COLUMNS)])
    on_ring, in_profile = (round_up(max(each)) for each in zip(*peaks, strict=True))
    frame, picture, full = charts.spacetime(view, step)
    with solara.Div(classes=["aim-pictures"]):
        _panel(
            "ring",
            "Particles on their sites"
            if ring_picture.shows_dots(view.counts)
            else "Density on the ring",
            ring_picture.ring(view.counts, on_ring),
        )
        _panel(
            "profiles",
            "Profiles" + _legend(rho="■ density ρ", m="━ magnetization m"),
            charts.profiles(view, in_profile),
        )
        _panel(
            "spacetime",
            "Space-time" + _legend(plus=f"■ m ≥ {full:g}", minus=f"■ m ≤ −{full:g}"),
            frame,
            picture,
        )
        _panel(
            "series",
            "Order parameters"
            + _legend(
                magnetization="━ magnetization per particle",
                asters="━ aster fraction",
                marks="┆ reversal",
            ),
            charts.order_parameters(view, step),
        )


def _panel(name: str, title: str, drawing: str, picture: str | None = None) -> None:
    with solara.Div(classes=["aim-panel", f"aim-{name}"], style={"grid-area": name}):
        solara.HTML(unsafe_innerHTML=title, classes=["aim-title"])
        with solara.Div(classes=["aim-box"]):
            if picture:  # an element that lasts keeps its old picture until the new one is ready
                v.Html(tag="img", attributes={"src": picture, "alt": "m against site and time"})
            solara.HTML(unsafe_innerHTML=drawing)


def _legend(**entries: str) -> str:
    return "".join(f' <span class="aim-{name}">{text}</span>' for name, text in entries.items())


def _messages(run: Run, problem: str | None) -> list[tuple[str, str]]:
    setup, messages = run.setup, []
    if problem:
        messages.append(("error", f"Reset cannot apply the controls: {problem}"))
    if run.error is not None:
        messages.append(("error", f"The run has stopped. {run.error} Press Reset to start again."))
    elif run.view is None:
        slow = "Starting the fast engine. Its first use compiles it, which takes about 15 s."
        messages.append(("info", slow if setup.backend == "fast" else "Placing the agents."))
    elif run.reached is not None:
        slow = f"This step is slow, and has come to time {run.reached:.6g}."
        messages.append(("info", f"{slow} Go on, or lower the time per step."))
    if setup.backend == "fast" and setup.model is not ActiveIsingModel:
        name = setup.model.__name__
        messages.append(("info", f"The fast engine runs the rule, and none of {name}'s own code."))
    return messages
