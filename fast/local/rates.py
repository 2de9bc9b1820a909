"""A local rule's answers, remembered where the counts in one box are all that they depend on.

An entry of the memo is a question, its answer and the box's words. A new one replaces the old.
"""

import math

from fast.compiler.sites import ANSWER
from fast.jit import inline, part
from fast.local import counts
from fast.local.counts import Words
from fast.local.state import NOT_CACHED, ROWS, SLOT_BITS, Function, LocalRun
from fast.machine import as_bits, as_float, call, int64, never_inline, pointer, uint64, unlikely

_WAIT = ROWS * ROWS + 1  # as a question. The others are 1 + ROWS × row + to.
_MIX = 0x1E3779B97F4A7C15, 0x3F58476D1CE4E5B9, 0x14D049BB133111EB, 0x2545F4914F6CDD1D


@part
def ask(run: LocalRun, function: Function, row: int, other: int, site: int) -> float:
    """The answer of one of the rule's methods. If it fails, that is noted and the answer is 0."""
    never_inline()
    job, (x, lane) = run.job, counts.place_of(run, site)
    job.work += 8
    if job.fault or call(
        function.address, (function.fields, row, other, x, lane, pointer(job.out))
    ):
        job.fault = 1
        return 0.0
    return job.out[ANSWER]


@inline
def _entry(size: int, words: Words, question: int) -> int:
    mixed = (words[0] + (question << 20)) * _MIX[0] + words[1] * _MIX[1]
    mixed += words[2] * _MIX[2] + words[3] * _MIX[3]
    return int64(uint64(mixed) >> uint64(64 - SLOT_BITS)) * (8 if size > 2 else 4)


@inline
def _lacks(run: LocalRun, size: int, entry: int, words: Words, question: int) -> bool:
    memo = pointer(run.job.memo)
    differs = memo[entry] ^ question
    for k in range(size):
        differs |= memo[entry + 2 + k] ^ words[k]
    return differs != 0


@inline
def _keep(run: LocalRun, size: int, words: Words, question: int, answer: float) -> None:
    memo, entry = pointer(run.job.memo), _entry(size, words, question)
    memo[entry], memo[entry + 1] = question, as_bits(answer)
    for k in range(size):
        memo[entry + 2 + k] = words[k]


@inline
def change_rate(run: LocalRun, size: int, site: int, row: int, to: int) -> float:
    """The rate at which one particle of a row goes to another."""
    job = run.job
    if job.radius == NOT_CACHED:
        return ask(run, job.change_rate, row, to, site)
    words = (
        counts.around(run, size, site, job.radius) if job.radius else counts.load(run, size, site)
    )
    question = 1 + ROWS * row + to
    entry = _entry(size, words, question)
    if unlikely(_lacks(run, size, entry, words, question)):
        _keep(run, size, words, question, ask(run, job.change_rate, row, to, site))
    return as_float(pointer(job.memo)[entry + 1])


@part
def find_change(run: LocalRun, size: int, site: int, u: float) -> tuple[int, int, float]:
    """Add up the site's rates until they pass u. Gives that change's rows or −1, and the sum."""
    never_inline()
    total = 0.0
    for row in range(run.job.rows):
        n = counts.count(run, size, site, row)
        if n:
            for to in range(run.job.rows):
                if to != row:
                    total += n * change_rate(run, size, site, row, to)
                    if u < total:
                        return row, to, total
    return -1, -1, total


@inline
def mean_wait(run: LocalRun, size: int, site: int) -> float:
    """The mean time to the site's next change, for a rule that reads no other site."""
    words = counts.load(run, size, site)
    entry = _entry(size, words, _WAIT)
    wait = as_float(pointer(run.job.memo)[entry + 1])
    if unlikely(_lacks(run, size, entry, words, _WAIT)):
        wait = 1 / find_change(run, int64(size), site, math.inf)[2]
        if run.job.radius != NOT_CACHED:
            _keep(run, size, words, _WAIT, wait)
    return wait
