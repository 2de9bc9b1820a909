"""Compiles a Python rule to a C function that gives Python's very bits, or asks Python.

Why it is exact: the translator follows the bytecode that Python runs, and refuses any instruction
or function that it has no meaning for. Each meaning gives Python's value and type on the states
that pass its `require`s, and has no side effect. Python answers for every other state.

    entry.py       from a rule to machine code; start here
    translator.py  follows every path through a function
    bytecode.py    the instructions of each Python, as a few kinds of step
    meanings.py    every operator and function that compiles
    objects.py     names, attributes and sequences
    sites.py       what a local rule sees
    libraries.py   calls into the C library and numpy
    llvm.py        numbers, and the code that is written with them
    ranges.py      reads that code again, for bounds on its answers

To add a function, enter it in `meanings.MEANINGS`: the tests then hold it against Python.
To add a Python, raise `bytecode.NEWEST_PYTHON`, run tests/fast/test_rule_*.py on it, and enter the
instructions that they miss in `bytecode.py`.
"""

from fast.compiler.entry import (
    SIGNATURE,
    Compiled,
    compile_function,
    compile_hop_rule,
    compile_rule,
)

__all__ = ["SIGNATURE", "Compiled", "compile_function", "compile_hop_rule", "compile_rule"]
