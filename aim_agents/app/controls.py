"""The sidebar's controls, as the data that `controls.vue` shows."""

import math
from collections.abc import Iterable
from typing import Any

from aim_agents import initial
from aim_agents.app.choices import BACKENDS, HOPS, ON_RESET, SEED, SIZES, SPEED, key
from aim_agents.app.desk import Desk
from aim_agents.app.fields import Field
from aim_agents.lattice import WALLS

_DUE = "Press Reset to apply these:"
_SPEEDS: list[float] = [
    digit * 10**power for power in range(4) for digit in (1, 1.5, 2, 3, 4, 5, 7)
]


def describe(desk: Desk) -> dict[str, Any]:
    """The presets, and each control with its text. It is pending until the run follows it."""
    menu, texts, pending = desk.menu, desk.texts, desk.pending()
    rule, due = texts["rule"], bool(pending & {*ON_RESET})

    def row(kind: str, name: str, label: str, **more: Any) -> dict[str, Any]:
        state = {"text": texts.get(name), "live": name not in ON_RESET, "pending": name in pending}
        return {"kind": kind, "key": name, "label": label, **state, **more}

    def select(name: str, label: str, items: Iterable[str]) -> dict[str, Any]:
        words = items if isinstance(items, dict) else {each: each for each in items}
        return row("select", name, label, items=[{"value": k, "text": words[k]} for k in words])

    def control(name: str, field: Field, stops: list[float] | None = None) -> dict[str, Any]:
        if not (field.span or stops):
            return row("check" if field.kind is bool else "entry", name, field.label)
        slider = {"span": field.span, "stops": stops, "value": _number(field, texts[name])}
        return row("slider", name, field.label, meaning=field.meaning, **slider)

    rows = [
        control("speed", SPEED, _SPEEDS),
        select("rule", "Rule", list(menu.rules)),
        select("backend", "Back end", BACKENDS),
        row("words", "equation", menu.equations[rule]),
        *(control(key(rule, field), field) for field in menu.fields[rule]),
        *(control(field.name, field) for field in HOPS),
        row("due" if due else "words", "reset", _DUE if due else "These wait for Reset:"),
        *(control(field.name, field) for field in SIZES),
        select("initial", "Starting state", initial.NAMES),
        select("walls", "Walls", WALLS),
        control("seed", SEED),
    ]
    return {"rows": rows, "presets": list(menu.presets), "preset": menu.preset_of(texts)}


def _number(field: Field, text: str) -> float | None:
    """JSON holds no infinity."""
    try:
        value = float(field.read(text))
    except (ValueError, OverflowError):
        return None
    return None if math.isnan(value) else max(-1e300, min(value, 1e300))
