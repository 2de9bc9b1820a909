"""Reading a table of numbers as a spreadsheet, R or `numpy.savetxt` writes it."""

import csv
import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MOST_TITLE_ROWS, _LONGEST_ROW = 1000, 100_000
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]+|\.)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ '’\u00a0\u202f][0-9]{3})+([.,]0+)?")
_THOUSAND_OR_DECIMALS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AVD]|\S+[!?]|##+)")
_PADDING = " \t\u00a0\u202f\u200b\ufeff\x1a'"


def number(cell: str) -> float | None:
    """The number in a cell, with a decimal point or a decimal comma."""
    cell = cell.replace("−", "-")
    if _GROUPED.fullmatch(cell):
        cell = re.sub(r"[^0-9.,+-]", "", cell)
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def _cells(row: list[str]) -> list[str]:
    cells = [cell.strip(_PADDING) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(cells: list[str]) -> bool:
    broken = len(cells) > 1 and _SPREADSHEET_ERROR.fullmatch(cells[0])
    return cells[0].startswith(("#", "%")) and not broken


def _split(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    return map(_cells, _raw(lines, delimiter))


def _raw(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _all_quoted(line: str, cells: list[str]) -> bool:
    return line.count('"') >= 2 * len(cells)


def _best_split(line: str, counts: Callable[[str], object]) -> tuple[int, str, list[str]]:
    """The delimiter that gives the most cells that count, with their number and all the cells."""
    splits = [(each, next(_split(iter([line]), each), [])) for each in _DELIMITERS]
    scored = [(sum(bool(counts(c)) for c in cells), each, cells) for each, cells in splits]
    return max(scored, key=lambda each: each[0])


class Table:
    """The rows under the header. Titles, comments and blank rows are passed over.

    Attributes:
        header: The cells of the row with the most known names, if there is one.
        row: The number of the row that was read last, as an editor shows it.
    """

    def __init__(self, path: Path, stream: TextIO, known: Callable[[str], object]) -> None:
        self.path, self.row, self._stream = path, 0, stream
        self.header: list[str] = []
        self._bare, self._decimals, self._doubt = False, False, ""
        lines, best, above = self._lines(), 0, ""
        for line in lines:
            names, _, cells = _best_split(line.lstrip("#% \ufeff"), known)
            numbers, delimiter, values = _best_split(line, lambda c: number(c) is not None)
            # Under a header, any row with a number is data. Above one, a title may have some.
            enough = 1 if best >= 2 else max(2, sum(map(bool, values)) - 1)
            if numbers >= enough and not _is_comment(values):
                break
            if names >= max(best, 2):
                best, self.header = names, cells
            above = line if values else above
            if self.row > _MOST_TITLE_ROWS:
                raise ValueError(f"{path} has no rows of numbers in its first {self.row - 1:,}.")
        else:
            raise ValueError(f"{path} has no rows of numbers.")
        if not self.header:  # a row of words over the columns is a header that lacks the names
            cells = next(_split(iter([above.lstrip("#% ")]), delimiter), [])
            fits = len(cells) == len(values) and (delimiter != " " or any(map(known, cells)))
            self.header = cells if fits else []
        self._rows = _split(itertools.chain([line], lines), delimiter)
        self.first = values
        # R's write.table starts each row with its name, and gives that column no header cell.
        over, under = (next(_raw(iter([each]), delimiter), []) for each in (above, line))
        width, quoted = len(self.header), line.lstrip().startswith('"')
        longer = len(values) == width + 1 and not values[-1].startswith("#")
        self._named = bool(width) and (longer or (quoted and len(over) == width == len(under) - 1))
        if (
            self._named
            and number(values[0]) is not None
            and (not quoted or _all_quoted(line, under))
        ):
            self._rows = self._numbered(self._rows)

    def _numbered(self, rows: Iterator[list[str]]) -> Iterator[list[str]]:
        """Rows whose names look like any number, so that the spare cell could be another one."""
        count, doubt = 0, False
        for cells in rows:
            if cells and not _is_comment(cells):
                count, name = count + 1, number(cells[0]) or 0
                if len(cells) <= len(self.header):
                    raise ValueError(
                        f"{self.path}, row {self.row} has {len(cells)} cells, and the first has "
                        f"{len(self.first)} cells for {len(self.header)} columns. Make them agree."
                    )
                counts_sites = name >= 1 and number(cells[1]) in (name, name - 1)
                if not counts_sites and name != count:
                    raise self._too_wide(cells)
                doubt |= not counts_sites
                yield cells
        if doubt:
            warnings.warn(
                f"{self.path} has one name too few in its header. The first column is read as "
                "R's row numbers. If it is not, give every column a name.",
                stacklevel=2,
            )

    def _too_wide(self, cells: list[str]) -> ValueError:
        return ValueError(
            f"{self.path}, row {self.row} has {len(cells)} cells for "
            f"{len(self.header or self.first)} columns. Give every column a name. "
            "With decimal commas, put semicolons between the cells."
        )

    def _lines(self) -> Iterator[str]:
        while line := self._stream.readline(_LONGEST_ROW):
            self.row += 1
            if len(line) == _LONGEST_ROW:
                raise ValueError(f"{self.path}, row {self.row} is too long. Give a row to a site.")
            yield line

    def __iter__(self) -> Iterator[list[str]]:
        width = len(self.header or self.first)
        try:
            for cells in self._rows:
                if cells and not _is_comment(cells):
                    own = cells[self._named :]
                    if len(own) > width and not own[width].startswith("#"):
                        raise self._too_wide(cells)
                    yield own + [""] * (width - len(own))
        except csv.Error as error:
            raise ValueError(f"{self.path}, row {self.row} cannot be read: {error}") from error
        if self._doubt and self._bare and not self._decimals:
            raise ValueError(f"{self._doubt} may be in thousands. Write it without a separator.")

    def place(self, column: int, name: str) -> str:
        """Where a cell of the current row is, for a message."""
        return f"{self.path}, row {self.row}, column {column + 1 + self._named} ({name})"

    def whole(self, cells: list[str], column: int, name: str, low: int, high: int) -> int:
        """A cell of the current row, as a whole number within bounds."""
        cell = cells[column]
        if len(cell) < 16 and cell.isascii() and cell.removeprefix("-").isdigit():
            value: float | None = float(cell)
            self._bare = True
        else:
            value = number(cell)
            if _THOUSAND_OR_DECIMALS.fullmatch(cell):
                self._doubt = self._doubt or f"{self.place(column, name)}: {cell!r}"
            else:
                self._decimals |= "." in cell or "," in cell
        if value is None or not low <= value <= high or not value.is_integer():
            grouped = _THOUSAND_OR_DECIMALS.match(cell) and "e" not in cell.lower()
            raise ValueError(
                f"{self.place(column, name)} must be a whole number from {low:,} to {high:,}, "
                f"got {f'{cell!r:.40}' if cell else 'an empty cell'}"
                + (". Write thousands without a separator." if grouped else "")
            )
        return int(value)
