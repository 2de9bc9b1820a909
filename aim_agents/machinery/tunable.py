"""A Mesa model whose parameters can be assigned while it runs, and that drops none in silence."""

import dataclasses
import inspect
import sys
from typing import Any

import mesa

from aim_agents import rulebook
from aim_agents.agents import Particle, Site
from aim_agents.groundwork import dropped
from aim_agents.machinery import moves
from aim_agents.machinery.watched import Watched
from aim_agents.rules import FlipRule
from aim_agents.system import System, lattice_of, made_for

_OF_RULE, _OF_SYSTEM = ("beta", "omega0"), ("D", "D_across", "epsilon", "rule")
_PARAMETERS = _OF_RULE + _OF_SYSTEM
_KEYWORDS = ("sites", "density", "initial", "time_per_step")
_FIXED = ("sites", "density", "initial", "rule_class", "particle_class")
_ALARMS_REST_ON = ("system", "rng", "physical_time")
ACTIONS = ("hop", "flip", "flip_rate")
_PLAIN = {name: getattr(Particle, name) for name in (*ACTIONS, "step")}


def _has_own(particle: Particle, action: str) -> bool:
    return action in vars(particle) or getattr(type(particle), action) is not _PLAIN[action]


class _Parameter:
    """Reads the system. What a subclass's constructor keeps under the same name comes first."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> Any:
        return self if model is None else _value(model.system, self.name)


class Tunable(mesa.Model):
    """The base of `ActiveIsingModel`, with no physics in it."""

    beta: Any = _Parameter()
    omega0: Any = _Parameter()
    D: Any = _Parameter()
    D_across: Any = _Parameter()
    epsilon: Any = _Parameter()
    rule: Any = _Parameter()
    system: System
    grid: Any
    physical_time: float
    agent_id_counter = 1
    _rates: Any = None
    _rule_was_given = False
    _steps_are_guessed = False
    _steps_before = 0  # of a run that went on from counts, which do not say whose steps they were

    @property
    def _net_steps(self) -> int:
        """Of all particles, to the right."""
        return self._steps_before + sum(particle._net_steps for particle in self._particles())

    @_net_steps.setter
    def _net_steps(self, steps: int) -> None:
        self._steps_before += int(steps) - self._net_steps

    def _mean_steps(self) -> float:
        if self._steps_are_guessed:
            dropped.warn(
                "The displacement is a guess: with one or two sites to a lane, a hop that assigns "
                "`cell` does not say which way it went. Call move_relative or super().hop()."
            )
        return self._net_steps / max(1, len(self._particles()))

    def _particles(self) -> list[Particle]:
        return [agent for agent in self.agents if isinstance(agent, Particle)]

    def _jump(self, particle: Particle, start: tuple[int, ...], target: Site) -> int:
        """The steps to the right that an assignment of a particle's `cell` counts as."""
        moves.check_obeys(self.system.rule, particle)
        moves.check_walls(self.grid.lattice, particle, start, target.coordinate)
        if moves.hides_direction(self.grid.lattice, particle):
            self._steps_are_guessed = True
        may_be_placing = not self.physical_time and self._has_own("__init__")
        if may_be_placing and "__init__" in self._running_methods():
            return 0
        return moves.steps(self.grid.lattice, start[0], target.coordinate[0], particle.spin)

    def __setattr__(self, name: str, value: Any) -> None:
        started = "system" in vars(self)
        if name == "system":
            self._set_system(value)
        elif name in _PARAMETERS and started and not inspect.isdatadescriptor(self._member(name)):
            if any(method == "__init__" for method in self._running_methods()):
                self.__dict__[name] = value  # a subclass that keeps its argument
                self._check_kept(name, value)
            else:
                self._set_parameter(name, value)
        else:
            if started and name not in self.__dict__:
                self._check_new(name)
            super().__setattr__(name, value)
        if name in _ALARMS_REST_ON and self._rates:
            self._rates.all_changed()
            if name == "rng":
                self._rates.follow_rng()

    def register_agent(self, agent: Any) -> None:
        if type(agent) not in self.agents_by_type and isinstance(agent, Particle):
            self._check_particles(type(agent))
            self._admit(agent)
        # Mesa 3.3 numbers agents from a table that would keep every model alive.
        if getattr(mesa.Agent, "_ids", {}).pop(self, None):
            agent.unique_id = self.agent_id_counter
            self.agent_id_counter += 1
        super().register_agent(agent)

    def deregister_agent(self, agent: Any) -> None:
        super().deregister_agent(agent)
        if isinstance(agent, Particle):
            self._rates.forget(agent)

    def _notice(self, particle: Particle, name: str) -> None:
        """An attribute of a user's own has been set on a particle."""
        if name in (*ACTIONS, "__class__"):
            self._admit(particle)
        self._rates.notice(particle)

    def _admit(self, particle: Particle) -> None:
        """Get ready for what a particle does in its own way."""
        if any(_has_own(particle, action) for action in _PLAIN):
            moves.check_fits(lattice_of(self.system), type(particle))
            self.__dict__["system"] = made_for(self.system, type(particle).__name__)
        if _has_own(particle, "flip_rate") and not isinstance(self._rates, Watched):
            self._rates = Watched(self)

    def _check_particles(self, cls: type[Particle]) -> None:
        dropped.check_members(cls, ACTIONS, callers=[type(self)])
        called = self._has_own("step") or dropped.program_mentions("agents")
        if cls.step is not Particle.step and not called:
            dropped.warn(
                f"{cls.__name__}.step is not called by the model, which goes from event to event. "
                "Override hop, flip or flip_rate."
            )

    def _check_new(self, name: str) -> None:
        """Warn of an attribute that a program sets as if that changed the physics."""
        is_field = name in rulebook.settable(self.system.rule)
        is_fixed = name in _FIXED or (name in ("width", "walls") and not self._has_use_for(name))
        if (is_field or is_fixed) and not self._running_methods():
            way = f"model.rule = dataclasses.replace(model.rule, {name}=...)"
            dropped.warn(
                f"Assigning {name} does not change a model that exists. "
                + (f"Write {way}." if is_field else "Make a new one.")
            )

    def _has_use_for(self, name: str) -> bool:
        classes = (type(self), *self.agent_types)
        return hasattr(type(self), name) or any(name in moves.mentions(cls) for cls in classes)

    def _check_arguments(self, rule: FlipRule | None, **given: Any) -> None:
        """Warn of each value from the constructor or the class that the model did not get."""
        self._rule_was_given, cls = rule is not None, type(self)
        values = ("rule_class", "particle_class")
        dropped.check_members(cls, ("step", "next_event"), values, [self.particle_class])
        for name in _KEYWORDS:
            used, written = given.pop(name), getattr(cls, name, None)
            plain = isinstance(written, int | float | str) and isinstance(used, int | float | str)
            if plain and written != used:
                dropped.warn(
                    f"{cls.__name__} sets {name} = {written!r}, but runs with {used!r}. "
                    f"Pass it on, as in super().__init__({name}=...)."
                )
        for name, value in given.items():
            if self._is_dropped(name, value):
                kind = type(self.system.rule).__name__
                dropped.warn(
                    f"{name}={value!r} is not used: the model runs with {self.system.rule!r:.200}."
                    + (
                        f" Give it to the rule, as in rule={kind}({name}={value!r})."
                        if name in rulebook.settable(self.system.rule)
                        else f" Leave it out, since {kind} takes no {name}."
                    )
                )
        for name in _PARAMETERS:
            kept = vars(self).get(name, self._member(name))
            if not hasattr(kept, "__get__") and not dropped.same(kept, given.get(name)):
                self._check_kept(name, kept)

    def _check_kept(self, name: str, value: Any) -> None:
        if self._is_dropped(name, value):
            dropped.warn(
                f"{type(self).__name__} sets {name} = {value!r:.200}, but runs with "
                f"{_value(self.system, name)!r:.200}. Pass it on, as in "
                f"super().__init__({name}=...), or assign self.system, or use another name."
            )

    def _is_dropped(self, name: str, value: Any) -> bool:
        if value is None or dropped.same(value, _value(self.system, name)):
            return False
        # Nobody asked for a constructor's default, if they gave a rule in its place.
        keyword = inspect.signature(type(self).__init__).parameters.get(name)
        return not (self._rule_was_given and keyword and dropped.same(keyword.default, value))

    def _set_parameter(self, name: str, value: Any) -> None:
        changes = {name: value}
        if name in _OF_RULE:
            rule = self.system.rule
            if lost := rulebook.lost_in_rebuilding(rule):
                raise ValueError(lost)
            changes = {"rule": rulebook.build(type(rule), rulebook.values(rule) | changes)}
        self.system = dataclasses.replace(self.system, **changes)
        self._show(name)

    def _set_system(self, system: System) -> None:
        if not isinstance(system, System):
            raise TypeError(f"system must be a System, got {system!r}")
        old = vars(self).get("system", system)
        for name in ("sites", "width", "walls"):
            if self._rates and getattr(system, name) != getattr(old, name):
                raise ValueError(
                    f"A model keeps its lattice: {name} must stay {getattr(old, name)!r}, got "
                    f"{getattr(system, name)!r}. Make a new model."
                )
        if self._rates and system.particles not in (old.particles, len(self.agents)):
            dropped.warn(
                f"density = {system.density:g} adds and removes no particles: the model keeps its "
                f"{len(self.agents)}. Start from dataclasses.replace(model.system, ...)."
            )
        own = old._made_for if self._rates else ""
        if self._has_own("next_event"):
            own = own or f"{type(self).__name__}.next_event"
        self.__dict__["system"] = made_for(system, own)
        for name in _PARAMETERS:
            if not dropped.same(_value(old, name), _value(system, name)):
                self._show(name)

    def _show(self, name: str) -> None:
        """Let the attribute give the system's value from now on, whatever a subclass had kept."""
        self.__dict__.pop(name, None)
        if not hasattr(self._member(name), "__get__"):
            self.__dict__[name] = _value(self.system, name)

    def _member(self, name: str) -> Any:
        return inspect.getattr_static(type(self), name)

    def _has_own(self, method: str) -> bool:
        return any(method in vars(each) for each in dropped.users_classes(type(self)))

    def _running_methods(self) -> list[str]:
        """The names of this model's methods that an assignment comes from."""
        frame, names = sys._getframe(2), []
        while frame:
            code = frame.f_code
            is_method = code.co_name != "__setattr__" and hasattr(type(self), code.co_name)
            if is_method and code.co_argcount and frame.f_locals.get(code.co_varnames[0]) is self:
                names.append(code.co_name)
            frame = frame.f_back  # type: ignore[assignment]
        # A constructor that runs the model, to warm it up, has handed over to it.
        return names[: names.index("step") + 1] if "step" in names else names


def _value(system: System, name: str) -> Any:
    return getattr(system.rule if name in _OF_RULE else system, name)
