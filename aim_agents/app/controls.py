"""The sidebar's controls. Each holds text, which is read when Reset is pressed."""

from collections.abc import Callable
from typing import Any

import solara
from solara import v

from aim_agents import initial
from aim_agents.app.choices import BACKENDS, SEED, SYSTEM, TIME_PER_STEP, Menu, Texts, key
from aim_agents.app.rule_fields import Field, equation_of

_LOOK: dict[str, Any] = {"dense": True, "outlined": True, "hide_details": True}
_ARROWS = {"sites": 10, "epsilon": 0.1, "D": 0.1, "beta": 0.1}  # what a box's arrows add


@solara.component
def Controls(
    menu: Menu, choices: solara.Reactive[Texts], running: Texts, restart: Callable[[], None]
) -> None:
    """The presets, and a control for each choice. Those that differ from `running` are marked."""
    texts = choices.value
    changed = {name for name, text in menu.in_use(texts).items() if running.get(name) != text}

    def setter(name: str) -> Callable[[object], None]:
        return lambda text: choices.set(choices.value | {name: "" if text is None else str(text)})

    def classes(name: str, wide: bool = False) -> str:
        return "aim-changed " * (name in changed) + "aim-wide" * wide

    def select(name: str, label: str, items: dict[str, str], wide: bool = False) -> None:
        v.Select(
            label=label,
            items=[{"value": value, "text": text} for value, text in items.items()],
            v_model=texts[name],
            on_v_model=setter(name),
            class_=classes(name, wide),
            **_LOOK,
        ).key(name)

    def box(name: str, field: Field) -> None:
        common: dict[str, Any] = {
            "label": field.label,
            "on_v_model": setter(name),
            "class_": classes(name),
        }
        if field.kind is bool:
            v.Checkbox(v_model=texts[name] == "True", hide_details=True, **common).key(name)
            return
        numeric = field.kind in (int, float) and field is not SEED and field.default != "inf"
        v.TextField(
            v_model=texts[name],
            type="number" if numeric else "text",
            attributes={"step": _ARROWS.get(name, "any")} if numeric else {},
            **common,
            **_LOOK,
        ).key(name)

    def load(preset: str | None) -> None:
        if preset:
            choices.set(choices.value | menu.presets[preset].texts)
            restart()

    with solara.Div(classes=["aim-controls"]):
        solara.Text(
            "Press Reset to apply your changes." if changed else "Changes apply on Reset.",
            classes=["aim-wide", "aim-pending", *["aim-due"] * bool(changed)],
        )
        v.Select(
            label="Preset",
            items=list(menu.presets),
            v_model=menu.preset_of(texts),
            on_v_model=load,
            menu_props={"maxHeight": 500},
            class_="aim-wide",
            **_LOOK,
        )
        for field in SYSTEM:
            box(field.name, field)
        rule = texts["rule"]
        select("rule", "Rule", {name: name for name in menu.rules}, wide=True)
        solara.Text(equation_of(menu.rules[rule]), classes=["aim-wide", "aim-equation"])
        if menu.fields[rule]:
            with solara.Div(classes=["aim-wide", "aim-controls"], style="order: 0; padding: 0"):
                for field in menu.fields[rule]:
                    box(key(rule, field), field)
        select("initial", "Starting state", {name: name for name in initial.NAMES})
        box("seed", SEED)
        select("backend", "Back end", BACKENDS)
        box("time_per_step", TIME_PER_STEP)
