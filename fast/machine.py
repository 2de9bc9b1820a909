"""Machine operations that numba has no words for. All are plain LLVM, so they run on any CPU."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _intrinsic

intrinsic: Any = _intrinsic
# Casts. An unsigned index saves numba its check for a negative one.
int32: Callable[[Any], int] = types.int32  # type: ignore[assignment]
int64: Callable[[Any], int] = types.int64  # type: ignore[assignment]
uint64: Callable[[Any], int] = types.uint64  # type: ignore[assignment]
_I32, _I64 = ir.IntType(32), ir.IntType(64)


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """An array's items, as in C: one register, no length, and index −1 is the item before."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def address_of(typing: Any, items: Any) -> Any:
    """A pointer, as an int."""
    return types.int64(items), lambda c, builder, s, args: builder.ptrtoint(*args, _I64)


@intrinsic
def present(typing: Any, value: Any) -> Any:
    """The value with its plain type. numba marks one as optional even if it is never None."""
    kind = value.type if isinstance(value, types.Optional) else value
    return kind(value), lambda context, builder, _, args: context.cast(builder, *args, value, kind)


@intrinsic
def as_float(typing: Any, word: Any) -> Any:
    """The float with the same 64 bits."""
    return types.float64(word), lambda c, builder, s, args: builder.bitcast(*args, ir.DoubleType())


@intrinsic
def as_bits(typing: Any, number: Any) -> Any:
    """The int with the same 64 bits."""
    return types.int64(number), lambda c, builder, s, args: builder.bitcast(*args, _I64)


@intrinsic
def opaque(typing: Any, word: Any) -> Any:
    """The same int, but the optimizer cannot know that."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", args, side_effect=False)

    return types.int64(types.int64), generate


@intrinsic
def unlikely(typing: Any, condition: Any) -> Any:
    """The same condition. Registers are then saved only on the rare path where it holds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic(
            "llvm.expect", [bit], ir.FunctionType(bit, [bit] * 2)
        )
        return builder.call(expect, [args[0], bit(0)])

    return types.boolean(types.boolean), generate


@intrinsic
def never_inline(typing: Any) -> Any:
    """Keep the calling function out of the loops that call it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.void(), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = builder.bitcast(builder.gep(args[0], [args[1]]), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [item.type, _I32, _I32, _I32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [item.type], kind)
        builder.call(function, [item, _I32(1), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic
def multiply(typing: Any, a: Any, b: Any) -> Any:
    """The high and the low 64 bits of a product, both unsigned."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in args))
        halves = [builder.trunc(each, _I64) for each in (builder.lshr(product, wide(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), generate


@intrinsic
def quotient(typing: Any, a: Any, b: Any) -> Any:
    """a // b, for numbers below 2³² and a divisor above zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.udiv(*(builder.trunc(each, _I32) for each in args)), _I64)

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which takes this tuple's items and returns an int64."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(_I64, [each.type for each in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, arguments), generate


@intrinsic
def count_above(typing: Any, array: Any, index: Any, number: Any) -> Any:
    """How many of the four 32-bit items from `array[index]` on are above the number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        four = ir.VectorType(_I32, 4)
        items = builder.bitcast(builder.gep(args[0], [args[1]]), four.as_pointer())
        one = builder.insert_element(four(None), builder.trunc(args[2], _I32), _I32(0))
        above = builder.icmp_signed(
            ">", builder.load(items, align=4), builder.shuffle_vector(one, one, four(None))
        )
        return builder.ctpop(builder.zext(builder.bitcast(above, ir.IntType(4)), _I64))

    return types.int64(array, types.uint64, types.uint64), generate
