"""Every operator and function that compiles, and what it means.

Each gives Python's value and type on the states that pass its `require`s.
"""

import math
import operator
from functools import partial, reduce
from typing import Any

import numpy as np

from fast.compiler import llvm, objects
from fast.compiler.libraries import libm, numpy_loop
from fast.compiler.llvm import BOOL, FLOAT, INT, NUMPY, Number, checked, choose, exactly, require


def _kind(a: Number, b: Number) -> Any:
    """That of a + b."""
    require((both := a.kind | b.kind) != NUMPY | BOOL)  # in numpy, True + True is True
    return both | INT


def _index(x: Number) -> Any:
    require((x.kind & FLOAT == INT) | (x.kind == BOOL))
    return x.value


def _boolean(bit: Any, kind: Any = BOOL) -> Number:
    return Number(choose(bit, 1.0, 0.0), kind)


def _arithmetic(operate: Any, a: Number, b: Number) -> Number:
    return checked(operate(a.value, b.value), _kind(a, b))


def _comparison(compare: Any, a: Number, b: Number) -> Number:
    return _boolean(compare(a.value, b.value), (a.kind | b.kind) & NUMPY)


def _bitwise(operate: Any, a: Number, b: Number) -> Number:
    require((kind := a.kind | b.kind) & FLOAT != FLOAT)
    return checked(llvm.from_bits(operate(llvm.to_bits(a.value), llvm.to_bits(b.value))), kind)


def _divmod(a: Number, b: Number) -> tuple[Number, Number]:
    """CPython's way for floats, in which no step rounds an integer below 2⁵³."""
    kind, x, y = _kind(a, b), a.value, b.value
    require(abs(x) < choose(llvm.is_float(kind), math.inf, llvm.EXACT))
    require(y != 0.0)
    divisor = choose(llvm.is_float(kind), 1, llvm.to_bits(y))  # fmod is slow for integers
    whole = llvm.emit("i64", f"srem {llvm.typed(llvm.to_bits(x))}, {llvm.text(divisor)}")
    rest = choose(llvm.is_float(kind), libm("fmod", x, y), llvm.from_bits(whole))
    require(abs(rest) < math.inf)
    wraps = (rest != 0.0) & ((rest < 0.0) ^ (y < 0.0))
    near = llvm.divide(x - rest, y) - choose(wraps, 1.0, 0.0)
    floor = exactly("floor", near)
    floor = choose(near - floor > 0.5, floor + 1.0, floor)
    floor = choose(near == 0.0, libm("copysign", 0.0, llvm.divide(x, y)), floor)
    rest = choose(rest == 0.0, choose(y < 0.0, -0.0, 0.0), choose(wraps, rest + y, rest))
    return checked(floor, kind), checked(rest, kind)


def _whole_power(base: Any, exponent: Any) -> Any:
    """By squaring, which is exact below 2⁵³. Only 0 and ±1 stay there for an exponent over 63."""
    result, bits = 1.0, llvm.to_bits(exponent) | choose(exponent < 64.0, 0, 62)
    for bit in range(6):
        result, base = choose(bits & 1 << bit != 0, result * base, result), base * base
    return result


def _power(a: Number, b: Number) -> Number:
    kind, real = _kind(a, b), libm("pow", a.value, b.value)
    whole = (kind & FLOAT == INT) & (b.value >= 0.0)
    require(whole | (abs(real) < math.inf) | (a.value == math.inf))
    for each in a, b:
        require((each.kind != NUMPY | BOOL) & (whole | (each.kind != NUMPY | INT)))
    value = choose(whole, _whole_power(a.value, b.value), real)
    return checked(value, choose(whole, kind, kind | FLOAT))


def _shift(left: bool, a: Number, b: Number) -> Number:
    require((_index(b) >= 0.0) & (b.value < 53.0))
    x, scale = _index(a), _whole_power(2.0, b.value)
    return checked(x * scale if left else exactly("floor", llvm.divide(x, scale)), _kind(a, b))


