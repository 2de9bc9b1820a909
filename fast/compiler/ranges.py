"""Bounds on what a compiled rule answers, for sites of any size: interval arithmetic on its code.

A state is (n₊, n₋) = ρ·(1 − y, y), and y is known to lie in a narrow range. A number is held as a
range times a power of ρ, so that ρ cancels in m/ρ. The bounds are narrow if the rule depends on
m/ρ alone. They hold for any rule, rounding included: what is not understood is NaN, "anything".
"""

import functools
import itertools
import operator
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fast.compiler.entry import Compiled

# Each is monotonic in an argument on either side of zero. Powers need a fixed exponent for that.
_SIMPLE = "absolute ceil cosh exp exp2 expm1 fabs floor log log10 log1p log2 maximum minimum power"
_SIMPLE += " rint sinh sqrt square tanh trunc"
_FUNCTIONS = {name: getattr(np, name) for name in _SIMPLE.split()} | {"pow": np.power}
_ARITHMETIC = {"fadd": np.add, "fsub": np.subtract, "fmul": np.multiply, "fdiv": np.divide}
_BITWISE = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
_MOST_STEPS = 10_000


class Interval(NamedTuple):
    """A number between `low` and `high` times ρ to the `degree`, for each range of y."""

    low: Any
    high: Any
    degree: int = 0


class _Unbounded(Exception):
    """The code may hand a state to Python, or it cannot be followed."""


class _Values(dict[str, Any]):
    """What each name in the code stands for. Any other word is a constant."""

    def __missing__(self, word: str) -> Any:
        return np.frombuffer(bytes.fromhex(word[2:]), ">f8")[0] if "x" in word else int(word)


def rates(rule: Compiled, low: Any, high: Any, particles: int) -> tuple[Interval, Interval] | None:
    """W₊ and W₋, for each range of y, of all sites with 1 to so many particles."""
    # A rule sees only m and ρ, whose slack takes in a count of zero. That saves two paths.
    plus, minus = (
        Interval(1 - high + 1e-20, 1 - low + 1e-20, 1),
        Interval(low + 1e-20, high + 1e-20, 1),
    )
    least, most = np.full((2, len(low)), np.inf), np.full((2, len(low)), -np.inf)
    try:
        with np.errstate(all="ignore"):
            given = _Values({"%integer0": plus, "%integer1": minus})
            for taken, values in _paths(rule, given, particles):
                for k in range(2):
                    rate = _hull(np.positive, 0, _scaled(values[values[f"out {k}"]], 0, particles))
                    np.minimum(least[k], rate.low, out=least[k], where=taken)
                    np.maximum(most[k], rate.high, out=most[k], where=taken)
    except _Unbounded:
        return None
    return Interval(least[0], most[0]), Interval(least[1], most[1])


def _paths(rule: Compiled, v: _Values, most: int) -> Iterator[tuple[Any, _Values]]:
    """For each path through the code: the ranges of y that may take it, and its last values."""
    lines = [line for line in re.sub("[,()]", " ", rule.code).split("\n") if "alloca" not in line]
    labels = {f"%{line[:-1]}": at for at, line in enumerate(lines) if line.endswith(":")}
    pending, at, taken = list[Any](), 0, np.True_
    for _ in range(_MOST_STEPS):
        if at == len(lines):
            yield taken, v
            if not pending:
                return
            at, taken, v = pending.pop()
        line, at = lines[at], at + 1
        match line.split():
            case ["store", _, a, _, name] | [name, "=", "load", _, _, a]:
                v[name] = v[a]  # a place in memory has one name
            case [name, "=", "getelementptr", _, _, "%fields", _, index]:
                v[name] = rule.fields[v[index]]
            case [name, "=", "getelementptr", _, _, "%out", _, index]:
                v[f"out {index}"] = name
            case ["br", _, condition, _, a, _, b] if (a if v[condition] else b) in labels:
                at = labels[a if v[condition] else b] + 1
            case [name, "=", "select", _, condition, _, a, _, b]:
                v[name] = v[a if v[condition] else b]
            case [name, "=", "icmp", how, _, a, b]:
                v[name] = int((v[a] == v[b]) == (how == "eq"))
            case [name, "=", "fcmp", how, _, a, b]:
                yes, no = (taken & each for each in _outcomes(how, v[a], v[b], most))
                v[name] = int(yes.any())
                if v[name] and no.any():
                    pending.append((at, no, _Values(_narrowed(v, how, a, b, False) | {name: 0})))
                    taken, v = yes, _narrowed(v, how, a, b, True)
            case [name, "=", how, _, a, b] if how in _BITWISE:
                v[name] = _BITWISE[how](v[a], v[b])
            case [name, "=", how, _, a, b] if how in _ARITHMETIC:
                v[name] = _arithmetic(how, v[a], v[b], most)
            case [name, "=", "call", *_, ";", function]:
                words = re.findall(r"double ((?:%|0x)\w+)", line)
                v[name] = _call(function, [v[each] for each in words], most)
            case [name, "=", "sitofp", _, a, _, _]:
                v[name] = v[a] if type(v[a]) is Interval else np.float64(v[a])
            case [name, "=", "fptosi" | "freeze", _, a, *_] if type(v[a]) is not Interval:
                v[name] = int(v[a]) if abs(v[a]) < 2**63 else 0
            case _:
                break
    raise _Unbounded


