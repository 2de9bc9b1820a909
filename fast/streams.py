"""Random numbers: xoshiro256++ (Blackman and Vigna), eight generators side by side.

Every uniform number takes 52 bits of a word of its own, so an index
among 10⁹ is biased by under 3 parts in 10⁷, and a probability of e⁻²⁰ by 1 part in 10⁷.
"""

import math
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from fast.jit import inline, part
from fast.machine import as_bits, as_float, int32, int64, intrinsic, pointer, uint64
from fast.records import Item, Items

LANES = 8
_GOLDEN = 0x9E3779B97F4A7C15
_ONE, _SQRT_HALF, _TWO_TO_52 = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000  # as bits
_LN2 = math.log(2)


class Stream:
    state: Annotated[Items[np.uint64], 4 * LANES]
    last: Annotated[Items[np.uint64], 1]  # the word of a number that is drawn by itself


def _steps(lanes: int) -> Any:
    """Step the first `lanes` generators, as vector code, until they fill `n` items of `out`."""
    vector = ir.VectorType(ir.IntType(64), lanes)

    def generate(context: Any, b: Any, signature: Any, args: Any) -> Any:
        def at(array: Any, index: Any) -> Any:
            return b.bitcast(b.gep(array, [index]), vector.as_pointer())

        def rotate(x: Any, bits: int) -> Any:
            return b.or_(b.shl(x, vector([bits] * lanes)), b.lshr(x, vector([64 - bits] * lanes)))

        state, out, n = args
        rows = [at(state, n.type(LANES * row)) for row in range(4)]
        held = [cgutils.alloca_once_value(b, b.load(row, align=8)) for row in rows]  # in registers
        with cgutils.for_range_slice(b, n.type(0), n, n.type(lanes)) as (k, _):
            s0, s1, s2, s3 = map(b.load, held)
            b.store(b.add(rotate(b.add(s0, s3), 23), s0), at(out, k), align=8)
            s2, s3 = b.xor(s2, s0), b.xor(s3, s1)
            shifted = b.shl(s1, vector([17] * lanes))
            new = b.xor(s0, s3), b.xor(s1, s2), b.xor(s2, shifted), rotate(s3, 45)
            for value, place in zip(new, held, strict=True):
                b.store(value, place)
        for place, row in zip(held, rows, strict=True):
            b.store(b.load(place), row, align=8)
        return context.get_dummy_value()

    def steps(typing: Any, state: Any, out: Any, n: Any) -> Any:
        return types.void(state, out, types.int64), generate

    return intrinsic(steps)


_step_all, _step_first = _steps(LANES), _steps(1)


@inline
def mix(z: Any) -> Any:
    """SplitMix64's output function, a bijection."""
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@part
def seed(stream: Stream, key: Items[Any], replica: int) -> None:
    """Start the stream of one replica from the run's key of four words."""
    for k in range(4 * LANES):
        own = mix(key[k // LANES] + uint64(replica) * uint64(_GOLDEN))
        stream.state[k] = mix(own + uint64(k + 1) * uint64(_GOLDEN))


@inline
def uniform_of(bits: Any) -> float:
    """The number from [0, 1) that 64 random bits stand for, whatever type holds them."""
    return _one_plus(bits) - 1.0


@inline
def _one_plus(bits: Any) -> float:
    return as_float((uint64(as_bits(bits)) >> uint64(12)) | uint64(_ONE))


@inline
def _exponential_of(drawn: Any) -> float:
    """−ln(1 − u), good to 10⁻¹⁵, in a form that vectorizes: ln f = 2 artanh((f − 1)/(f + 1))."""
    bits = as_bits(2.0 - _one_plus(drawn)) + (_ONE - _SQRT_HALF)
    halvings = (2.0**52 + 1023) - as_float(uint64(bits) >> uint64(52) | uint64(_TWO_TO_52))
    f = as_float((bits & 0xFFFFFFFFFFFFF) + _SQRT_HALF)
    s = (f - 1) / (f + 1)
    z = s * s
    y = z * z
    # In pairs, so that the terms do not wait for one another.
    low = (2 + z * (2 / 3)) + y * (2 / 5 + z * (2 / 7))
    high = (2 / 9 + z * (2 / 11)) + y * (2 / 13 + z * (2 / 15) + y * (2 / 17))
    # The small term keeps the result above zero, so that it can multiply an infinite wait.
    return (halvings * _LN2 + 1e-18) - s * (low + y * y * high)


@inline
def fill_bits(stream: Stream, out: Items[Item], n: int) -> None:
    """Make the first n items random bits. `out` has room for n rounded up to eights."""
    _step_all(pointer(stream.state), pointer(out), n)


@part
def fill_uniform(stream: Stream, out: Items[float], n: int) -> None:
    """Like `fill_bits`, with numbers from [0, 1)."""
    fill_bits(stream, out, n)
    for k in range(n):
        out[k] = uniform_of(out[k])


@part
def fill_indices(stream: Stream, out: Items[int], n: int, limit: int) -> None:
    """Like `fill_bits`, with whole numbers below `limit`, which is under 2³¹."""
    fill_bits(stream, out, n)
    for k in range(n):
        out[k] = int32(uniform_of(out[k]) * limit)


@part
def fill_exponential(stream: Stream, out: Items[float], n: int) -> None:
    """Like `fill_bits`, with exponential numbers of mean 1."""
    fill_bits(stream, out, n)
    for k in range(n):
        out[k] = _exponential_of(out[k])


@inline
def word(stream: Stream) -> Any:
    """One random word of 64 bits."""
    _step_first(pointer(stream.state), pointer(stream.last), 1)
    return stream.last[0]


@inline
def uniform(stream: Stream) -> float:
    """One number from [0, 1)."""
    return uniform_of(word(stream))


@inline
def exponential(stream: Stream) -> float:
    """One exponential number of mean 1."""
    return _exponential_of(word(stream))


@part
def gamma(stream: Stream, n: int) -> float:
    """The sum of n exponential numbers, by the method of Marsaglia and Tsang."""
    if n == 1:
        return exponential(stream)
    d = n - 1 / 3
    while True:
        normal = math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))
        v, u = (1 + normal / math.sqrt(9 * d)) ** 3, 1 - uniform(stream)
        is_sure = u < 1 - 0.0331 * normal**4
        if v > 0 and (is_sure or math.log(u) < normal**2 / 2 + d * (1 - v + math.log(v))):
            return d * v


@part
def poisson(stream: Stream, mean: float) -> int:
    """A Poisson number: by counting arrivals, or by Hörmann's transformed rejection (PTRS)."""
    if mean < 10:
        count, product, floor = 0, uniform(stream), math.exp(-mean)
        while product > floor:
            count, product = count + 1, product * uniform(stream)
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        if edge < 0.013 and v >= edge:
            continue
        count = int64(math.floor((2 * a / edge + b) * u + mean + 0.43))
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        height = math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b))
        if count >= 0 and height <= count * math.log(mean) - mean - math.lgamma(count + 1.0):
            return count
