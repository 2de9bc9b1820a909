"""Using a session as its page would, with no browser."""

import io

import numpy as np
import pandas as pd
import pytest

import aim_agents as aim
from aim_agents.app.presets import PRESETS
from aim_agents.app.script import Script
from aim_agents.app.session import Session
from aim_agents.app.settings import Menu

MENU = Menu(aim.ActiveIsingModel, [])
BACKENDS = pytest.mark.parametrize("backend", ["agents", "fast"])


def shown(session):
    """The row of each control, by its key."""
    return {row["key"]: row for row in session.controls()["rows"]}


def opened(preset=None, menu=MENU, **texts):
    session = Session(menu)
    session.texts = session.texts | (PRESETS[preset].texts if preset else {}) | texts
    session.reset()
    session.run.refresh()
    return session


def play(session, steps, **changes):
    for key, text in changes.items():
        session.change(key, text)
    while steps and not session.run.halted:
        steps -= session.run.step()
    return session


def said(session):
    return " ".join(text for _, text in session.messages())


def script_of(session, lines=None):
    return "".join((lines or Script()).lines(session.run.stages))


def assert_repeated(session, lines=None, **classes):
    """The lines give every row of the CSV, and the last frame."""
    names, text = dict(classes), script_of(session, lines).partition("aim.plot")[0]
    for name, cls in classes.items():  # pytest's modules cannot be imported
        text = text.replace(f"from {cls.__module__} import {name}", "")
    exec(text, names)
    run, view = names["run"], session.run.view
    table = pd.read_csv(io.StringIO(session.run.history.csv()))
    for column in table:
        np.testing.assert_allclose(run[column], table[column], atol=1e-12)
    last = run.isel(time=-1)
    counts = last["n"] if "n" in last else np.array([last.rho + last.m, last.rho - last.m]) // 2
    np.testing.assert_array_equal(counts, view.counts)
    return names
