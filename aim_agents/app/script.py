"""The Python that repeats a run, with its changes. Users' text enters it only through `repr`."""

import inspect
import keyword
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import rulebook
from aim_agents.app import brush
from aim_agents.app.live_run import NewRule, Stage
from aim_agents.app.presets import Gradient
from aim_agents.rules import Rule
from aim_agents.running.users_modules import is_users
from aim_agents.spins import USUAL
from aim_agents.system import beyond_the_ring, lattice_of, spins_of

_FIRST_STEPS = 100  # of a run that has not begun
_MOST_BYTES = 2**27  # of frames, beyond which the script keeps only some
_JOINED = '''
def joined(run, more):
    """One run after the other. The clock of the second started at 0."""
    more = more.sel(time=more.time > 0)
    more = more.assign_coords(time=more.time + run.time[-1].item())
    both = xr.concat([each.drop_vars("obstacles", errors="ignore") for each in (run, more)], "time")
    if "obstacles" in run.coords and "obstacles" in more.coords:
        both.coords["obstacles"] = run.obstacles.variable & more.obstacles.variable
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
        n = model.counts()
        dims, m = ("lane", "site")[1 - n.ndim :], np.reshape([s.m for s in model.ring], n[0].shape)
        frame = xr.Dataset({{"rho": (dims, n.sum(axis=0)), "m": (dims, m)}})
        frame["magnetization"] = model.magnetization
        frame["aster_fraction"] = model.aster_fraction{spins}
        frames.append(frame.assign_coords(time=model.physical_time - start))
    return xr.concat(frames, "time").assign_coords({{d: range(frame.sizes[d]) for d in dims}})
'''
_SKIP = "\n        if step % {stride} and step < steps:\n            continue"
_SPINS = """
        frame["n"], frame["polarization"] = (("spin", *dims), n), model.polarization
        frame["spin"] = list(model.rule.headings)"""
_IMPORTS = (
    "from dataclasses import dataclass, replace",
    "from typing import Any",
    "import math",
    "import runpy",
    "import sys",
    "import matplotlib.pyplot as plt",
    "import numpy as np",
    "import xarray as xr",
    "import aim_agents as aim",
)


