"""What `record=` asks for: built-in names, and the user's own functions of ρ and m."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from numpy.typing import NDArray

from aim_agents import checks, observables
from aim_agents.lattice import Lattice
from aim_agents.running.values import Labelled, labelled, lined_up
from aim_agents.spins import USUAL, Spins

Function = Callable[..., Any]  # of rho and m, and perhaps of n
Record = str | Function | Mapping[str, Function] | Iterable[str | Function | Mapping[str, Function]]
_NAME = re.compile(r"(?!__)\w([\w +-]{0,62}\w)?")  # it names a folder, on any system
_TAKEN = ("time", "replica", "lane", "site", "restart")


class Own(NamedTuple):
    """One of the user's functions. `shape` is that of its values, once one has been seen."""

    name: str
    function: Function
    shape: tuple[int, ...] | None = None
    takes_counts: bool = False  # as a third argument
    labels: tuple[Any, ...] = ()  # those of its first value, by which later ones are lined up
    dims: tuple[str, ...] | None = None  # if a sweep has chosen them for all of its points

    def __call__(self, rho: NDArray[Any], m: NDArray[Any], n: Any, time: float) -> Labelled:
        """Its value for one frame. It may do to the arrays what it likes."""
        who = f"The function {self.name!r} in record"
        try:
            value = self.function(rho, m, n.copy()) if self.takes_counts else self.function(rho, m)
        except Exception as error:
            what = f"{type(error).__name__}: {error}"
            raise ValueError(f"{who} raised {what}, at t = {time:g}.") from error
        if value is None or not (found := labelled(value)).is_real:
            raise TypeError(
                f"{who} must return a real number or an array of them, got {value!r:.80} "
                f"at t = {time:g}{labelled(value).hint}."
            )
        if (values := lined_up(found, self.labels)) is None:
            raise ValueError(
                f"{who} has labels at t = {time:g} that it did not have at first. Give it the same "
                "ones each time, as with reindex."
            )
        if self.shape not in (None, values.shape):
            raise ValueError(
                f"{who} changed its shape from {self.shape} to {values.shape} at t = {time:g}. "
                "Return one shape, padded with NaN if need be."
            )
        if not values.size:
            raise ValueError(f"{who} returned an empty array at t = {time:g}. Return NaN for none.")
        return found._replace(values=values)

    def sizes(self, lattice: Lattice) -> dict[str, int]:
        """Its dimensions. A value with an item for each site has those of ρ."""
        shape = self.shape or ()
        names = self.possible_dims(lattice)
        if self.dims in names:
            return dict(zip(self.dims or (), shape, strict=True))
        is_unclear = shape == (lattice.width,) != lattice.shape
        return dict(zip(names[-1 if is_unclear else 0], shape, strict=True))

    def possible_dims(self, lattice: Lattice) -> list[tuple[str, ...]]:
        """Those that its shape allows. The last are just numbered."""
        shape = self.shape or ()
        of_sites = {lattice.shape: lattice.dims, (lattice.sites,): ("site",)}
        numbered = tuple(f"{self.name}_index{k or ''}" for k in range(len(shape)))
        return [of_sites[shape], numbered] if shape in of_sites else [numbered]

    def source(self) -> str:
        """Its text, where Python has it."""
        try:
            return inspect.getsource(self.function)
        except (OSError, TypeError):
            return ""


def checked(
    record: Record | None, spins: Spins = USUAL, tracks: tuple[str, ...] = ()
) -> tuple[tuple[str, ...], dict[str, Own]]:
    """The names of all variables to record, with the `tracks`, and the functions among them."""
    if record is None:
        of_spins = observables.OF_SPINS if spins != USUAL else ()
        return (*observables.BY_DEFAULT, *of_spins, *tracks), {}
    asked, own, known = {*tracks}, dict[str, Own](), (*observables.LONG_NAMES, *tracks)
    for name, function in _named(record):
        if function is None:
            asked.add(checks.one_of("record", name, known))
        else:
            _check_name(name, [*observables.NAMES, *_TAKEN, *own])
            own[name] = of_frames(name, function, f"The function {name!r} in record")
    for name in own:
        _check_name(name, [*asked, *["spin"] * ("n" in asked), *["particle"] * bool(tracks)])
        if (stem := re.sub(r"_index\d*$", "", name)) != name and stem in own:
            raise ValueError(f"The name {name!r} in record is that of a dimension of {stem!r}.")
    if not asked and not own:
        raise ValueError(f"record must name some of {', '.join(observables.NAMES)}, got {record!r}")
    return (*(name for name in known if name in asked), *own), own


def of_frames(name: str, function: Function, who: str) -> Own:
    """A user's function of a frame, if its arguments are in order. Messages call it `who`."""
    if not callable(function):
        raise TypeError(f"{who} must be a function of rho and m, got {function!r:.80}")
    if fault := checks.misplaced(function, ("rho", "m", "n")[: max(2, _required(function))]):
        raise ValueError(f"{who} {fault}")
    return Own(name, function, takes_counts=_required(function) == 3)


def _required(function: Function) -> int:
    """How many arguments it must be given by position."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(p.kind <= p.POSITIONAL_OR_KEYWORD and p.default is p.empty for p in parameters)


def _named(record: Any) -> Iterator[tuple[Any, Function | None]]:
    alone = isinstance(record, str | Mapping) or callable(record)
    if not (alone or isinstance(record, Iterable)):
        raise TypeError(f"record must be a list of names and functions, got {record!r:.80}")
    for item in [record] if alone else record:
        if isinstance(item, Mapping):
            for name, function in item.items():
                if not (callable(function) or name in observables.LONG_NAMES):
                    raise TypeError(f"record[{name!r}] must be a function, got {function!r:.80}")
                yield name, function if callable(function) else None
        elif not callable(item):
            yield item, None
        elif (name := getattr(item, "__name__", "<")).startswith("<"):
            raise ValueError(
                f'{item!r:.80} in record has no name. Give it one: record={{"name": function}}.'
            )
        else:
            yield name, item


def _check_name(name: Any, taken: list[str]) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise ValueError(
            "A name in record must be up to 64 letters, digits and _, with spaces, + or - between "
            f"them, got {name!r:.80}"
        )
    for other in taken:  # most disks, and the reader of CSV, do not tell M from m
        if name.casefold() == other.casefold():
            raise ValueError(
                f"The function {name!r} in record has the name of {other!r}, which is taken. "
                'Give it another: record={"name": function}.'
            )