def _narrowed(v: _Values, how: str, a: str, b: str, is_true: bool) -> _Values:
    """The values after a range was compared with a constant, so that min(1, x) is at most 1."""
    x, limit, is_below = v[a], v[b], (how in ("olt", "ole")) == is_true
    if type(x) is not Interval:
        x, limit, is_below = limit, x, not is_below
    if how in ("oeq", "une") or type(limit) is Interval or _degree(x):
        return v
    cut = np.minimum if is_below else np.maximum
    narrow = Interval(cut(x.low, limit), cut(x.high, limit))
    return _Values({name: narrow if each is x else each for name, each in v.items()})


def _hull(function: Any, degree: int, *arguments: Any) -> Interval:
    """The extremes of a function that has them at the arguments' ends, or where one is zero."""
    values = [function(*each) for each in itertools.product(*map(_ends, arguments))]
    low, high = functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)
    # Within these limits nothing overflows, and the slack is far more than any rounding.
    size = np.maximum(-low, high)
    slack = np.where((size < 1e100) & (abs(degree) <= 8), 1e-12 * size + 1e-200, np.nan)
    return Interval(low - slack, high + slack, degree)


def _ends(x: Any) -> tuple[Any, ...]:
    if type(x) is not Interval:
        return (x,)
    across = (x.low < 0) & (x.high > 0)
    return (x.low, x.high, np.where(across, 0, x.low)) if np.any(across) else x[:2]


def _degree(x: Any) -> int:
    return x.degree if type(x) is Interval else 0


def _scaled(x: Any, degree: int, most: int) -> Any:
    """The same number, as a multiple of another power of ρ. That widens it."""
    if _degree(x) == degree or (type(x) is not Interval and abs(x) in (0, np.inf)):
        return x
    factor = np.float64(most) ** (_degree(x) - degree)
    return _hull(np.multiply, degree, x, Interval(min(factor, 1), max(factor, 1)))


def _alike(a: Any, b: Any, most: int) -> tuple[int, Any, Any]:
    degree = _degree(a if type(a) is Interval else b)
    return degree, _scaled(a, degree, most), _scaled(b, degree, most)


def _arithmetic(how: str, a: Any, b: Any, most: int) -> Any:
    function = _ARITHMETIC[how]
    if Interval not in (type(a), type(b)):
        return function(a, b)
    if type(b) is not Interval and b == (0 if how in ("fadd", "fsub") else 1):
        return a
    if how in ("fadd", "fsub"):
        return _hull(function, *_alike(a, b, most))
    return _hull(function, _degree(a) + _degree(b) * (1 if how == "fmul" else -1), a, b)


def _call(name: str, arguments: list[Any], most: int) -> Any:
    function, first = _FUNCTIONS.get(name), arguments[0]
    if function is None or (function is np.power and type(arguments[1]) is Interval):
        return Interval(np.nan, np.nan)
    if name in ("absolute", "fabs"):
        if type(first) is not Interval:
            return abs(first)
        low, high, degree = first
        return Interval(np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high), degree)
    return _hull(function, 0, *(_scaled(x, 0, most) for x in arguments[: function.nin]))


def _outcomes(how: str, a: Any, b: Any, most: int) -> tuple[Any, Any]:
    """Where a comparison may be true, and where false."""
    if a is b and type(a) is Interval and not np.isnan(a.low).any():
        a = b = np.float64(0)
    _, *both = _alike(a, b, most)
    (low, high), (least, greatest) = (x[:2] if type(x) is Interval else (x, x) for x in both)
    below, above = high < least, low > greatest
    up_to, down_to = high <= least, low >= greatest
    true, false = {
        "olt": (below, down_to),
        "ole": (up_to, above),
        "ogt": (above, up_to),
        "oge": (down_to, below),
        "oeq": (up_to & down_to, below | above),
        "une": (below | above, up_to & down_to),
    }[how]
    return np.logical_not(false), np.logical_not(true)
