"""Every operator and function that compiles, and what it means.

The functions here never run: they are translated with the rule that uses them. Each gives Python's
value and type on the states that pass its `require`s. Python answers for the other states.
"""

import math
import operator
import types
from typing import Any

import numpy as np

from fast import rule_objects
from fast.rule_objects import Range
from fast.rule_primitives import (
    Primitive,
    arithmetic,
    bitwise,
    cast,
    common_kind,
    comparison,
    divide,
    exactly,
    kind_of,
    libm,
    numpy_function,
    require,
    truth,
)
from fast.rule_values import (
    BOOL,
    EXACT,
    FLOAT,
    INT,
    NUMPY,
    Known,
    Number,
    Unsupported,
    Writer,
    constant,
)

_fabs, _floor, _ceil, _trunc, _rint, _sqrt = map(
    exactly, ("fabs", "floor", "ceil", "trunc", "rint", "sqrt")
)
_pow, _fmod, _log = libm("pow", 2, finite=False), libm("fmod", 2), libm("log")
_copysign, _numpy_pow = libm("copysign", 2, finite=False), numpy_function(np.power)
_rest, _shifted = bitwise("srem"), bitwise("shl")
_ABSENT = object()  # None would not do: passing it is an error
_range: Any = Primitive(lambda write, *numbers: Range(*numbers))


def _is_float(x: Any) -> bool:
    return kind_of(x) & FLOAT == FLOAT


def _is_numpy_integer(x: Any) -> bool:
    return kind_of(x) | INT == NUMPY | INT


def _index(x: Any) -> int:
    require(not _is_float(x) and kind_of(x) != NUMPY | BOOL)
    return cast(x, INT)


def _modulo(a: Any, b: Any) -> Any:
    kind = common_kind(a, b)
    require(b)
    rest = _rest(a, b) if kind & FLOAT == INT else _fmod(a, b) or _copysign(0.0, b)
    return cast(rest + b if rest and (rest < 0) != (b < 0) else rest, kind)


def _floor_divide(a: Any, b: Any) -> Any:
    kind, ratio = common_kind(a, b), a / b
    if kind & FLOAT == INT:
        require(_fabs(a) < EXACT)  # then rounding cannot carry the ratio up to an integer
        return cast(_floor(ratio), kind)
    rest = _fmod(a, b)
    near = (a - rest) / b - bool(rest and (rest < 0) != (b < 0))
    if not near:
        return cast(_copysign(0.0, ratio), kind)
    return cast(_floor(near) + bool(near - _floor(near) > 0.5), kind)


def _power(a: Any, b: Any) -> Any:
    kind = common_kind(a, b)
    if kind & FLOAT == INT and b >= 0:
        require(kind_of(a) != NUMPY | BOOL and kind_of(b) != NUMPY | BOOL)
        result, left = 1, b if b < 64 else 64 + (b & 1)  # only 0 and ±1 get that far
        while left > 0:
            result, left = result * a, left - 1
        return cast(result, kind)
    require(not _is_numpy_integer(a) and not _is_numpy_integer(b))
    return cast(_math_pow(a, b), kind | FLOAT)


def _math_pow(a: Any, b: Any) -> float:
    result = _pow(a, b)
    require(_fabs(result) < math.inf or a == math.inf)
    return result


def _numpy_power(a: Any, b: Any) -> Any:
    if _is_float(a) or _is_float(b):
        return _numpy_pow(a, b)
    require(kind_of(a) & INT and kind_of(b) & INT)
    return cast(a, NUMPY | INT) ** b


def _two_to_the(a: Any, b: Any) -> float:
    require(not _is_float(a) and kind_of(a) != NUMPY | BOOL and 0 <= _index(b) < 53)
    return cast(_shifted(1, b), FLOAT)


def _invert(x: Any) -> Any:
    require(kind_of(x) & FLOAT == INT)
    return -1 - x


def _round(x: Any, digits: Any = None) -> Any:
    require(kind_of(x) != NUMPY | BOOL)
    if digits is None:
        return cast(_rint(x), INT)
    require(0 <= _index(digits) <= 15)
    if not _is_float(x):
        return +x
    # Python rounds the exact product. The rounded one is on the same side of a half, or on it.
    scale = 10 ** _index(digits)
    scaled = cast(x, FLOAT) * scale
    require(_fabs(scaled) < EXACT / 4 and _fabs(scaled - _rint(scaled)) != 0.5)
    return cast(_rint(scaled) / scale, kind_of(x))


def _math_trunc(x: Any) -> int:
    require(not _is_numpy_integer(x))
    return cast(_trunc(x), INT)


def _math_sqrt(x: Any) -> float:
    require(x >= 0)
    return _sqrt(x)


def _math_copysign(x: Any, sign: Any) -> float:
    require(sign == sign)
    return _copysign(x, sign)


def _gcd(a: Any, b: Any) -> int:
    a, b = _index(a), _index(b)
    while b:
        a, b = b, _rest(a, b)
    return abs(a)