class Script:
    """Writes the lines for each frame of a play. Those of finished stages are written once."""

    def __init__(self) -> None:
        self._stages: list[Stage] = []
        self._stride = 1
        self._done: list[str] = []
        self._names: dict[Any, str] = {}
        self._definitions: dict[str, None] = {}  # of what the stages use, in order

    def lines(self, stages: list[Stage]) -> tuple[str, str]:
        """A script that leaves the frames of these stages in `run`, and shows their plot.

        It comes in two parts, of which the first seldom changes.
        """
        system = stages[0].setup.system
        size = 16 * system.sites * system.width * (sum(s.steps for s in stages) or _FIRST_STEPS)
        stride = 2 ** max(0, math.ceil(math.log2(size / _MOST_BYTES)))
        if stages is not self._stages or stride != self._stride:
            self._stages, self._stride, self._done = stages, stride, []
            self._names, self._definitions = {}, {}
        self._done += [self._stage(k) for k in range(len(self._done), len(stages) - 1)]
        last = self._stage(len(stages) - 1)
        imports = "\n".join(each for each in _IMPORTS if each in self._definitions)
        defined = [each.strip() for each in self._definitions if each not in _IMPORTS]
        return "\n\n".join(
            [imports, *defined, *self._done, ""]
        ), f"{last}\n\naim.plot.overview(run)\nplt.show()\n"

    def _use(self, *definitions: str, modules: str = "") -> None:
        imports = [each for each in _IMPORTS if each.split()[-1] in modules.split()]
        self._definitions |= dict.fromkeys([*imports, *definitions])

    def _stage(self, k: int) -> str:
        stage, before = self._stages[k], self._stages[k - 1] if k else None
        setup, steps = stage.setup, stage.steps or _FIRST_STEPS * (not stage.strokes)
        self._use(modules="plt aim")
        lines = self._going_on(stage, before) if before else self._first_system(stage)
        if setup.own_model:
            lines += self._model(stage)
            skip = _SKIP.format(stride=self._stride) * (self._stride > 1)
            spins = _SPINS * (spins_of(setup.system) != USUAL)
            self._use(_STEPPED.format(thinning=skip, spins=spins), modules="np xr")
            more = f"stepped(model, {steps})"
        else:
            start = _Code("counts" if _needs_counts(before, stage) else "run") if before else None
            options = {
                "until": float(f"{steps * setup.time_per_step:.15g}"),
                "every": setup.time_per_step,
                "seed": stage.seed,
                "initial": start or setup.texts["initial"],
                "backend": setup.backend,
            }
            if self._stride > 1:
                self._use(_THINNED.format(stride=self._stride), modules="xr")
            verb = "thinned" if self._stride > 1 else "aim.simulate"
            more = f"{verb}(system, {self._keywords(options)})"
        lines.append(f"run = joined(run, {more})" if before else f"run = {more}")
        return "\n".join(lines + self._strokes(stage))

    def _first_system(self, stage: Stage) -> list[str]:
        system, lines = stage.setup.system, []
        passed = stage.keywords | stage.assigned
        if stage.setup.own_model and not (
            "obstacles" in passed or isinstance(passed.get("rule"), Rule)
        ):
            return []
        given = {name: getattr(system, name) for name in ("sites", "density", "D", "epsilon")}
        given |= {"rule": NewRule(type(system.rule), stage.setup.fields), **beyond_the_ring(system)}
        if "obstacles" in given:
            self._use(modules="np")
            lines.append(f"blocked = np.zeros({system.obstacles.shape}, bool)")
            lines.append(f"blocked.flat[{_ranges(np.flatnonzero(system.obstacles))}] = True")
        return lines + self._replacing("system = aim.System(", given)

    def _going_on(self, stage: Stage, before: Stage) -> list[str]:
        self._use(_JOINED, modules="replace xr")
        lines = [f"# At t = {stage.start:.10g}"]
        if stage.seed is None:
            return lines
        if _needs_counts(before, stage) and all(_in_the_model(before)):
            lines.append(self._last_counts(before))
        old = "model.system" if before.setup.own_model else "system"
        if not stage.changes:
            return lines + [f"system = {old}"] * before.setup.own_model
        return lines + self._replacing(f"system = replace({old}, ", stage.changes)

    def _model(self, stage: Stage) -> list[str]:
        """The lines that build a user's model, or change it."""
        lines, assigned = [], dict(stage.assigned)
        if stage.seed is not None:
            given = stage.keywords | {
                name: _Code(f"system.{name}")
                for name in stage.keywords.keys() & {"rule", "obstacles"}
            }
            if stage is not self._stages[0]:
                given["initial"] = _Code("counts")
            lines.append(f"model = {self._literal(stage.setup.model.cls)}({self._keywords(given)})")
        if step := assigned.pop("time_per_step", None):
            lines.append(f"model.time_per_step = {step!r}")
        if isinstance(assigned.get("rule"), Rule):
            assigned["rule"] = _Code("system.rule")
        if assigned:
            self._use(modules="replace")
            lines += self._replacing("model.system = replace(model.system, ", assigned)
        return lines

    def _replacing(self, call: str, given: dict[str, Any]) -> list[str]:
        """The call with these keywords, after a line for a new rule."""
        lines, given = [], given | ({"obstacles": _Code("blocked")} if "obstacles" in given else {})
        if isinstance(new := given.get("rule"), NewRule):
            old = "model.rule" if "model" in call else "system.rule"
            start = f"{self._literal(new.cls)}(" if new.cls else f"replace({old}, "
            lines.append(f"rule = {start}{self._keywords(new.fields)})")
            given["rule"] = _Code("rule")
        return [*lines, f"{call}{self._keywords(given)})"]

    def _last_counts(self, stage: Stage) -> str:
        self._use(modules="np")
        if stage.setup.own_model:
            return "counts = model.counts()"
        return "counts = aim.initial.counts(system, run)"

    def _strokes(self, stage: Stage) -> list[str]:
        lines, system, has_counts, has_mask = [], stage.setup.system, False, False
        opposites, wraps = brush.opposites(spins_of(system)), brush.wraps(lattice_of(system))
        for stroke, in_the_model in zip(stage.strokes, _in_the_model(stage), strict=True):
            if not (in_the_model or has_counts):
                lines.append(self._last_counts(stage))
                has_counts = True
            sites = _ranges(stroke.sites)
            if in_the_model:
                lines.append(f"{self._ours(brush.reverse_particles)}(model, {sites}, {opposites})")
            elif stroke.tool == "reverse":
                lines.append(f"counts = {self._ours(brush.reverse)}(counts, {sites}, {opposites})")
            else:
                old = "model.system" if stage.setup.own_model else "system"
                lines += [f"blocked = np.full(counts[0].shape, {old}.obstacles, bool)"] * (
                    not has_mask
                )
                lines.append(f"blocked.flat[{sites}] = {stroke.tool == 'block'}")
                lines.append(f"counts = {self._ours(brush.clear)}(counts, blocked, wraps={wraps})")
                has_mask = True
        return lines

    def _ours(self, code: Any, modules: str = "Any np") -> str:
        """The name of a function or a class of the app's, which the script gets a copy of."""
        if code not in self._names:
            self._names[code] = code.__name__
            self._use(inspect.getsource(code), modules=modules)
        return self._names[code]

    def _keywords(self, values: dict[str, Any]) -> str:
        return ", ".join(f"{name}={self._literal(value)}" for name, value in values.items())

    def _literal(self, value: Any) -> str:
        if isinstance(value, np.ndarray | np.generic):
            self._use(modules="np")
            return (
                f"np.array({self._literal(value.tolist())})"
                if value.ndim
                else self._literal(value.item())
            )
        if type(value) is list:
            return f"[{', '.join(map(self._literal, value))}]"
        if isinstance(value, float) and not math.isfinite(value):
            return f"float({str(value)!r})"
        if isinstance(value, Rule):
            return f"{self._literal(type(value))}({self._keywords(rulebook.values(value))})"
        if value is Gradient:
            return self._ours(value, "replace math")
        if not (isinstance(value, type) or inspect.isroutine(value)):
            return repr(value)
        return (
            f"aim.rules.{value.__name__}"
            if value in rulebook.BUILT_IN.values()
            else self._name(value)
        )

    def _name(self, code: Any) -> str:
        """That of a user's class or function, with the lines that fetch it."""
        if code not in self._names:
            own = code.__name__
            is_free = _is_name(own) and own not in self._names.values()
            name = self._names[code] = own if is_free else f"Own{len(self._names) + 1}"
            module, file = code.__module__, _file_of(code)
            is_imported = module in sys.modules and not module.startswith("_")
            folder = (
                file.parents[module.count(".") + (file.stem == "__init__")]
                if file and is_imported
                else file and file.parent
            )
            path = f"sys.path.insert(0, {str(folder)!r})\n" * bool(file and is_users(module))
            if "<" in code.__qualname__ or not (file or is_imported):
                self._use(f"# Define {name} here, as you did for the app.")
            elif is_imported and all(map(_is_name, module.split("."))):
                line = f"from {module} import {own}" + f" as {name}" * (name != own)
                self._use(path + line, modules="sys" * bool(path))
            else:
                line = f"{name} = runpy.run_path({str(file)!r})[{own!r}]"
                self._use(path + line, modules="sys runpy")
        return self._names[code]


