"""What the loops for a local rule tell a `fast.books.Book`."""

from typing import Any

from fast import books
from fast.jit import inline
from fast.local import counts, rates
from fast.local.state import LocalRun
from fast.machine import int64


@inline
def change(book: Any, run: LocalRun, size: int, site: int, row: int, to: int) -> None:
    """A particle is about to go from one row to another."""
    if book is None:
        return
    book.tally.flips += 1
    if book.tally.wants_flip_entropy:
        forth = rates.change_rate(run, size, site, row, to)
        counts.change(run, size, site, row, to)
        book.tally.flip_entropy += books.log_ratio(
            forth, rates.change_rate(run, size, site, to, row)
        )
        counts.change(run, size, site, to, row)
    if books.has_tags(book):
        first = run.job.rows * site
        n, n_there = counts.count(run, size, site, row), counts.count(run, size, site, to)
        books.follow(book, first + row, n, first + to, n_there, to, int64(0), int64(0))


@inline
def hop(book: Any, run: LocalRun, size: int, site: int, row: int, step: int, target: int) -> None:
    """A particle is about to hop. Steps come in pairs that undo each other."""
    if book is None:
        return
    job = run.job
    dx, dlane = int64(step == 1) - int64(step == 0), int64(step == 3) - int64(step == 2)
    book.tally.forward += dx * job.headings[2 * row] + dlane * job.headings[2 * row + 1]
    if job.hop_chance.address and book.tally.wants_hop_entropy:
        forth = rates.ask(run, job.hop_chance, row, step, site)
        counts.shift(run, size, site, row, target)
        back = rates.ask(run, job.hop_chance, row, step ^ 1, target)
        counts.shift(run, size, target, row, site)
        book.tally.chance_entropy += books.log_ratio(forth, back)
    if books.has_tags(book):
        n = counts.count(run, size, site, row)
        n_there = counts.count(run, size, target, row) - (target == site)
        books.follow(
            book, job.rows * site + row, n, job.rows * target + row, n_there, row, dx, dlane
        )
