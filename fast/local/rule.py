"""A local rule as the kernel sees it: two C functions, and what the first of them reads."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

from fast.compiler import Compiled, compile_function
from fast.compiler.sites import ANSWER, COUNTS, TIME, Board, as_target, own_site
from fast.local.state import NOT_CACHED, STEPS

# It gets a site's counts by its number, the time, a row, another row or a step, x and the lane.
Ask = Callable[[Callable[[int], Sequence[int]], float, int, int, int, int], float]
_SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 7)
_OUT = (ctypes.c_double * 3).from_address


class LocalFunctions:
    """Reaches a rule through a compiled copy where that is exact, and else through Python.

    Args:
        rule: An object with the methods `change_rate` and `hop_chance`.
        most: The highest rate that is no error.
        change_rate: Gives the rule's rate in Python, or raises.
        hop_chance: The same for the chance of a hop. None if hops are free.

    Attributes:
        why_python: For each method that could not be compiled, the reason.
        error: What Python raised when a kernel called it.
    """

    def __init__(
        self, rule: Any, board: Board, most: float, change_rate: Ask, hop_chance: Ask | None
    ) -> None:
        self.board, self.cancelled = board, False
        self.why_python: dict[str, str] = {}
        self.error: BaseException | None = None
        self._kept: list[Any] = []
        given = rule, board, board.spins, most
        self.change_rate, self.reads = self._function("change_rate", _change, given, change_rate)
        self.hop_chance, self._hops_read = (0, 0), frozenset[Any]()
        if hop_chance:
            self.hop_chance, self._hops_read = self._function("hop_chance", _hop, given, hop_chance)

    @property
    def by_site(self) -> bool:
        """Whether a site's counts matter only to its own rates, and to the hops that touch it."""
        return self.reads <= {0, "place"} and self._hops_read <= {0, "target", "place", "time"}

    @property
    def timed(self) -> bool:
        return bool({"time", "anything"} & (self.reads | self._hops_read))

    @property
    def radius(self) -> int:
        """That of the one box whose counts decide the rates, if there is one that fits."""
        radius, board = next(iter(self.reads), 0), self.board
        if len(self.reads) > 1 or isinstance(radius, str):
            return NOT_CACHED
        sizes = zip((board.length, board.lanes), board.wraps, strict=True)
        return radius if all(2 * radius < size for size, wraps in sizes if wraps) else NOT_CACHED

    def _function(
        self, name: str, wrapper: Any, given: tuple[Any, ...], ask: Ask
    ) -> tuple[tuple[int, int], frozenset[Any]]:
        def call_python(fields: int, row: int, other: int, x: int, lane: int, out: int) -> int:
            first, rows = ctypes.c_int64.from_address(out + 8 * COUNTS).value, len(self.board.spins)

            def counts(site: int) -> Sequence[int]:
                return (ctypes.c_uint32 * rows).from_address(first + 4 * self.board.slots * site)[:]

            try:
                if not self.cancelled:
                    _OUT(out)[ANSWER] = ask(counts, _OUT(out)[TIME], row, other, x, lane)
                    return 0
            except BaseException as error:  # nothing can be raised through a kernel
                self.error = error
            return 1

        python = ctypes.cast(callback := _SIGNATURE(call_python), ctypes.c_void_p).value or 0
        self._kept += callback, (compiled := compile_function(wrapper, given, 4, python))
        if isinstance(compiled, Compiled):
            return (compiled.function.address, compiled.fields.ctypes.data), compiled.reads
        self.why_python[name] = compiled
        return (python, 0), frozenset({"anything"})


def _change(
    rule: Any, board: Any, spins: Any, most: float, row: int, to: int, x: Any, lane: Any
) -> tuple[float]:
    rate = rule.change_rate(spins[row], spins[to], own_site(board, x, lane))
    if not (rate >= 0) & (rate <= most):
        raise ValueError
    return (rate,)


def _hop(
    rule: Any, board: Any, spins: Any, most: float, row: int, step: int, x: Any, lane: Any
) -> tuple[float]:
    site: Any = own_site(board, x, lane)
    chance = rule.hop_chance(spins[row], STEPS[step], site, as_target(site.at(*STEPS[step])))
    if not (chance >= 0) & (chance <= 1):
        raise ValueError
    return (chance,)
