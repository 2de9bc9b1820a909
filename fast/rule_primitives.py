"""The operations that are written straight in LLVM. `fast.rule_meanings` builds the rest on them.

Each gives what Python gives, value and type, or leaves the state to Python.
"""

import ctypes
import functools
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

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
    double,
)

# The very library that `math` calls. LLVM gets bare addresses, or it would turn pow(x, 2) into x·x.
_LIBM = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else getattr(math, "__file__", None))
_CAPSULE = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@dataclass(frozen=True)
class Primitive:
    """An operation: `write(writer, *arguments)` writes its code and returns its result."""

    write: Callable[..., Any]
    numbers_only: bool = True


def primitive(write: Callable[..., Any]) -> Any:
    """An operation on numbers, which translated code calls without the writer."""
    return Primitive(write)


def is_true(write: Writer, x: Number) -> str:
    """The i1 for `if x`. NaN is true."""
    return write(f"fcmp une double {x.value}, 0.0")


def whole(write: Writer, x: Number) -> str:
    """The i64 of a number that is known to be an integer."""
    return write(f"fptosi double {x.value} to i64")


def _truth_value(write: Writer, bit: str, kind: str | int = BOOL) -> Number:
    return Number(write(f"uitofp i1 {bit} to double"), kind)


def checked(write: Writer, value: str, kind: str | int) -> Number:
    """A result of that kind. An integer must not have been rounded, and has no −0."""
    is_float = write(f"icmp eq i8 {write(f'and i8 {kind}, {FLOAT}')}, {FLOAT}")
    size = write(f"call double @llvm.fabs.f64(double {value})")
    exact = write(f"fcmp olt double {size}, {double(EXACT)}")
    write.require(write(f"or i1 {is_float}, {exact}"))
    zero = write(f"select i1 {is_float}, double -0.0, double 0.0")
    return Number(write(f"fadd double {value}, {zero}"), kind)


def _arithmetic_kind(write: Writer, a: Number, b: Number, least: int = INT) -> str:
    both = write(f"or i8 {a.kind}, {b.kind}")
    write.require(write(f"icmp ne i8 {both}, {NUMPY | BOOL}"))  # in numpy, True + True is True
    return write(f"or i8 {both}, {least}")


def arithmetic(instruction: str) -> Any:
    """+, − or ×."""

    def operate(write: Writer, a: Number, b: Number) -> Number:
        value = write(f"{instruction} double {a.value}, {b.value}")
        return checked(write, value, _arithmetic_kind(write, a, b))

    return Primitive(operate)


@primitive
def divide(write: Writer, a: Number, b: Number) -> Number:
    write.require(is_true(write, b))
    return Number(write(f"fdiv double {a.value}, {b.value}"), _arithmetic_kind(write, a, b, FLOAT))


def comparison(relation: str) -> Any:
    """One of LLVM's six relations."""

    def compare(write: Writer, a: Number, b: Number) -> Number:
        kind = write(f"and i8 {write(f'or i8 {a.kind}, {b.kind}')}, {NUMPY}")
        return _truth_value(write, write(f"fcmp {relation} double {a.value}, {b.value}"), kind)

    return Primitive(compare)


def bitwise(instruction: str) -> Any:
    """An operation on two integers as i64."""

    def operate(write: Writer, a: Number, b: Number) -> Number:
        kind = write(f"or i8 {a.kind}, {b.kind}")
        write.require(write(f"icmp ne i8 {write(f'and i8 {kind}, {FLOAT}')}, {FLOAT}"))
        bits = write(f"{instruction} i64 {whole(write, a)}, {whole(write, b)}")
        return checked(write, write(f"sitofp i64 {bits} to double"), kind)

    return Primitive(operate)


def truth(wanted: bool) -> Any:
    """`bool` or `not`. Of a constant it is a constant, so a branch on it has one side."""

    def test(write: Writer, x: Any) -> Number:
        if x == Known(None):
            return constant(not wanted)
        if not isinstance(x, Number):
            raise Unsupported("the truth of something that is not a number")
        if x.constant is not None:
            return constant(bool(x.constant) == wanted)
        return _truth_value(
            write, write(f"fcmp {'une' if wanted else 'oeq'} double {x.value}, 0.0")
        )

    return Primitive(test, numbers_only=False)


@primitive
def require(write: Writer, condition: Number) -> Known:
    """Leave the state to Python unless the condition holds."""
    write.require(is_true(write, condition))
    return Known(None)


@primitive
def kind_of(write: Writer, x: Number) -> Number:
    return Number(write(f"uitofp i8 {x.kind} to double"), INT)


@primitive
def common_kind(write: Writer, a: Number, b: Number) -> Number:
    """The kind of a + b."""
    return Number(write(f"uitofp i8 {_arithmetic_kind(write, a, b)} to double"), INT)


