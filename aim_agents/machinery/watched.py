"""A particle's own `flip_rate` may read anything: note what, and ask again when that changes."""

import bisect
import collections
import itertools
import marshal
import math
import threading
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aim_agents import rulebook
from aim_agents.agents import Particle, Site
from aim_agents.groundwork import dropped
from aim_agents.groundwork.places import KEPT_BY_MOVES, Crowd
from aim_agents.machinery.rates import Rates, relative

Groups = list[tuple[Sequence[Particle], float]]  # particles that flip at one rate, and the rate
_ANYTHING = "anything"  # what a rate has read when it is not known which changes matter to it
_FEW = 4  # up to so many particles of one spin on a site are each asked
_OF_EVERY_PARTICLE = KEPT_BY_MOVES | {"model", "unique_id", "pos"}


class Watched(Rates):
    """For particles with a `flip_rate` of their own.

    Reads of sites and of the model are seen. Others, such as of a global, are not. So after each
    pause all particles are asked. Before it, and before each event, an audit looks for a change
    that was missed.
    """

    may_be_stale = True

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.due = {}
        self._answers: dict[Site, Groups] = {}
        self._reads: dict[Site, set[Any]] = {}
        self._readers: dict[Any, set[Site]] = collections.defaultdict(set)
        self._values: dict[str, bytes | None] = {}  # attributes of the model, as they were read
        self._seen: set[Any] = set()  # read by the rate being asked, or else used since the last
        self._names: dict[type, set[str]] = {}
        self._totals: dict[str, float] = {}  # sums over the ring, taken once for all who ask
        self._layers: dict[str, Any] = {}  # Mesa's property layers, as they were
        self._spy: type | None = None
        self._thread = 0  # the one that asks
        self._distinct = self._blind = False
        self._paused, self._until_audit = True, 0
        self.all_changed()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_spy": None}

    def total(self, site: Site) -> float:
        return sum(len(crowd) * (self.of_hops + rate) for crowd, rate in self._on(site))

    def pick(self, site: Site) -> tuple[Particle, float]:
        return self._pick(self._on(site))

    def pick_instant(self, site: Site) -> Particle | None:
        if all(rate < math.inf for _, rate in self._on(site)):
            return None
        self.count_instant_flip(site)
        return self.pick(site)[0]

    def all_due(self) -> list[Site]:
        """Instant flips are done here, since their order can matter from one site to the next."""
        self._update()
        while instant := [g for site in self.due for g in self._answers[site] if g[1] == math.inf]:
            particle, _ = self._pick(instant)
            site = particle.cell
            self.count_instant_flip(site)
            self.changed[site] = None
            particle.flip()
            self._update()
        if self._until_audit < 0:
            self._audit(self.model.ring)
        return super().all_due()

    def notice(self, particle: Particle) -> None:
        self._distinct = True
        self._seen.add(particle.cell)

    def forget(self, particle: Particle) -> None:
        if particle.cell is not None:  # Mesa's loops skip a particle only if nothing holds it
            self._answers.pop(particle.cell, None)
            self.changed[particle.cell] = None

    def verify(self) -> None:
        self._paused |= self._blind
        self._update()
        if not self.due:
            self._audit([self.model.ring[self.model._alarms.earliest()[1]]])

    def pause(self) -> None:
        self._update()
        self._audit(self.model.ring)
        self._paused = True

    def recall(self) -> None:
        self._paused = True
        self._update()
        super().recall()

    def _on(self, site: Site) -> Groups:
        if self.changed:
            self._update()
        return self._answers[site]

    def _pick(self, groups: Groups) -> tuple[Particle, float]:
        odds, random = relative([self.of_hops + rate for _, rate in groups]), self.draw
        ends = list(itertools.accumulate(len(g[0]) * k for g, k in zip(groups, odds, strict=True)))
        crowd, flip_rate = groups[bisect.bisect(ends, random() * ends[-1])]
        return crowd[int(random() * len(crowd))], flip_rate

    def _update(self) -> None:
        """Ask again wherever the answer may have changed."""
        changed = self.changed
        self._spy = self._spy or self._spy_on_model_and_sites()
        causes: list[Any] = [*changed, *self._seen]
        for name, value in list(self._values.items()):
            if _contents(getattr(self.model, name, None)) != value:
                del self._values[name]
                causes.append(name)
        for name, layer in self.model.grid._mesa_property_layers.items():
            if name != "empty":
                places = np.flatnonzero((layer.data != self._layers.get(name)).T)
                causes += [self.model.ring[k] for k in places]
                self._layers[name] = layer.data.copy()
        if not causes and not self._paused:
            return
        sites = {each for each in causes if isinstance(each, Site)}
        sites.update(*(self._readers.get(cause, ()) for cause in (*causes, _ANYTHING)))
        self.due.update(changed)
        self._until_audit -= len(changed)
        self._ask(self.model.ring if self._paused or self._blind else sites, self._paused)
        changed.clear()
        self._paused = False

    def _audit(self, sites: list[Site]) -> None:
        if everyone := sites is self.model.ring:
            self._until_audit = 4 * (len(self.model.agents) + len(sites))
        if not self._blind and self._ask(sites, everyone):
            self._blind = self._distinct = self._paused = True
            dropped.warn(
                f"A flip_rate changed unnoticed before t = {self.model.physical_time:g}, so some "
                "rates were stale. From here on all are asked after each event, which "
                "is slow. Keep what flip_rate reads in attributes of the model or of the sites."
            )

    def _ask(self, sites: Iterable[Site], everyone: bool) -> bool:
        """Renew these sites' answers. Those that differ become due; say whether any did."""
        model, own_class, differed = self.model, type(self.model), False
        self._thread, self._totals = threading.get_ident(), {}
        for site in sorted(sites, key=lambda site: site.coordinate):
            self._seen.clear()
            object.__setattr__(model, "__class__", self._spy)
            try:
                groups = [
                    group
                    for crowd in site.with_spin.values()
                    if crowd
                    for group in self._groups(crowd, everyone)
                ]
            finally:
                object.__setattr__(model, "__class__", own_class)
            self._subscribe(site, self._seen - {site})
            if [rate for _, rate in groups] != [rate for _, rate in self._answers.get(site, ())]:
                self.due[site], differed = None, True
            self._answers[site] = groups
        self._seen.clear()
        return differed

    def _groups(self, crowd: list[Particle], everyone: bool) -> Groups:
        """In a large crowd one speaks for all, until any two particles are seen to differ."""
        asked = crowd[:] if everyone or self._distinct else crowd[-_FEW:]
        for particle in asked:
            marked = vars(particle).keys() - _OF_EVERY_PARTICLE
            if marked or type(particle) is not type(asked[0]):
                self._distinct, asked = True, crowd[:]
                self._note_references(asked)
                break
        if not self._names_of(type(asked[0])).isdisjoint(("unique_id", "displacement")):
            self._distinct, asked = True, crowd[:]
        if len(crowd) > _FEW and not (everyone or self._distinct):
            asked = asked[:1]
        rates = [_checked(particle, particle.flip_rate()) for particle in asked]
        if len(set(rates)) == 1:
            return [(crowd, rates[0])]
        self._distinct = True
        return [([particle], rate) for particle, rate in zip(asked, rates, strict=True)]

    def _note_references(self, particles: list[Particle]) -> None:
        """Through a partner, say, a rate reads what no site and no attribute of the model shows."""
        for particle in particles:
            for value in map(vars(particle).get, self._names_of(type(particle)) - {"model"}):
                if _contents(value) is None and not (isinstance(value, Site) or callable(value)):
                    self._seen.add(_ANYTHING)

    def _names_of(self, cls: type) -> set[str]:
        """Those that a class's rate may read."""
        if cls not in self._names:
            self._names[cls] = {
                name
                for each in dropped.users_classes(cls)
                for method, member in vars(each).items()
                if method not in ("__init__", "hop", "flip")
                for name in dropped.names_in(member)
            }
        return self._names[cls]

    def _subscribe(self, site: Site, reads: set[Any]) -> None:
        before, self._reads[site] = self._reads.get(site, set()), reads
        for cause in before - reads:
            self._readers[cause].discard(site)
        for cause in reads - before:
            self._readers[cause].add(site)

    def _spy_on_model_and_sites(self) -> type:
        """Make this grid's sites report each use. Return a subclass of the model that does so."""
        seen, values = self._seen, self._values

        def read_site(site: Site, name: str) -> Any:
            if name not in ("coordinate", "_number"):
                seen.add(site)
            return object.__getattribute__(site, name)

        def write_site(site: Site, name: str, value: Any) -> None:
            seen.add(site)
            object.__setattr__(site, name, value)

        def read_crowd(crowd: Crowd) -> Any:  # a neighbourhood holds these, and skips the sites
            seen.add(site_of[id(crowd)])
            return Crowd.__iter__(crowd)

        def read_model(model: Any, name: str) -> Any:
            if threading.get_ident() != self._thread:  # a progress bar, or a browser's view
                return object.__getattribute__(model, name)
            if name in ("magnetization", "aster_fraction"):
                if name not in self._totals:
                    self._totals[name] = object.__getattribute__(model, name)
                seen.add(_ANYTHING)
                return self._totals[name]
            value = object.__getattribute__(model, name)
            if name in ("system", "rule", "ring", "_rates") or callable(value):
                return value
            if name == "physical_time":
                dropped.warn(
                    "flip_rate reads physical_time, but a rate stays fixed from one event to the "
                    "next. For an exact protocol, assign the changing value between steps."
                )
            if name not in values and (contents := _contents(value)) is not None:
                values[name] = contents
            seen.add(name if name in values else _ANYTHING)
            self._distinct |= name not in values  # it may single out a particle
            return value

        cells, site_of = self.model.grid.cell_klass, {id(s._agents): s for s in self.model.ring}
        cells.__getattribute__, cells.__setattr__ = read_site, write_site
        crowd_class = type("Crowd", (Crowd,), {"__iter__": read_crowd})
        for site in self.model.ring:
            site._agents.__class__ = crowd_class
        cls: Any = type(self.model)
        return type(cls)(cls.__name__, (cls,), {"__getattribute__": read_model})


def _contents(value: Any) -> bytes | None:
    """Bytes that change whenever numbers, text, arrays or their containers do. Else None."""
    try:
        return marshal.dumps(value, 2)
    except ValueError:
        return None


def _checked(particle: Particle, rate: Any) -> float:
    if rulebook.is_rate(rate):
        return rulebook.as_float(rate)
    raise ValueError(
        f"{type(particle).__name__}.flip_rate returned {rate!r} for spin={particle.spin:+d}, "
        f"m={particle.cell.m}, rho={particle.cell.rho}. A rate must be a number from 0 to math.inf."
    )
