"""The page without a browser, where the order of its threads can be set."""

import threading
import time

import ipyvuetify
import solara
from mesa.visualization.utils import force_update

from aim_agents.app import dashboard, page, playback


def test_no_step_is_taken_while_another_thread_draws(monkeypatch):
    """Steps during a drawing restart it, until Solara replaces the page with an error."""
    _, context = solara.render(solara.AppLayout(children=[page()()]), handle_error=False)
    context.find(ipyvuetify.Html, tag="img").wait_for(timeout=30)
    with context.thread_lock:  # the drawing of the first frame has ended
        step = context.find(ipyvuetify.Btn, children=["Step"]).widget
    events, player = [], threading.Thread(target=step.click)

    def slow_part_of_the_page(*args):
        if not events:
            events.append("drawing")
            player.start()
            time.sleep(0.5)
            events.append("drawn")
        return ""

    monkeypatch.setattr(dashboard, "python_lines", slow_part_of_the_page)
    monkeypatch.setattr(playback.Run, "step", lambda run: events.append("step"))
    force_update()
    player.join()
    context.close()
    assert events == ["drawing", "drawn", "step"]