def _round(x: Number, digits: Number | None = None) -> Number:
    require(x.kind != NUMPY | BOOL)
    if digits is None:
        return checked(exactly("rint", x.value))
    # Python rounds the exact product. The rounded one is on the same side of a half, or on it.
    scaled = x.value * (scale := _whole_power(10.0, _index(digits)))
    require((digits.value >= 0.0) & (digits.value <= 15.0) & (abs(scaled) < llvm.EXACT / 4))
    require(abs(scaled - (rounded := exactly("rint", scaled))) != 0.5)
    return checked(llvm.divide(rounded, scale), x.kind | INT)


def _math(name: str, count: int, *arguments: Number) -> Number:
    """`math` hands these to the C library, and raises only where the result is not finite."""
    if len(arguments) != count:
        raise TypeError
    for each in arguments[1:]:
        require(each.value == each.value)  # the sign of a NaN is anybody's guess
    require(abs(result := libm(name, *(each.value for each in arguments))) < math.inf)
    return Number(result, FLOAT)


def _log(x: Number, base: Number | None = None) -> Number:
    result = _math("log", 1, x)
    return Number(llvm.divide(result.value, _log(base).value), FLOAT) if base else result


def _trunc(x: Number) -> Number:
    require(x.kind | INT != NUMPY | INT)  # numpy's integers have no `__trunc__`
    return checked(exactly("trunc", x.value))


def _ufunc(ufunc: Any, *arguments: Number) -> Number:
    kind, values = NUMPY, [each.value for each in arguments]
    for each in arguments:
        require((each.kind & INT == INT) & (each.value == each.value))  # a bool means 16 bits
        kind |= each.kind
    result = numpy_loop(ufunc, *values)
    if ufunc.resolve_dtypes((np.dtype(np.int64),) * ufunc.nin + (None,))[-1] == np.float64:
        return Number(result, NUMPY | FLOAT)
    if ufunc is np.power:
        require(llvm.is_float(kind) | (values[1] >= 0.0))
        result = choose(llvm.is_float(kind), result, _whole_power(*values))
    elif ufunc.__name__ not in _EXACT_ON_INTEGERS.split():
        require(llvm.is_float(kind))
    return checked(result, kind)


def _range(first: Number, stop: Number | None = None, step: Number | None = None) -> Any:
    start, stop = (first, stop) if stop else (Number(0.0, INT), first)
    start, stop, step = (checked(_index(each)) for each in (start, stop, step or Number(1.0, INT)))
    fewer = exactly("floor", llvm.divide(checked(start.value - stop.value).value, step.value))
    return objects.Range(start, step, checked(choose(fewer < 0.0, -1.0 * fewer, 0.0)))


def _extreme(is_better: Any, *arguments: Any) -> Number:
    numbers = objects.unpack(*arguments) if len(arguments) == 1 else arguments
    if set(map(type, numbers)) != {Number}:
        raise llvm.Unsupported("the least or greatest of things that are not numbers")
    return reduce(lambda best, x: choose(is_better(x.value, best.value), x, best), numbers)


def is_true(x: Any) -> Any:
    """The condition of `if x`. NaN is true."""
    if type(x) is not Number and x != objects.lift(None):
        raise llvm.Unsupported(f"the truth of {objects.describe(x)}")
    return type(x) is Number and x.value != 0.0


def _is(a: Any, b: Any) -> Number:
    if objects.lift(None) not in (a, b):
        raise llvm.Unsupported("`is`")
    return _boolean(a == b)


def _float(x: Any) -> Number:
    if objects.is_text(x) and x.thing in ("inf", "-inf", "nan"):
        return Number(float(x.thing), FLOAT)
    if type(x) is not Number:
        raise llvm.Unsupported(f"`float` of {objects.describe(x)}")
    return Number(x.value, FLOAT)


def _contains(items: Any, x: Any) -> bool:
    if x != x or len(items) > 1000:  # Python finds a NaN by identity, and in a range at once
        raise ValueError
    for each in items:  # noqa: SIM110
        if each == x:
            return True
    return False


def are_equal(one: Any, other: Any) -> bool:
    """Of two tuples of numbers. It is translated, as a user's function is."""
    if len(one) != len(other):
        return False
    for k in range(len(one)):
        if one[k] != one[k]:  # Python finds a NaN by identity
            raise ValueError
        if one[k] != other[k]:
            return False
    return True


