"""The Python that repeats a run, with its changes. Users' text enters it only through `repr`."""

import inspect
import keyword
import math
import sys
from pathlib import Path
from typing import Any

from aim_agents import rulebook
from aim_agents.app.choices import Setup
from aim_agents.app.runs import Stage
from aim_agents.app.sources import differences, system_keywords

_FIRST_STEPS = 100  # of a run that has not begun
_MOST_BYTES = 2**27  # of frames, beyond which the script keeps only some
_JOINED = '''
def joined(run, more):
    """One run after the other. The clock of the second started at 0."""
    more = more.sel(time=more.time > 0)
    more = more.assign_coords(time=more.time + run.time[-1].item())
    both = xr.concat([run, more], "time")
    both.attrs = {k: v for k, v in run.attrs.items() if more.attrs.get(k) == v}
    return both
'''
_THINNED = '''
def thinned(system, **options):
    """As aim.simulate, with one frame in {stride} and the last: all would not fit in memory."""
    pieces = aim.stream(system, frames={stride}, **options)
    return xr.concat([piece.isel(time=[-1]).copy(deep=True) for piece in pieces], "time")
'''
_STEPPED = '''
def stepped(model, steps):
    """The frames of so many steps, on a clock that starts at 0."""
    frames, start = [], model.physical_time
    for step in range(steps + 1):
        if step:
            model.step(){thinning}
        plus, minus = model.counts()
        dims = ("lane", "site")[-plus.ndim :]
        frame = xr.Dataset({{"rho": (dims, plus + minus), "m": (dims, plus - minus)}})
        frame["magnetization"], frame["aster_fraction"] = model.magnetization, model.aster_fraction
        frames.append(frame.assign_coords(time=model.physical_time - start))
    return xr.concat(frames, "time").assign_coords({{d: range(frame.sizes[d]) for d in dims}})
'''
_SKIP = "\n        if step % {stride} and step < steps:\n            continue"


