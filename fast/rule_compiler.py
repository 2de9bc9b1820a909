"""Turns the methods of a Python rule into the C function that `fast.rates` calls.

On each state the function either computes the very bits that Python would, or hands the state to
Python. The rule is translated for every run, which takes milliseconds, and machine code is kept by
the text of the translation. So nothing can go stale, and another β compiles nothing.
"""

import ctypes
import functools
import math
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from fast import rule_objects, rule_translator
from fast.rule_primitives import NUMPY_MEMORY, checked, require
from fast.rule_values import INT, Number, Unsupported, Writer, describe

SIGNATURE = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_NEWEST_PYTHON = 3, 13  # a later one may give an instruction another meaning
_MODULE = """
define i64 @function({parameters}) {{
start:
{body}
ret i64 0
python:
%python.address = load ptr, ptr %fields
%python.absent = icmp eq ptr %python.address, null
br i1 %python.absent, label %fail, label %ask
ask:
%status = call i64 %python.address({parameters})
ret i64 %status
fail:
ret i64 1
}}
"""


class MachineCode(NamedTuple):
    """The address of a C function, and what keeps it in memory."""

    address: int
    owner: Any


class Compiled(NamedTuple):
    """A C function, and the fields to call it with."""

    function: MachineCode
    fields: np.ndarray


def compile_rule(
    rule: Any, arrivals: bool, particles: float = math.inf, python: int = 0
) -> Compiled | str:
    """The compiled rule, or the reason why there is none. For `python`, see `compile_function`."""
    return compile_function(_site, (rule, particles if arrivals else 0), 2, python)


def _site(rule: Any, full: float, plus: int, minus: int) -> tuple[float, float, int, int]:
    """W₊, W₋ and the spins that a + and a − land with. Nobody arrives at a `full` site."""
    m, rho = plus - minus, plus + minus
    rate, landed = 0.0, 1
    for spin, present in (+1, plus), (-1, minus):  # a loop, so that the rule is translated once
        rate_plus, landed_plus = rate, landed
        rate = rule.flip_rate(spin, m, rho) if present else 0.0
        landed = rule.spin_on_arrival(spin, m, rho) if rho < full else spin
        require(rate >= 0 and (landed == 1 or landed == -1))
    return rate_plus, rate, landed_plus, landed


def compile_function(
    function: Callable[..., tuple[Any, ...]], given: tuple[Any, ...], integers: int, python: int = 0
) -> Compiled | str:
    """Compile `function(*given, *integers)` to `int64 f(fields, *integers, double *out)`.

    It writes the numbers that the function returns, and returns 0. A state on which it cannot
    vouch for them goes to the C function at `python`, of the same signature. With none, it gives 1.
    """
    if sys.version_info[:2] > _NEWEST_PYTHON:
        return "this version of Python is newer than the engine."
    write, names = Writer(), [f"%integer.{at}" for at in range(integers)]
    try:
        arguments = [rule_objects.field(write, each) for each in given]
        arguments += [checked(write, write(f"sitofp i64 {each} to double"), INT) for each in names]
        results = rule_translator.call(write, rule_objects.fixed(function), *arguments)
        for at, result in enumerate(rule_objects.unpack(write, results)):
            if not isinstance(result, Number):
                raise Unsupported(describe(result))
            address = write(f"getelementptr double, ptr %out, i64 {at}")
            write.lines.append(f"store double {result.value}, ptr {address}")
    except Unsupported as error:
        return f"it uses {', in '.join(error.args)}."
    except RecursionError:
        return "its calls are nested too deeply."
    fields = np.concatenate(write.fields)
    fields.view(np.uint64)[0] = python
    parameters = ", ".join(["ptr %fields", *(f"i64 {each}" for each in names), "ptr %out"])
    body = NUMPY_MEMORY + "\n".join(map(str, write.lines))
    with global_compiler_lock:  # LLVM is shared with numba, and serves one thread at a time
        return Compiled(_machine_code(_MODULE.format(parameters=parameters, body=body)), fields)


@functools.lru_cache(maxsize=64)
def _machine_code(text: str) -> MachineCode:
    """No flag allows LLVM to reorder or fuse arithmetic, so it keeps every rounding."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), jit=True
    )
    module = llvm.parse_assembly(text)
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return MachineCode(engine.get_function_address("function"), engine)
