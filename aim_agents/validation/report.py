"""The outcome of a cross-check, for a terminal and for a notebook."""

import html
import sys
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from aim_agents.analysis.estimates import Estimate

_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `cross_check` found. It prints each quantity at the time when it agreed least.

    Besides the variables of `simulate`, they are: local order Σ|m|/N; occupancy, the fraction of
    the sites that are not empty; crowding ⟨ρ²⟩/ρ₀²; correlations ⟨mᵢmⱼ⟩/ρ₀² of neighbours; shares
    of the particles on certain sites; and positions, from the site where the aster starts.

    Attributes:
        table: Every comparison: its `trial`, `comparison`, `quantity` and `time`; the `value` and
            the `reference` with their standard errors `error` and `reference_error`; an upper
            bound `p` on the p-value; the smallest difference that is `visible` 9 times in 10;
            and whether it `passed`.
        seed: The seed that repeats the check.
        false_alarm_rate: The most that the chance of a failure can be, if nothing is wrong.
        notes: What was checked, and whether the lattice had to be smaller than the system's.
    """

    table: pd.DataFrame
    seed: int
    false_alarm_rate: float
    notes: tuple[str, ...]
    _captions: dict[str, str]

    @property
    def passed(self) -> bool:
        """Whether every comparison agreed."""
        return bool(self.table["passed"].all())

    def __bool__(self) -> bool:
        return self.passed  # or `assert cross_check(system)` could never fail

    def __str__(self) -> str:
        """For `print`, whose output on Windows may lack a sign."""
        wide = "utf" in (getattr(sys.stdout, "encoding", None) or "utf").lower()
        return repr(self) if wide else repr(self).replace("p ≤", "p<=").replace(" × ", " x ")

    def __repr__(self) -> str:
        sections = list(self._sections())
        columns = zip(*(row for _, rows in sections for row in rows), strict=True)
        widths = [max(map(len, column)) for column in columns]
        lines = [textwrap.fill(note, _WIDTH) for note in self.notes]
        for title, rows in sections:
            lines += ["", title]
            for name, *cells in rows:
                padded = map(str.rjust, cells, widths[1:])
                lines.append("  ".join(["", name.ljust(widths[0]), *padded]).rstrip())
        return "\n".join([*lines, "", textwrap.fill(self._legend(), _WIDTH), self._verdict()])

    def _repr_html_(self) -> str:
        def tag(name: str, text: str, style: str = "") -> str:
            return f'<{name} style="{style}">{html.escape(text)}</{name}>'

        rows = []
        for title, (head, *body) in self._sections():
            heading = tag("b", title)
            rows.append(f'<td colspan="7" style="text-align:left;padding-top:1em">{heading}</td>')
            for kind, cells in [("th", head), *(("td", cells) for cells in body)]:
                style = "padding:0 .6em;" + "color:#d62728;font-weight:bold;" * bool(cells[-1])
                first = tag(kind, cells[0], style + "text-align:left")
                rest = (tag(kind, cell, style + "text-align:right") for cell in cells[1:])
                rows.append(first + "".join(rest))
        table = "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
        notes = "".join(tag("p", note) for note in self.notes)
        return (
            tag("p", self._verdict(), "font-weight:bold") + notes + table + tag("p", self._legend())
        )

    def _sections(self) -> Iterator[tuple[str, list[list[str]]]]:
        """A title and rows of text, the first a header, for each comparison."""
        groups: Any = self.table.groupby(["trial", "comparison"], sort=False)
        for (trial, comparison), rows in groups:
            # Bounds on p tie at 1, so the size of the difference decides among them.
            rows = rows.assign(gap=-(rows["value"] - rows["reference"]).abs() / rows["visible"])
            worst = rows.loc[
                [each.sort_values(["p", "gap"]).index[0] for _, each in rows.groupby("quantity")]
            ].sort_index()
            header = ["quantity", "time", *comparison.split(" against "), "p ≤", "visible", ""]
            title = f"{trial.capitalize()}, {comparison}: {self._captions[trial]}"
            yield title, [header, *map(_cells, worst.itertuples())]

    def _legend(self) -> str:
        return (
            f"Each quantity is shown at the worst of its times. A comparison fails at p ≤ "
            f"{self.false_alarm_rate / len(self.table):.1e}, so a false alarm in any of the "
            f"{len(self.table)} has a chance of at most 1 in {1 / self.false_alarm_rate:.0f}. "
            "'visible' is the smallest difference that would be seen 9 times in 10."
        )

    def _verdict(self) -> str:
        failed = self.table[~self.table["passed"]]
        if self.passed:
            return f"PASSED: all {len(self.table)} comparisons agree (seed {self.seed})."
        return (
            f"FAILED: {len(failed)} of {len(self.table)} comparisons disagree, in "
            f"{', '.join(failed['comparison'].unique())} (seed {self.seed})."
        )


def _cells(row: Any) -> list[str]:
    reference = str(Estimate(row.reference, row.reference_error))
    if row.comparison.endswith("exact"):
        reference = f"{row.reference:z.5f}"
    return [
        row.quantity,
        f"{row.time:.3g}",
        str(Estimate(row.value, row.error)),
        reference,
        f"{max(row.p, 1e-300):.2g}",
        f"{row.visible:.2g}",
        "" if row.passed else "FAILED",
    ]
