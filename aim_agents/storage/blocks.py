"""What a sweep measured: labelled arrays in pieces, and how they are joined.

The pieces are plain numpy, since xarray takes milliseconds to join each one.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks
from aim_agents.storage.labels import meant, plainest

RESERVED = ("replica", "done", "failure", "point_seed")
SUMMARIES = ("_mean", "_error")
STATED = " ±"  # after a variable's name: the error that the measure gave for it
WITHIN_POOL = "pooled replica"  # a dimension `replica` of what a pooled measure returns
_UNNAMED = re.compile(r".+_index\d*")


class Block(NamedTuple):
    """Variables as (dimensions, values), with the labels along each dimension.

    Values are floats or text. The first dimension is `replica`. If replicas were pooled it has one
    label, which is their number.
    """

    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]]
    labels: dict[str, NDArray[Any]]


def _is_none(dims: tuple[str, ...], values: NDArray[Any]) -> bool:
    """Whether this is a lone NaN in each replica, which may stand for a result of any form."""
    return dims[-1] == "replica" and values.dtype.kind == "f" and bool(np.isnan(values).all())


def joined(blocks: Sequence[Block], given: Mapping[str, NDArray[Any]] = {}) -> Block:
    """All blocks in one, with NaN or empty text where none has a value. Labels may be `given`."""
    blocks, forms = _with_one_name_for_each_axis(blocks), {}
    for block in blocks:
        for name, (over, values) in block.variables.items():
            if name not in forms or not _is_none(over, values):
                forms[name] = over, values.dtype.kind == "U"
    labels, places = dict(given), {}
    for dim in dict.fromkeys(dim for block in blocks for dim in block.labels if dim not in given):
        having = [k for k, block in enumerate(blocks) if dim in block.labels]
        labels[dim], found = _union([blocks[k].labels[dim] for k in having])
        places[dim] = dict(zip(having, found, strict=True))
    whole = Block({}, labels)
    for name, (over, is_text) in forms.items():
        shape = [len(labels[dim]) for dim in over]
        checks.fits_in_memory(
            32 * math.prod(shape),
            f"The result {name!r}, of shape {tuple(shape)},",
            "Make `measure` return less, or the same labels at every point.",
        )
        whole.variables[name] = (
            over,
            np.full(shape, "", object) if is_text else np.full(shape, np.nan),
        )
    for k, block in enumerate(blocks):
        for name, (over, values) in block.variables.items():
            if not _is_none(over, values):
                at = (block.labels[dim] if dim in given else places[dim][k] for dim in over)
                whole.variables[name][1][np.ix_(*at)] = values
    for name, (over, values) in whole.variables.items():
        whole.variables[name] = over, values.astype(str) if forms[name][1] else values
    return whole


def _union(lists: list[NDArray[Any]]) -> tuple[NDArray[Any], list[Any]]:
    """The labels of all lists, sorted unless the lists are equal, and where each one's stand."""
    if all(np.array_equal(lists[0], each) for each in lists[1:]):
        return lists[0], [np.arange(len(lists[0]))] * len(lists)
    distinct = {each.tobytes() + each.dtype.str.encode(): each.tolist() for each in lists}
    keys, spellings = {k: meant(each) for k, each in distinct.items()}, defaultdict(set)
    for k, each in distinct.items():
        if len(set(keys[k])) < len(each):  # a list's own labels are never the same
            keys[k] = each
        for key, label in zip(keys[k], each, strict=True):
            spellings[key].add(label)
    place = {key: k for k, key in enumerate(sorted(spellings))}
    found = {k: np.array([place[key] for key in each], int) for k, each in keys.items()}
    labels = np.array([plainest([*spellings[key]]) for key in place])
    return labels, [found[each.tobytes() + each.dtype.str.encode()] for each in lists]


def _with_one_name_for_each_axis(blocks: Sequence[Block]) -> list[Block]:
    """A recorded array is over `site` if it is as long as a lane. Later points may differ."""
    unnamed = {
        (name, axis): dim
        for block in blocks
        for name, (over, _) in block.variables.items()
        for axis, dim in enumerate(over)
        if _UNNAMED.fullmatch(dim)
    }

    def renamed(block: Block) -> Block:
        variables, labels = {}, {"replica": block.labels["replica"]}
        for name, (over, values) in block.variables.items():
            dims = [
                unnamed.get((name, k), dim) if dim == "site" else dim for k, dim in enumerate(over)
            ]
            variables[name] = tuple(dims), values
            labels |= {new: block.labels[old] for new, old in zip(dims, over, strict=True)}
        return Block(variables, labels)

    return [renamed(block) if unnamed and "site" in block.labels else block for block in blocks]


class _Meaning(NamedTuple):
    """What a name stands for. A variable that has only been None has no `kind` yet."""

    role: str
    kind: str = ""
    dims: tuple[str, ...] = ()

    def __str__(self) -> str:
        over = f" over {', '.join(self.dims)}" * bool(self.dims)
        return f"{self.role}{f' of {self.kind}' * bool(self.kind)}{over}"

    def fits(self, other: "_Meaning") -> bool:
        if self.role != other.role or not (self.kind and other.kind):
            return self.role == other.role
        pairs = ({a, b} - {"site"} for a, b in zip(self.dims, other.dims, strict=False) if a != b)
        alike = all(len(odd) == 1 and _UNNAMED.fullmatch(odd.pop()) for odd in pairs)
        return self.kind == other.kind and len(self.dims) == len(other.dims) and alike


class Layout:
    """The variables seen so far. A result that could not stand beside them is refused alone."""

    def __init__(self, axes: Iterable[str]) -> None:
        self._meanings = dict.fromkeys([*axes, *RESERVED], _Meaning("a name of the sweep"))

    def admit(self, block: Block) -> None:
        """Note the block's names, or raise if one has another meaning already."""

        def kind(values: NDArray[Any]) -> str:
            return "text" if values.dtype.kind == "U" else "numbers"

        claims = [
            (dim, _Meaning("a dimension", kind(labels) * bool(labels.size)))
            for dim, labels in block.labels.items()
            if dim != "replica"
        ]
        for name, (dims, values) in block.variables.items():
            form = () if _is_none(dims, values) else (kind(values), dims[1:])
            claims.append((name, _Meaning("a variable", *form)))
            claims += [(name + k, _Meaning(f"the {k[1:]} of {name}")) for k in SUMMARIES]
        meanings = dict(self._meanings)
        for name, meaning in claims:
            if not meaning.fits(known := meanings.setdefault(name, meaning)):
                raise ValueError(
                    f"measure makes {name!r} {meaning}, but it is also {known}. "
                    "Give each name one meaning."
                )
            meanings[name] = known if known.kind else meaning
        self._meanings = meanings

    def fitting(self, blocks: Iterable[Block]) -> tuple[list[Block], str]:
        """Admit those that can be. Also gives the reason for the first that cannot."""
        kept, reasons = [], []
        for block in blocks:
            try:
                self.admit(block)
                kept.append(block)
            except ValueError as error:
                reasons.append(f"ValueError: {error}")
        return kept, next(iter(reasons), "")
