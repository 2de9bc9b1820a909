import threading

import pytest

from aim_agents.app import warm_up


@pytest.fixture(autouse=True)
def engine_is_ready(monkeypatch):
    monkeypatch.setattr(warm_up, "ready", threading.Event())
    warm_up.ready.set()
