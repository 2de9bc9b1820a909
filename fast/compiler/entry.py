"""Turns the methods of a Python rule into the C function that the kernels call.

The rule is translated for every run, and machine code is kept by the text of the translation.
So nothing can go stale, and another β compiles nothing.
"""

import collections
import ctypes
import functools
import math
import re
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba.core.compiler_lock import global_compiler_lock

from fast.compiler import bytecode, libraries, llvm, objects, translator

SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_EXACTLY = "fabs", "floor", "ceil", "trunc", "rint"
_PRELUDE = libraries.NUMPY_CALL + "".join(f"declare double @llvm.{f}.f64(double)" for f in _EXACTLY)
# Pointers have types, which LLVM 14 needs and later versions still read.
_FUNCTION = """
define i64 @function({parameters}) {{
  {body}
  ret i64 0
python:
  {otherwise}
}}
"""
_ASK = """
  %place = bitcast double* %fields to i64 ({types})**
  %ask = load i64 ({types})*, i64 ({types})** %place
  %status = call i64 %ask({parameters})
  ret i64 %status
"""


class MachineCode(NamedTuple):
    """A C function, whether it reads each of its integers, and what keeps it in memory."""

    address: int
    reads: tuple[bool, ...]
    owner: Any


class Compiled(NamedTuple):
    """A C function, the fields to call it with, and its instructions.

    Attributes:
        reads: What it may read of a site: the counts within a radius, which is 0 for the site's
            own; those of a hop's "target", or of "others"; its "place"; the "time"; or "anything".
    """

    function: MachineCode
    fields: np.ndarray
    code: str
    reads: frozenset[int | str]


def compile_rule(
    rule: Any, arrivals: bool, particles: float = math.inf, python: int = 0
) -> Compiled | str:
    """The compiled rule, or the reason why there is none: see `compile_function`."""
    return compile_function(_site, (rule, particles if arrivals else 0), 2, python)


def _site(rule: Any, full: float, plus: int, minus: int) -> tuple[float, float, int, int]:
    """W₊, W₋ and the spins that a + and a − land with. Nobody arrives at a `full` site."""
    m, rho = plus - minus, plus + minus
    rate, landed = 0.0, 1
    for spin, present in (+1, plus), (-1, minus):  # a loop, so that the rule is translated once
        rate_plus, landed_plus = rate, landed
        rate = rule.flip_rate(spin, m, rho) if present else 0.0
        landed = rule.spin_on_arrival(spin, m, rho) if rho < full else spin
        if not (rate >= 0) & ((landed == 1) | (landed == -1)):
            raise ValueError
    return rate_plus, rate, landed_plus, landed


def compile_hop_rule(rule: Any) -> Compiled | str:
    """The same for `hop_chance`, of its six arguments. It fails where Python must be asked."""
    return compile_function(_hop, (rule,), 6)


def _hop(
    rule: Any, spin: int, step: int, m: int, rho: int, m_there: int, rho_there: int
) -> tuple[float]:
    chance = rule.hop_chance(spin, step, m, rho, m_there, rho_there)
    if not (chance >= 0) & (chance <= 1):
        raise ValueError
    return (chance,)


def compile_function(
    function: Callable[..., tuple[Any, ...]], given: tuple[Any, ...], integers: int, python: int = 0
) -> Compiled | str:
    """Compile `function(*given, *integers)` to `int64 f(fields, *integers, double *out)`.

    The integers must be below 2⁵³ in size.
    It writes the numbers that the function returns, and returns 0. A state on which it cannot
    vouch for them goes to the C function at `python`, of the same signature. With none, it gives 1.
    If it cannot be compiled, the result says why. That is empty on a Python that is too new,
    since no change to the function would help.
    """
    if sys.version_info[:2] > bytecode.NEWEST_PYTHON:
        return ""
    wires = [llvm.Wire("i64", f"%integer{at}") for at in range(integers)]
    token = llvm.PROGRAM.set(program := llvm.Program())
    try:
        arguments = [objects.lift(each, as_field=True) for each in given]
        arguments += [llvm.Number(llvm.from_bits(each), llvm.INT) for each in wires]
        results = translator.call((), objects.lift(function), *arguments)
        for at, x in enumerate(objects.unpack(results)):
            if type(x) is not llvm.Number:
                raise llvm.Unsupported(objects.describe(x))
            place = llvm.emit("double*", f"getelementptr double, double* %out, i64 {at}")
            llvm.write(f"store {llvm.typed(x.value)}, {llvm.typed(place)}")
    except llvm.Unsupported as error:
        return f"it uses {', in '.join(error.args)}."
    except RecursionError:
        return "it is nested too deeply."
    finally:
        llvm.PROGRAM.reset(token)
    fields = np.array(program.fields)
    fields.view(np.uint64)[0] = python
    parameters = ", ".join(["double* %fields", *map(llvm.typed, wires), "double* %out"])
    ask = _ASK.format(types=f"double*, {'i64, ' * integers}double*", parameters=parameters)
    body = "\n".join(program.memory + program.lines)
    text = _FUNCTION.format(
        parameters=parameters, body=body, otherwise=ask if python else "ret i64 1"
    )
    with global_compiler_lock:  # LLVM is shared with numba, and serves one thread at a time
        return Compiled(_machine_code(text), fields, body, frozenset(program.reads))


@functools.lru_cache(maxsize=64)
def _machine_code(text: str) -> MachineCode:
    """No flag allows LLVM to reorder or fuse arithmetic, so it keeps every rounding."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten(), jit=True
    )
    module = binding.parse_assembly(_PRELUDE + text)
    module.verify()
    if hasattr(binding, "create_pass_builder"):
        passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(2))
        passes.getModulePassManager().run(module, passes)
    else:  # llvmlite 0.43
        binding.PassManagerBuilder().populate(passes := binding.ModulePassManager())
        passes.run(module)
    names = collections.Counter(re.findall(r"%integer\d+\b", str(module.get_function("function"))))
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return MachineCode(
        engine.get_function_address("function"), tuple(n > 1 for n in names.values()), engine
    )
