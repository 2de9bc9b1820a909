"""A Python rule as the kernels see it: the address of a C function."""

import ctypes
from collections.abc import Callable
from typing import Any

from fast import probes
from fast.compiler import SIGNATURE, Compiled, compile_rule

Answer = tuple[float, float, int, int]
_OUT: Any = ctypes.c_double * 4
WORTH_COMPILING = 100  # particles. With fewer, asking Python about every state is quicker.


class Rule:
    """Reaches a rule through a compiled copy where that is exact, and else through Python.

    Args:
        rule: An object with the methods `flip_rate` and `spin_on_arrival`.
        ask: Gives W₊, W₋ and the landing spins of + and − for (n₊, n₋), or raises.
        arrivals: Whether `spin_on_arrival` can change a spin.
        particles: The most particles that a site can hold.

    Attributes:
        answers: What `ask` gives for each probe state: None where it raises.
        why_python: Why the rule could not be compiled, if that was tried and failed.
        error: What `ask` raised when a kernel called it.
    """

    def __init__(
        self, rule: Any, ask: Callable[[int, int], Answer], arrivals: bool, particles: int
    ) -> None:
        self.ask, self.arrivals, self.particles = ask, arrivals, particles
        self.answers = {state: self.try_to_ask(*state) for state in probes.states(particles)}
        self.why_python: str | None = None
        self.error: BaseException | None = None
        self.cancelled = False
        self._source = rule
        self._callback = SIGNATURE(self._call_python)
        self._python = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self._compiled: Compiled | None = None

    def try_to_ask(self, plus: int, minus: int) -> Answer | None:
        """The answer, or None. A rule's error counts only when a site really gets to that state."""
        try:
            return self.ask(plus, minus)
        except ValueError:
            return None

    def compile(self) -> None:
        """Switch to a compiled copy, if that is possible and worth it."""
        if self.particles < WORTH_COMPILING:
            return
        compiled = compile_rule(self._source, self.arrivals, self.particles, self._python)
        if isinstance(compiled, str):
            self.why_python = compiled
        else:
            self._compiled = compiled

    def addresses(self) -> tuple[int, int]:
        """Those of the C function and of its fields."""
        if self._compiled:
            return self._compiled.function.address, self._compiled.fields.ctypes.data
        return self._python, 0

    def _call_python(self, fields: int, plus: int, minus: int, out: int) -> int:
        try:
            if not self.cancelled:
                _OUT.from_address(out)[:] = self.ask(plus, minus)
                return 0
        except BaseException as error:  # nothing can be raised through a kernel
            self.error = error
        return 1
