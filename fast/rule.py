"""A Python rule as the kernels see it: the address of a C function."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

from fast import hop_rule, probes, recall
from fast.compiler import SIGNATURE, Compiled, compile_hop_rule, compile_rule

Answer = tuple[float, float, int, int]
_OUT, _PACK = (ctypes.c_double * 4).from_address, struct.Struct("4d").pack_into
_DOUBLE = ctypes.c_double.from_address
_HOP_SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 9)
_COSTS = 40, 4000  # of a call, compiled and in Python: about its nanoseconds
WORTH_COMPILING = 100  # particles. With fewer, asking Python about every state is quicker.


class KernelRule:
    """Reaches a rule through a compiled copy where that is exact, and else through Python.

    Args:
        rule: An object with the methods `flip_rate` and `spin_on_arrival`.
        ask: Gives W₊, W₋ and the landing spins of + and − for (n₊, n₋), or raises.
        arrivals: Whether `spin_on_arrival` can change a spin.
        particles: The most particles that a site can hold.
        hop_chance: Gives the rule's `hop_chance`, or raises. None if hops are free.

    Attributes:
        answers: What `ask` gives for each probe state: None where it raises.
        compiled: The copy of its flips and arrivals, once there is one.
        why_python: Why the rule could not be compiled, if that was tried and failed.
        why_python_hops: The same for its `hop_chance`, which is compiled apart.
        errors: What `ask` raised when a kernel called it, by state.
    """

    def __init__(
        self,
        rule: Any,
        ask: Callable[[int, int], Answer],
        arrivals: bool,
        particles: int,
        hop_chance: Callable[..., float] | None = None,
    ) -> None:
        self.hop_chance = hop_chance
        self.ask, self.arrivals, self.particles = ask, arrivals, particles
        self.answers = {state: self.try_to_ask(*state) for state in probes.states(particles)}
        self.why_python: str | None = None
        self.why_python_hops: str | None = None
        self.errors: dict[tuple[int, ...], BaseException] = {}
        self.cancelled = False
        self._source = rule
        self._callback = SIGNATURE(self._call_python)
        self._hop_callback = _HOP_SIGNATURE(self._call_python_for_hop)
        self._tables: list[Any] = []
        self.compiled: Compiled | None = None
        self._compiled_hops: Compiled | None = None

    def try_to_ask(self, plus: int, minus: int) -> Answer | None:
        """The answer, or None. A rule's error counts only when a site really gets to that state."""
        try:
            return self.ask(plus, minus)
        except ValueError:
            return None

    def compile(self, always: bool = False) -> None:
        """Switch to a compiled copy, if that is possible and worth it."""
        if self.compiled or (self.particles < WORTH_COMPILING and not always):
            return
        flips = compile_rule(self._source, self.arrivals, self.particles, _address(self._callback))
        self.compiled, self.why_python = _or_why_not(flips)
        if self.hop_chance:
            self._compiled_hops, self.why_python_hops = _or_why_not(compile_hop_rule(self._source))

    def record(self, instant_flips: tuple[int, int]) -> tuple[Any, ...]:
        """The fields of a `CRule`, for one thread."""
        function = _addresses(self.compiled) if self.compiled else (_address(self._callback), 0)
        if not self.compiled and self.particles > recall.CROWDED:
            self._tables.append(table := recall.table(function[0]))
            function = recall.address(), table.ctypes.data
        return *function, 0.0, self.arrivals, *instant_flips, _COSTS[not self.compiled]

    def hop_record(self) -> tuple[Any, ...]:
        """The fields of a `CHopRule`."""
        compiled, reads = self._compiled_hops, self._hops_read()
        python = _address(self._hop_callback) if self.hop_chance else 0
        tables = hop_rule.tables(reads, bool(compiled))
        return *(_addresses(compiled) if compiled else (0, 0)), python, *tables, 0.0

    def sites_read(self) -> int:
        """How many of a hop's two sites its chance may depend on: 1 or 2, or 0 for free hops."""
        reads = self._hops_read()
        return bool(self.hop_chance) * (1 + (any(reads[:2]) and any(reads[2:])))

    def _hops_read(self) -> tuple[bool, ...]:
        return self._compiled_hops.function.reads[2:] if self._compiled_hops else (True,) * 4

    def _call_python(self, fields: int, plus: int, minus: int, out: int) -> int:
        try:
            if not self.cancelled:
                _PACK(_OUT(out), 0, *self.ask(plus, minus))
                return 0
        except BaseException as error:  # nothing can be raised through a kernel
            self.errors[plus, minus] = error
        return 1

    def _call_python_for_hop(self, *given: int) -> int:
        """`given` is the fields, the six arguments, and the address of the answer."""
        try:
            if self.hop_chance and not self.cancelled:
                _DOUBLE(given[7]).value = self.hop_chance(*given[1:7])
                return 0
        except BaseException as error:
            self.errors[()] = error  # any such error is a fault: hops are never asked in advance
        return 1


def _or_why_not(result: Compiled | str) -> tuple[Compiled | None, str | None]:
    return (None, result) if isinstance(result, str) else (result, None)


def _address(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def _addresses(compiled: Compiled) -> tuple[int, int]:
    return compiled.function.address, compiled.fields.ctypes.data
