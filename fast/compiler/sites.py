"""What stands for a `LocalSite`, and which parts of it a rule reads.

A compiled local rule finds the time and the address of the counts behind its answer, in `out`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from fast.compiler import llvm, objects
from fast.compiler.llvm import FLOAT, INT, Number, Unsupported, choose, require
from fast.compiler.objects import Known, Method, SmallDict, lift

ANSWER, TIME, COUNTS = range(3)  # the places in `out`
_FARTHEST, _MOST_RADIUS = 2.0**31, 500


class Board(NamedTuple):
    """The lattice and the spins. Each site has `slots` counts of 32 bits, a row for each spin."""

    length: int
    lanes: int
    wraps: tuple[bool, bool]  # along the lanes, and across them
    spins: tuple[int, ...]
    along: tuple[int, ...]  # of each spin's heading
    slots: int
    has_time: bool = True  # if not, a rule that reads it is handed over to Python, which refuses


class CountsStandIn(NamedTuple):
    """What `around` gives."""

    board: Known
    counts: tuple[Number, ...]

    def attribute(self, name: str) -> Any:
        board = self.board.thing
        if name == "n":
            return SmallDict(board.spins, self.counts)
        if name not in ("rho", "m"):
            raise Unsupported(f"`.{name}`")
        weights = board.along if name == "m" else [1] * len(self.counts)
        terms = (float(k) * each.value for k, each in zip(weights, self.counts, strict=True))
        return Number(sum(terms, 0.0), INT)


class SiteStandIn(NamedTuple):
    """A site, and what a read of its counts is noted as: see `Compiled`."""

    board: Known
    x: Number
    lane: Number
    role: int | str

    @property
    def own(self) -> bool:
        """Whether it is known to be the particle's."""
        return self.role == 0

    def attribute(self, name: str) -> Any:
        reads = llvm.PROGRAM.get().reads
        if name in ("x", "lane"):
            reads.add("place")
            return getattr(self, name)
        if name == "time":
            reads.add("time")
            require(self.board.thing.has_time)
            return Number(_from_out(TIME, "double"), FLOAT)
        if name in ("at", "around"):
            return Method(lift(_at if name == "at" else _around), self)
        reads.add(self.role)
        return CountsStandIn(self.board, _counts(self)).attribute(name)


def _from_out(place: int, type_: str) -> Any:
    address = llvm.emit("double*", f"getelementptr double, double* %out, i64 {place}")
    address = llvm.emit(f"{type_}*", f"bitcast {llvm.typed(address)} to {type_}*")
    return llvm.emit(type_, f"load {type_}, {llvm.typed(address)}")


def _sizes(site: SiteStandIn) -> tuple[Any, Any]:
    """As fields, so that another size of lattice needs no new code."""
    board = site.board.thing
    return lift(board.length, as_field=True).value, lift(board.lanes, as_field=True).value


def _counts(site: SiteStandIn) -> tuple[Number, ...]:
    (length, lanes), x, lane = _sizes(site), site.x.value, site.lane.value
    inside = site.own or (x >= 0.0) & (x < length) & (lane >= 0.0) & (lane < lanes)
    board, number = site.board.thing, llvm.to_bits(choose(inside, lane * length + x, 0.0))
    first = llvm.emit("i64", f"mul {llvm.typed(number)}, {board.slots}")
    counts, found = _from_out(COUNTS, "i32*"), []
    for row in range(len(board.spins)):
        at = llvm.emit("i64", f"add {llvm.typed(first)}, {row}")
        address = llvm.emit("i32*", f"getelementptr i32, {llvm.typed(counts)}, {llvm.typed(at)}")
        count = llvm.from_bits(llvm.emit("i32", f"load i32, {llvm.typed(address)}"))
        found.append(Number(choose(inside, count, 0.0), INT))
    return tuple(found)


def _moved(site: SiteStandIn, dx: Number, dlane: Number) -> SiteStandIn:
    places = []
    parts = zip((site.x, site.lane), (dx, dlane), _sizes(site), site.board.thing.wraps, strict=True)
    for place, offset, size, wraps in parts:
        if type(offset) is not Number:
            raise Unsupported(objects.describe(offset))
        require((offset.kind & FLOAT == INT) & (abs(offset.value) < _FARTHEST))
        moved = place.value + offset.value
        laps = llvm.exactly("floor", llvm.divide(moved, size)) if wraps else 0.0
        places.append(llvm.checked(moved - laps * size))
    return SiteStandIn(site.board, places[0], places[1], "others")


def _reach(site: SiteStandIn, radius: Number) -> tuple[Number, Number]:
    """How far `around` looks along the lanes and across them. It notes what is read."""
    if type(radius) is not Number:
        raise Unsupported(objects.describe(radius))
    require(
        (radius.kind & FLOAT == INT) & (radius.value >= 0.0) & (radius.value <= 1.0 * _MOST_RADIUS)
    )
    known = objects.constant(radius)
    is_box = site.own and known in range(_MOST_RADIUS + 1)
    llvm.PROGRAM.get().reads.add(int(known or 0) if is_box else "others")
    return radius, lift(0) if site.own and site.board.thing.lanes == 1 else radius


def _nobody(site: SiteStandIn) -> CountsStandIn:
    return CountsStandIn(site.board, (lift(0),) * len(site.board.thing.spins))


def _joined(total: CountsStandIn, site: SiteStandIn) -> CountsStandIn:
    pairs = zip(total.counts, _counts(site), strict=True)
    return total._replace(counts=tuple(Number(a.value + b.value, INT) for a, b in pairs))


def own_site(board: Known, x: Number, lane: Number) -> SiteStandIn:
    return SiteStandIn(board, x, lane, 0)


def as_target(site: SiteStandIn) -> SiteStandIn:
    return site._replace(role="target")


# These two are translated, as a user's function is. They call the `PRIMITIVES`.


def _at(site: Any, dx: Any, dlane: Any = 0) -> SiteStandIn:
    return _moved(site, dx, dlane)


def _around(site: Any, radius: Any) -> CountsStandIn:
    along: Any
    across: Any
    (along, across), total = _reach(site, radius), _nobody(site)
    for j in range(-across, across + 1):
        for i in range(-along, along + 1):
            total = _joined(total, _at(site, i, j))
    return total


PRIMITIVES: set[Callable[..., Any]] = {_joined, _moved, _nobody, _reach, as_target, own_site}