def _make_range(first: Any, stop: Any = _ABSENT, step: Any = 1) -> Any:
    start, stop = (0, first) if stop is _ABSENT else (_index(first), stop)
    step = _index(step)
    return _range(start, step, max(0, -((start - _index(stop)) // step)))


def _contains(items: Any, x: Any) -> bool:
    require(x == x and len(items) < 1000)  # Python finds a NaN by identity, and a range at once
    for each in items:  # noqa: SIM110
        if each == x:
            return True
    return False


def _extreme(relation: str) -> Primitive:
    def choose(write: Writer, *arguments: Any) -> Number:
        numbers = rule_objects.unpack(write, *arguments) if len(arguments) == 1 else arguments
        if not numbers or not all(isinstance(each, Number) for each in numbers):
            raise Unsupported("the least or greatest of things that are not numbers")
        best = numbers[0]
        for each in numbers[1:]:
            better = write(f"fcmp {relation} double {each.value}, {best.value}")
            best = write.select(better, each, best)
        return best

    return Primitive(choose, numbers_only=False)


def _float(write: Writer, x: Any) -> Number:
    if isinstance(x, Number):
        return Number(x.value, FLOAT)
    if isinstance(x, Known) and type(x.thing) is str and x.thing in ("inf", "-inf", "nan"):
        return constant(float(x.thing))
    raise Unsupported("`float` of something that is not a number")


def _is(write: Writer, a: Any, b: Any) -> Number:
    if not {a, b} & {Known(None), Known(_ABSENT)}:
        raise Unsupported("`is`")
    return constant(a == b)


# `math` hands these to the C library. It has its own gamma, lgamma and hypot, which stay in Python.
_FROM_C = "exp exp2 expm1 log2 log10 log1p cbrt erf erfc sin cos tan asin acos atan"
_FROM_C += " sinh cosh tanh asinh acosh atanh"
_KEEP_INTEGERS = "absolute sign negative positive square floor ceil trunc add subtract multiply"
_KEEP_INTEGERS += " remainder fmod maximum minimum fmax fmin"
_MEANINGS: dict[Any, Any] = {
    operator.add: arithmetic("fadd"),
    operator.sub: arithmetic("fsub"),
    operator.mul: arithmetic("fmul"),
    operator.truediv: divide,
    operator.floordiv: _floor_divide,
    operator.mod: _modulo,
    operator.pow: _power,
    operator.lshift: lambda a, b: cast(a * _two_to_the(a, b), common_kind(a, b)),
    operator.rshift: lambda a, b: cast(_floor(a / _two_to_the(a, b)), common_kind(a, b)),
    operator.and_: bitwise("and"),
    operator.or_: bitwise("or"),
    operator.xor: bitwise("xor"),
    operator.neg: lambda x: cast(-1.0 * x, common_kind(x, x)),
    operator.pos: lambda x: cast(x, common_kind(x, x)),
    operator.invert: _invert,
    operator.not_: truth(False),
    operator.lt: comparison("olt"),
    operator.le: comparison("ole"),
    operator.gt: comparison("ogt"),
    operator.ge: comparison("oge"),
    operator.eq: comparison("oeq"),
    operator.ne: comparison("une"),
    operator.is_: Primitive(_is, numbers_only=False),
    operator.contains: _contains,
    operator.getitem: Primitive(rule_objects.subscript, numbers_only=False),
    abs: lambda x: cast(_fabs(x), common_kind(x, x)),
    bool: truth(True),
    divmod: lambda a, b: (a // b, a % b),
    float: Primitive(_float, numbers_only=False),
    int: lambda x: cast(_trunc(x), INT),
    len: Primitive(rule_objects.length, numbers_only=False),
    max: _extreme("ogt"),
    min: _extreme("olt"),
    pow: _power,
    range: _make_range,
    round: _round,
    **{getattr(math, name): libm(name) for name in _FROM_C.split()},
    math.atan2: libm("atan2", 2),
    math.ceil: lambda x: cast(_ceil(x), INT),
    math.copysign: _math_copysign,
    math.degrees: lambda x: cast(x, FLOAT) * (180 / math.pi),
    math.fabs: _fabs,
    math.floor: lambda x: cast(_floor(x), INT),
    math.fmod: _fmod,
    math.gcd: _gcd,
    math.isfinite: lambda x: _fabs(x) < math.inf,
    math.isinf: lambda x: _fabs(x) == math.inf,
    math.isnan: lambda x: bool(x != x),
    math.log: lambda x, base=_ABSENT: _log(x) if base is _ABSENT else _log(x) / _log(base),
    math.pow: _math_pow,
    math.radians: lambda x: cast(x, FLOAT) * (math.pi / 180),
    math.sqrt: _math_sqrt,
    math.trunc: _math_trunc,
    **{
        ufunc: numpy_function(ufunc, ufunc.__name__ in _KEEP_INTEGERS.split())
        for ufunc in vars(np).values()
        if type(ufunc) is np.ufunc
    },
    np.float64: lambda x: cast(x, NUMPY | FLOAT),
    np.int64: lambda x: cast(_trunc(x), NUMPY | INT),
    np.isfinite: lambda x: cast(math.isfinite(x), NUMPY | BOOL),
    np.isinf: lambda x: cast(math.isinf(x), NUMPY | BOOL),
    np.isnan: lambda x: cast(math.isnan(x), NUMPY | BOOL),
    np.power: _numpy_power,
}


def meaning(function: Any) -> Any:
    """The primitive or the plain function that stands for a library's function, or None."""
    is_library = type(function) in (types.BuiltinFunctionType, type, np.ufunc)
    return _MEANINGS.get(function) if is_library else None
