"""Calls to the very code that Python calls, since another version may differ in the last bit."""

import contextlib
import ctypes
import functools
import math
import sys
from typing import Any

import numpy as np

from fast.compiler.llvm import Unsupported, emit, typed

_LIBM = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else getattr(math, "__file__", None))
_CAPSULE = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
# One pass of a ufunc's loop. The arguments lie apart: numpy takes another path if they may overlap.
NUMPY_CALL = """
%three = type {double*, double*, double*}
define internal double @numpy(i64 %loop, i64 %context, i64 %data, i1 %unary, double %x, double %y) {
  %a = alloca double, i64 8, align 64    store double %x, double* %a
  %b = alloca double, i64 8, align 64    store double %y, double* %b
  %c = alloca double, i64 8, align 64
  %with.a = insertvalue %three undef, double* %a, 0
  %with.b = insertvalue %three %with.a, double* %b, 1
  %with.c = insertvalue %three %with.b, double* %c, 2
  %steps = select i1 %unary, [3 x i64] [i64 0, i64 8, i64 0], [3 x i64] [i64 0, i64 0, i64 8]
  %places = alloca %three                store %three %with.c, %three* %places
  %count = alloca i64                    store i64 1, i64* %count
  %strides = alloca [3 x i64]            store [3 x i64] %steps, [3 x i64]* %strides
  %f = inttoptr i64 %loop to i32 (i64, %three*, i64*, [3 x i64]*, i64)*
  call i32 %f(i64 %context, %three* %places, i64* %count, [3 x i64]* %strides, i64 %data)
  %out = select i1 %unary, double* %b, double* %c
  %result = load double, double* %out
  ret double %result
}
"""


def libm(name: str, *arguments: Any) -> Any:
    """The C library's function. LLVM gets a bare address, or it would turn pow(x, 2) into x·x."""
    if not hasattr(_LIBM, name):
        raise Unsupported(f"`{name}`")
    address = ctypes.cast(getattr(_LIBM, name), ctypes.c_void_p).value
    function = f"inttoptr (i64 {address} to double ({', '.join(['double'] * len(arguments))})*)"
    listed = ", ".join(map(typed, arguments))
    return emit("double", f"call double {function}({listed}) readnone nounwind willreturn ; {name}")


def numpy_loop(ufunc: Any, *arguments: Any) -> Any:
    """The ufunc of one or two doubles."""
    if len(arguments) != ufunc.nin:
        raise TypeError
    operands = *_find_loop(ufunc)[1], ufunc.nin == 1, arguments[0], arguments[-1]
    listed = ", ".join(map(typed, operands))
    return emit("double", f"call double @numpy({listed}) ; {ufunc.__name__}")


@functools.cache
def _find_loop(ufunc: Any) -> tuple[Any, list[int]]:
    """What owns numpy's loop for doubles, and the addresses of the loop, its context and data."""
    doubles = (np.dtype(float),) * ufunc.nin
    with contextlib.suppress(AttributeError, TypeError, ValueError):
        dtypes, capsule = ufunc._resolve_dtypes_and_context((*doubles, None))
        ufunc._get_strided_loop(capsule, fixed_strides=(0,) * ufunc.nin + (8,))
        address = _CAPSULE(capsule, b"numpy_1.24_ufunc_call_info")  # the name vouches for a layout
        needs_python = ctypes.c_bool.from_address(address + 24).value
        if ufunc.nin < 3 and dtypes == (*doubles, float) and not (needs_python or ufunc.signature):
            return capsule, list((ctypes.c_int64 * 3).from_address(address))
    raise Unsupported(f"`{ufunc.__name__}`")
