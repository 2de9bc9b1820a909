"""The player without a browser, where the order of its threads can be set."""

import threading
import time

import pytest

import aim_agents as aim
from aim_agents.app.pages import Connection
from aim_agents.app.player import Playback, Player
from aim_agents.app.session import Session
from aim_agents.app.settings import Menu

MENU = Menu(aim.ActiveIsingModel, [])


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Watched(Player):
    def __init__(self, menu=MENU):
        self.rounds = 0
        super().__init__(Session(menu), lambda: setattr(self, "rounds", self.rounds + 1), list)
        self.start()

    def settled(self):
        """The time, after the player has had a few turns."""
        for _ in range(4):
            rounds = self.rounds
            self._woken.set()
            until(lambda: self.rounds > rounds)  # noqa: B023
        return self.session.run.view.time


@pytest.fixture
def player():
    player = Watched()
    yield player
    player.close()


def test_play_thread_cannot_step_the_run_after_reset(player):
    reset = threading.Event()
    thread = threading.Thread(target=lambda: (player.step(), reset.wait(), player.step()))
    player.playing = True
    thread.start()
    until(lambda: player.settled() > 0)
    model = Playback(player)
    reset.set()
    thread.join()
    assert player.settled() == 0
    model.step()
    model.step()
    until(lambda: player.settled() == 4)


def test_pause_stops_a_slow_step(player, monkeypatch):
    monkeypatch.setattr("aim_agents.app.settings._EVENTS", {"agents": 1e99})
    player.session.change("speed", "1e8")
    player.playing = True
    player.step()
    until(lambda: player.session.run.reached)
    player.playing = False
    player.settled()
    reached = player.session.run.reached
    assert player.settled() == 0 and player.session.run.reached == reached


def test_controls_answer_while_a_users_step_is_stuck():
    entered, release = threading.Event(), threading.Event()

    class Stuck(aim.ActiveIsingModel):
        def step(self):
            entered.set()
            release.wait(60)

    link = Connection(Menu(Stuck, []), list)
    close = link.open()
    link.player.step()
    assert entered.wait(60)
    link.controls.vue_say(["change", "epsilon", "2", 1, None])
    assert "ε must lie" in link.dashboard.state["messages"][0][1]
    assert link.session.run.stages[0].steps == 0
    release.set()
    close()


def test_a_browser_that_is_behind_gets_only_the_newest_frame(monkeypatch):
    monkeypatch.setattr("aim_agents.app.pages._LOST", 1e9)
    monkeypatch.setattr("aim_agents.app.pages._ON_THEIR_WAY", 1)
    link, times = Connection(MENU, list), []
    link.dashboard.observe(lambda change: times.append(change.new["time"]), "frame")
    close = link.open()
    until(lambda: times)
    for _ in range(3):
        link.player.step()
    until(lambda: link.session.run.view.time == 6)
    link.dashboard.vue_say(["painted", 1])
    until(lambda: len(times) > 1)
    close()
    assert times == ["0", "6"]