@primitive
def cast(write: Writer, x: Number, kind: Number) -> Number:
    """The same value as another kind, which it must fit."""
    return checked(write, x.value, write(f"fptoui double {kind.value} to i8"))


def _call(write: Writer, function: str, arguments: tuple[Number, ...]) -> Number:
    listed = ", ".join(f"double {each.value}" for each in arguments)
    return Number(write(f"call double {function}({listed})"), FLOAT)


def exactly(name: str) -> Any:
    """A function that IEEE 754 defines to the last bit, so that LLVM's version will do."""
    return Primitive(lambda write, x: _call(write, f"@llvm.{name}.f64", (x,)))


def _pointer(address: int | None) -> str:
    return f"inttoptr (i64 {address or 0} to ptr)"


def libm(name: str, count: int = 1, finite: bool = True) -> Any:
    """The C library's function. `math` raises only where its result is not finite."""

    def call(write: Writer, *arguments: Number) -> Number:
        if len(arguments) != count or not hasattr(_LIBM, name):
            raise Unsupported(f"`{name}` of {len(arguments)} numbers")
        address = ctypes.cast(getattr(_LIBM, name), ctypes.c_void_p).value
        result = _call(write, _pointer(address), arguments)
        if finite:
            size = _call(write, "@llvm.fabs.f64", (result,))
            write.require(write(f"fcmp olt double {size.value}, {double(math.inf)}"))
        return result

    return Primitive(call)


@functools.cache
def _numpy_loop(ufunc: Any) -> tuple[Any, list[int]]:
    """The addresses of numpy's loop for doubles, its context and its data, and what owns them."""
    doubles = (np.dtype(float),) * ufunc.nin
    try:
        dtypes, capsule = ufunc._resolve_dtypes_and_context((*doubles, None))
        ufunc._get_strided_loop(capsule, fixed_strides=(0,) * ufunc.nin + (8,))
        address = _CAPSULE(capsule, b"numpy_1.24_ufunc_call_info")  # the name vouches for a layout
    except (AttributeError, TypeError, ValueError):
        raise Unsupported(f"`{ufunc.__name__}`") from None
    needs_python = ctypes.c_bool.from_address(address + 24).value
    if needs_python or ufunc.signature or dtypes != (*doubles, np.dtype(float)):
        raise Unsupported(f"`{ufunc.__name__}`")
    return capsule, list((ctypes.c_void_p * 3).from_address(address))


# Each argument has a cache line: numpy takes another path for memory that might overlap.
NUMPY_MEMORY = """
%numpy.0 = alloca [8 x double], align 64
%numpy.1 = alloca [8 x double], align 64
%numpy.2 = alloca [8 x double], align 64
%numpy.data = alloca [3 x ptr]
%numpy.strides = alloca [3 x i64]
%numpy.count = alloca i64
"""


def numpy_function(ufunc: Any, keeps_integers: bool = False) -> Any:
    """numpy's own loop, whose last bit can differ from the C library's.

    If it `keeps_integers`, its loop for doubles is exact on them.
    """

    def call(write: Writer, *arguments: Number) -> Number:
        loop, context, data = map(_pointer, _numpy_loop(ufunc)[1])
        if len(arguments) != ufunc.nin:
            raise Unsupported(f"`{ufunc.__name__}` of {len(arguments)} numbers")
        kind = str(NUMPY)
        for at, each in enumerate(arguments):
            # With a bool numpy computes in 16 bits, and the sign of a NaN is anybody's guess.
            write.require(write(f"trunc i8 {each.kind} to i1"))
            write.require(write(f"fcmp ord double {each.value}, 0.0"))
            write.lines.append(f"store double {each.value}, ptr %numpy.{at}")
            kind = write(f"or i8 {kind}, {each.kind}")
        for at in range(ufunc.nin + 1):
            for array, item in (
                ("data", f"ptr %numpy.{at}"),
                ("strides", f"i64 {8 * (at == ufunc.nin)}"),
            ):
                slot = write(f"getelementptr i64, ptr %numpy.{array}, i64 {at}")
                write.lines.append(f"store {item}, ptr {slot}")
        write.lines.append("store i64 1, ptr %numpy.count")
        memory = "ptr %numpy.data, ptr %numpy.count, ptr %numpy.strides"
        write(f"call i32 {loop}(ptr {context}, {memory}, ptr {data})")
        if ufunc.resolve_dtypes((np.dtype(np.int64),) * ufunc.nin + (None,))[-1] == np.float64:
            kind = str(NUMPY | FLOAT)
        elif not keeps_integers:
            write.require(write(f"icmp eq i8 {kind}, {NUMPY | FLOAT}"))
        return checked(write, write(f"load double, ptr %numpy.{ufunc.nin}"), kind)

    return Primitive(call)
