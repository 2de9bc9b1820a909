"""A user's subclass of the model: what it is like by itself, and how the page has it built."""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping
from typing import Any

from aim_agents import checks, rulebook
from aim_agents.app import fields
from aim_agents.app.fields import SHARED, Field
from aim_agents.model import ActiveIsingModel
from aim_agents.system import System

ITS_OWN = "its own"  # as a starting state
_OF_SYSTEM = tuple(field.name for field in dataclasses.fields(System))
_ASSIGNABLE = ("D", "epsilon", "D_across", "rule", "time_per_step")
_NUMBERS = ("sites", "width", "density", "D", "epsilon", "D_across")
_PLAIN = {k: v.default for k, v in inspect.signature(ActiveIsingModel).parameters.items()}
_PLAIN["rule"] = System().rule


class OwnModel:
    """The class is built once with its `model_params` alone, to see what it makes of the rest.

    Args:
        suggested: The page's values, for those of its keywords that the constructor requires.

    Attributes:
        controls: Those from `model_params`, by name. Some may be for keywords of the page's.
        params: The values of the parameters that are the model's own, at the opening.
        by_itself: What it then has for each keyword of the page's.
        chosen: The names of those that the user has chosen, in the class or in `model_params`.
        seed_name: The keyword that takes the seed, or None if there is none.
    """

    def __init__(self, cls: Any, model_params: Any, suggested: Mapping[str, Any]) -> None:
        if not (isinstance(cls, type) and issubclass(cls, ActiveIsingModel)):
            raise TypeError(f"model must be a subclass of ActiveIsingModel, got {cls!r}")
        if not isinstance(model_params, Mapping):
            raise TypeError(f"model_params must be a dict, got {model_params!r:.80}")
        self.cls, self.name = cls, cls.__name__
        made = {name: fields.of_mesa(name, each) for name, each in model_params.items()}
        self.controls: dict[str, Field] = {name: each for name, each in made.items() if each}
        given = {**model_params} | {k: v.read(v.default) for k, v in self.controls.items()}
        seeds = [given.pop(name) for name in ("seed", "rng") if name in given]
        self.seed = "1" if not seeds else "" if seeds[0] is None else str(seeds[0])

        signature = inspect.signature(cls).parameters.values()
        named = {each.name: each for each in signature if not str(each).startswith("*")}
        self.seed_name: str | None = "seed" if "seed" in named else "rng"
        for name in [name for name, each in named.items() if each.default is each.empty]:
            given.setdefault(name, 0 if name == self.seed_name else suggested.get(name, given))
            if given[name] is given:
                raise TypeError(
                    f"{self.name} needs the argument {name}. Give it a value or a control, as in "
                    f'page({self.name}, model_params={{"{name}": 1}}).'
                )
        named = {} if cls.__init__ is ActiveIsingModel.__init__ else named
        self._of_rule = SHARED.keys() & {*named, *given}
        self._look(given, {name: each.default for name, each in named.items()})
        pages = {*_PLAIN, "seed"} - self._namesakes
        self.params = {k: v for k, v in given.items() if k not in pages}
        self._told = {k: v for k, v in given.items() if k in pages}
        differing = {k for k, v in self.by_itself.items() if not checks.same(v, _PLAIN[k])}
        self.chosen = differing | self._refused | {*named, *model_params}

    def _look(self, given: dict[str, Any], defaults: dict[str, Any]) -> None:
        try:
            model = self._build(given)
        except TypeError as error:
            raise TypeError(f"{self.name} cannot be built with {_shown(given)}: {error}") from error
        self.by_itself = {name: getattr(model.system, name) for name in _OF_SYSTEM}
        self.by_itself["initial"] = model._keywords.initial.replace("counts", ITS_OWN)
        self.by_itself["time_per_step"] = model.time_per_step
        offered = self.by_itself | {"initial": model.counts(), str(self.seed_name): 0}
        # A constructor may mean something else by a name of ours, as Mesa's examples do by width.
        self._namesakes = {
            name
            for name, value in (defaults | given).items()
            if name in _NUMBERS and value is not None and value != offered[name]
        }
        offered = {k: v for k, v in offered.items() if k not in self._namesakes}
        self._refused = set(self._namesakes)
        if not self._takes(given | offered):
            self._refused |= {k for k, v in offered.items() if not self._takes(given | {k: v})}
        if self.seed_name in self._refused:
            self.seed_name = None

    def _takes(self, keywords: dict[str, Any]) -> bool:
        try:
            self._build(keywords)
        except TypeError:
            return False
        except Exception:  # it has looked at them. The run reports it if it happens there.
            pass
        return True

    def _build(self, keywords: dict[str, Any]) -> ActiveIsingModel:
        with warnings.catch_warnings(action="ignore"):
            return self.cls(**keywords)

    def system_with(self, params: dict[str, Any]) -> System:
        """What it makes of these values of its own parameters."""
        return self._build(self._told | params).system

    def keywords(
        self, system: System, initial: Any, time_per_step: float, seed: int
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """What to build it with, beside its own parameters, and what to assign to it afterwards.

        What it would have by itself is left to it.
        """
        wanted = {name: getattr(system, name) for name in _OF_SYSTEM}
        wanted |= {"initial": initial, "time_per_step": time_per_step}
        if system.obstacles is None:
            del wanted["obstacles"]
        news = {
            name: value
            for name, value in wanted.items()
            if name in self._told or not checks.same(value, self.by_itself[name])
        }
        assigned = {
            name: news.pop(name) for name in _ASSIGNABLE if name in news.keys() & self._refused
        }
        self.require(*news)
        has = rulebook.values(system.rule)
        news |= {name: has[name] for name in sorted(self._of_rule & has.keys())}
        if isinstance(initial, str) and initial == ITS_OWN and "initial" in news:
            news["initial"] = self._told["initial"]
        return self._told | news | ({self.seed_name: seed} if self.seed_name else {}), assigned

    def require(self, *names: str) -> None:
        """Refuse what its constructor cannot be told."""
        for name in self._namesakes.intersection(names):
            raise ValueError(f"{self.name}'s constructor means something else by {name}.")
        for name in self._refused.intersection(names):
            raise ValueError(
                f"{self.name}'s constructor takes no {name}. Let it take **kwargs, and pass them "
                "on to super().__init__."
            )


def _shown(keywords: dict[str, Any]) -> str:
    return ", ".join(f"{k}={v!r:.40}" for k, v in keywords.items()) or "no arguments"