class _Code(str):
    """Stands in the script as it is."""

    def __repr__(self) -> str:
        return str(self)


def _in_the_model(stage: Stage) -> list[bool]:
    """Whether each stroke acts on a user's model, and not on counts. Obstacles need a new model."""
    tools = [stroke.tool == "reverse" and stage.setup.own_model for stroke in stage.strokes]
    return np.logical_and.accumulate(tools).tolist()


def _needs_counts(before: Stage | None, stage: Stage) -> bool:
    """Whether a stage cannot simply start from the run so far."""
    return bool(before and (before.strokes or before.setup.own_model or stage.setup.own_model))


def _ranges(sites: NDArray[Any]) -> str:
    """Sorted numbers, as `np.r_[3:6, 9:10]`."""
    stretches = np.split(sites, np.flatnonzero(np.diff(sites) > 1) + 1)
    return f"np.r_[{', '.join(f'{each[0]}:{each[-1] + 1}' for each in stretches)}]"


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _file_of(code: Any) -> Path | None:
    """Solara runs its file as `__main__`, which is not the module of that name."""
    if code.__module__ != "__main__":
        file = getattr(sys.modules.get(code.__module__), "__file__", None)
    else:
        apps = getattr(sys.modules.get("solara.server.app"), "apps", {})
        file = next((app.path for app in apps.values()), None)
    return Path(file).absolute() if file and Path(file).suffix == ".py" else None