def _clip(x: Any, low: Any, high: Any) -> Any:
    if low is None or high is None:
        return np.minimum(x, high) if low is None else np.maximum(x, low)
    result = np.minimum(np.maximum(x, low), high)
    for each in (x, low, high) if result == 0 else ():
        if each == 0 and math.copysign(1, each) < 0:  # numpy's versions differ in which zero wins
            raise ValueError
    return result


def _gcd(a: Any, b: Any) -> int:
    a, b = operator.index(a), operator.index(b)
    while b:
        a, b = b, a % b
    return abs(a)


# `math` has its own gamma, lgamma and hypot, which stay in Python.
_OF_ONE = "exp exp2 expm1 log2 log10 log1p sqrt cbrt fabs erf erfc sin cos tan asin acos atan"
_OF_ONE += " sinh cosh tanh asinh acosh atanh"
_EXACT_ON_INTEGERS = "absolute sign negative positive square floor ceil trunc add subtract multiply"
_EXACT_ON_INTEGERS += " remainder fmod maximum minimum fmax fmin"
_COMPARISONS = operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne

# These are plain Python, translated as a user's function is. What they raise goes to Python.
STAND_INS: dict[Any, Any] = {
    operator.contains: _contains,
    operator.invert: lambda x: -1 - (x << 0),
    np.clip: _clip,
    math.gcd: _gcd,
    math.degrees: lambda x: float(+x) * (180 / math.pi),
    math.radians: lambda x: float(+x) * (math.pi / 180),
}
# These take any value.
ON_OBJECTS: dict[Any, Any] = {
    operator.not_: lambda x: _boolean(is_true(x) ^ True),
    operator.is_: _is,
    operator.getitem: objects.subscript,
    bool: lambda x: _boolean(is_true(x)),
    float: _float,
    len: objects.length,
    max: partial(_extreme, operator.gt),
    min: partial(_extreme, operator.lt),
    super: objects.above,
    tuple: objects.unpack,
}
# These take numbers.
MEANINGS: dict[Any, Any] = {
    **{f: partial(_arithmetic, f) for f in (operator.add, operator.sub, operator.mul)},
    **{f: partial(_bitwise, f) for f in (operator.and_, operator.or_, operator.xor)},
    **{f: partial(_comparison, f) for f in _COMPARISONS},
    **{getattr(math, name): partial(_math, name, 1) for name in _OF_ONE.split()},
    **{getattr(math, f): partial(_math, f, 2) for f in ("atan2", "copysign", "fmod", "pow")},
    **{f: partial(_ufunc, f) for f in vars(np).values() if type(f) is np.ufunc},
    operator.truediv: lambda a, b: Number(llvm.divide(a.value, b.value), _kind(a, b) | FLOAT),
    operator.floordiv: lambda a, b: _divmod(a, b)[0],
    operator.mod: lambda a, b: _divmod(a, b)[1],
    operator.pow: _power,
    operator.lshift: partial(_shift, True),
    operator.rshift: partial(_shift, False),
    operator.neg: lambda x: checked(-1.0 * x.value, _kind(x, x)),
    operator.pos: lambda x: Number(x.value, _kind(x, x)),
    operator.index: lambda x: checked(_index(x)),
    abs: lambda x: Number(abs(x.value), _kind(x, x)),
    divmod: _divmod,
    int: lambda x: checked(exactly("trunc", x.value)),
    pow: _power,
    range: _range,
    round: _round,
    math.ceil: lambda x: checked(exactly("ceil", x.value)),
    math.floor: lambda x: checked(exactly("floor", x.value)),
    math.isfinite: lambda x: _boolean(abs(x.value) < math.inf),
    math.isinf: lambda x: _boolean(abs(x.value) == math.inf),
    math.isnan: lambda x: _boolean(x.value != x.value),
    math.log: _log,
    math.trunc: _trunc,
    np.float64: lambda x: Number(x.value, NUMPY | FLOAT),
    np.int64: lambda x: checked(exactly("trunc", x.value), NUMPY | INT),
    np.isfinite: lambda x: _boolean(abs(x.value) < math.inf, NUMPY | BOOL),
    np.isinf: lambda x: _boolean(abs(x.value) == math.inf, NUMPY | BOOL),
    np.isnan: lambda x: _boolean(x.value != x.value, NUMPY | BOOL),
}