class Script:
    """Writes the lines for each frame of a play. Those of finished stages are written once."""

    def __init__(self) -> None:
        self._stages: list[Stage] = []
        self._stride = 1
        self._done: list[str] = []
        self._names: dict[type, str] = {}
        self._imports: list[str] = []

    def lines(self, stages: list[Stage]) -> str:
        """A script that leaves the frames of these stages in `run`, and shows their plot."""
        system = stages[0].system
        size = 16 * system.sites * system.width * (sum(s.steps for s in stages) or _FIRST_STEPS)
        stride = 2 ** max(0, math.ceil(math.log2(size / _MOST_BYTES)))
        if stages is not self._stages or stride != self._stride:
            self._stages, self._stride, self._done = stages, stride, []
            self._names, self._imports = {}, []
        self._done += [self._stage(k) for k in range(len(self._done), len(stages) - 1)]
        last, own = self._stage(len(stages) - 1), {each.setup.own_model for each in stages}
        helpers = [_JOINED] * (len(stages) > 1)
        helpers += [_THINNED.format(stride=stride)] * (stride > 1 and False in own)
        skip = _SKIP.format(stride=stride) * (stride > 1)
        helpers += [_STEPPED.format(thinning=skip)] * (True in own)
        imports = ["from dataclasses import replace"] * (len(stages) > 1)
        imports += ["import matplotlib.pyplot as plt", *["import xarray as xr"] * bool(helpers)]
        imports += ["import aim_agents as aim", *self._imports]
        end = "\naim.plot.overview(run)\nplt.show()\n"
        return "\n".join([*imports, *(h.rstrip() for h in helpers), *self._done, last, end])

    def _stage(self, k: int) -> str:
        stage, before = self._stages[k], self._stages[k - 1] if k else None
        steps, given = stage.steps or _FIRST_STEPS, _news(stage, before)
        lines = [f"\n# At t = {stage.start:.10g}" if before else ""]
        if "rule" in given:
            lines.append(f"rule = {self._rule(stage.setup)}")
            given["rule"] = _Code("rule")
        if stage.setup.own_model:
            lines += self._model(stage, before, given)
            more = f"stepped(model, {steps})"
        else:
            call = "aim.System(" if "sites" in given else "replace(system, "
            lines += [f"system = {call}{_keywords(given)})"] * bool(given)
            options = {
                "until": float(f"{steps * stage.setup.time_per_step:.15g}"),
                "every": stage.setup.time_per_step,
                "seed": stage.seed,
                "initial": _Code("run") if before else stage.setup.texts["initial"],
                "backend": stage.setup.backend,
            }
            verb = "thinned" if self._stride > 1 else "aim.simulate"
            more = f"{verb}(system, {_keywords(options)})"
        return "\n".join([*lines, f"run = joined(run, {more})" if before else f"run = {more}"])

    def _model(self, stage: Stage, before: Stage | None, given: dict[str, Any]) -> list[str]:
        """The lines that change a user's model, or build it."""
        step, start = stage.setup.time_per_step, stage.setup.texts["initial"]
        lines: list[str] = []
        if before and stage.seed is None:
            lines += [f"model.system = replace(model.system, {_keywords(given)})"] * bool(given)
            return lines + [f"model.time_per_step = {step!r}"] * (
                step != before.setup.time_per_step
            )
        if before:
            lines.append("rho, m = run.rho[-1].values, run.m[-1].values")
            start = _Code("((rho + m) // 2, (rho - m) // 2)")
        options = _keywords({"initial": start, "time_per_step": step, "rng": stage.seed})
        name = self._name(stage.setup.model, "Model")
        return [*lines, f"model = {name}(\n    {_keywords(given)},\n    {options},\n)"]

    def _rule(self, setup: Setup) -> str:
        cls = type(setup.system.rule)
        is_ours = cls in rulebook.BUILT_IN.values()
        name = f"aim.rules.{cls.__name__}" if is_ours else self._name(cls, "Rule")
        return f"{name}({_keywords(setup.fields)})"

    def _name(self, cls: type, alias: str) -> str:
        if cls not in self._names:
            is_free = _is_name(cls.__name__) and cls.__name__ not in self._names.values()
            self._names[cls] = cls.__name__ if is_free else f"{alias}{len(self._names) + 1}"
            self._imports.append(_bring(cls, self._names[cls]))
        return self._names[cls]


class _Code(str):
    """Stands in the script as it is."""

    def __repr__(self) -> str:
        return str(self)


def _news(stage: Stage, before: Stage | None) -> dict[str, Any]:
    """What the script must say of a stage's system: all, where a model is built or left."""
    if before and (stage.seed is None or not (stage.setup.own_model or before.setup.own_model)):
        return differences(before.setup, stage.setup)
    return system_keywords(stage.system)


def _keywords(values: dict[str, Any]) -> str:
    return ", ".join(f"{name}={_literal(value)}" for name, value in values.items())


def _literal(value: Any) -> str:
    endless = isinstance(value, float) and not math.isfinite(value)
    return f"float({str(value)!r})" if endless else repr(value)


def _bring(cls: type, name: str) -> str:
    """The line that gets a user's class under this name."""
    module, file = cls.__module__, _file_of(cls)
    if file and (module.startswith("_") or module not in sys.modules):  # run, and not imported
        module = file.stem if _is_name(file.stem) else ""
    if name == cls.__name__ and module != "__main__" and all(map(_is_name, module.split("."))):
        return f"from {module} import {name}"
    if file:
        return f"import runpy\n{name} = runpy.run_path({str(file)!r})[{cls.__name__!r}]"
    return f"# Define {name} here, as in your app's file."


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _file_of(cls: type) -> Path | None:
    """Solara runs a file as `__main__` without registering it, so there only its methods tell."""
    files = [each.__code__.co_filename for each in vars(cls).values() if inspect.isfunction(each)]
    if cls.__module__ != "__main__":
        files.insert(0, getattr(sys.modules.get(cls.__module__), "__file__", None) or "")
    paths = (Path(file) for file in files if file.endswith(".py"))
    return next((path for path in paths if path.name != "dataclasses.py"), None)
