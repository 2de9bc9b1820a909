"""A starting state from a file: the last frame of a store, or a CSV table."""

import functools
import os
import re
import warnings
from array import array
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents.groundwork import checks
from aim_agents.storage import load
from aim_agents.tables.rows import Table, number
from aim_agents.tables.text import open_text

MOST_SITES, MOST_PARTICLES = 10**7, 10**9
_NAMES = {name.replace("_", ""): name for name in ("site", "n_plus", "n_minus", "rho", "m")}
_NAMES |= {"n+": "n_plus", "n₊": "n_plus", "n-": "n_minus", "n−": "n_minus", "n₋": "n_minus"}
_NAMES |= {"ρ": "rho", "time": "time", "replica": "replica"}
_WANTED = "the columns site, n_plus, n_minus, or site, rho, m"


def read_counts(path: str | os.PathLike[str], sites: float | None = None) -> NDArray[np.int64]:
    """The counts `[n_plus, n_minus]`, of shape (2, sites), in a store or a CSV file.

    Of several frames the last is taken, and of several replicas the first. `sites` is the length
    of the ring for a table that numbers its sites, and so may leave some out.
    """
    path = checks.local_path("initial", path)
    length = None if sites is None else checks.whole("sites", sites, low=1)
    if path.is_dir():
        return _from_store(path)
    with open_text(path) as stream:
        return _from_table(Table(path, stream, _column_name), length)


def _from_store(path: Path) -> NDArray[np.int64]:
    run = load(path)
    if "swept" in run.attrs:
        raise ValueError(f"{path} is a sweep, which keeps no frames. Start from a stored run.")
    if "rho" not in run or "m" not in run:
        raise ValueError(f"{path} did not record both rho and m, so it has no state to start from.")
    if not run.sizes["time"]:
        raise ValueError(f"{path} has no complete frame yet.")
    if run.sizes.get("replica", 1) > 1:
        warnings.warn(f"{path} has several replicas. The first is taken.", stacklevel=3)
    last = run.isel(time=-1, replica=0, missing_dims="ignore")
    return _from_rho_and_m(last["rho"].values, last["m"].values)


def _from_rho_and_m(rho: NDArray[Any], m: NDArray[Any]) -> NDArray[np.int64]:
    rho, m = rho.astype(np.int64), m.astype(np.int64)
    return np.array([rho + m, rho - m]) // 2


@functools.lru_cache(maxsize=256)
def _column_name(cell: str) -> str | None:
    return _NAMES.get(re.sub(r"[\s_]|-(?=[a-z])", "", cell.lower()))


def _columns(table: Table) -> dict[str, int]:
    """The place of each column that matters."""
    if not table.header:
        filled = [k for k, cell in enumerate(table.first) if cell or len(table.first) == 3]
        if len(filled) != 3:
            raise ValueError(
                f"{table.path} has no header, and {len(filled)} columns. It needs {_WANTED}."
            )
        return dict(zip(("site", "n_plus", "n_minus"), filled, strict=True))
    columns: dict[str, int] = {}
    for k, cell in enumerate(table.header):
        if (name := _column_name(cell)) and columns.setdefault(name, k) != k:
            raise ValueError(f"{table.path} has two columns {name}. Remove one.")
    for pair in ({"n_plus", "n_minus"}, {"rho", "m"}):
        if not pair <= columns.keys():
            columns = {name: k for name, k in columns.items() if name not in pair}
    # Without sites the rows are in order, but an unknown column could be the sites.
    ordered = "site" in columns or len(columns) == sum(map(bool, table.header))
    if not (columns.keys() & {"n_plus", "rho"} and ordered):
        raise ValueError(f"{table.path} needs {_WANTED}, got {', '.join(table.header):.200}")
    return columns


def _from_table(table: Table, length: int | None) -> NDArray[np.int64]:
    columns, found = _columns(table), array("q")
    replica, latest, several = None, -np.inf, False
    for cells in table:
        if "replica" in columns:
            this = table.whole(cells, columns["replica"], "replica", 0, MOST_PARTICLES)
            replica = this if replica is None else replica
            if this != replica:
                several = True
                continue
        if "time" in columns:
            if (time := number(cells[columns["time"]])) is None:
                place = table.place(columns["time"], "time")
                raise ValueError(f"{place} must be a number, got {cells[columns['time']]!r:.40}")
            if time < latest:
                continue
            if time > latest:
                latest, found = time, array("q")
        site = len(found) // 4
        if "site" in columns:
            site = table.whole(cells, columns["site"], "site", 0, MOST_SITES)
        found.extend((table.row, site, *_row_counts(table, cells, columns)))
        if len(found) > 4 * MOST_SITES:
            raise ValueError(f"{table.path} has over {MOST_SITES:,} sites, the most for a table.")
    if several:
        warnings.warn(f"{table.path} has several replicas. The first is taken.", stacklevel=3)
    rows, sites, *pair = np.array(found).reshape(-1, 4).T
    values = np.array(pair) if table.header else _unnamed(table, columns, rows, *pair)
    if values.sum() > MOST_PARTICLES:
        raise ValueError(
            f"{table.path} has {values.sum():,} particles, and the most is {MOST_PARTICLES:,}."
        )
    return _on_ring(table.path, rows, sites, values, length if "site" in columns else None)


def _row_counts(table: Table, cells: list[str], columns: dict[str, int]) -> list[int]:
    def cell(name: str, signed: bool = False) -> int:
        return table.whole(cells, columns[name], name, -MOST_PARTICLES * signed, MOST_PARTICLES)

    counts = [cell("n_plus"), cell("n_minus", not table.header)] if "n_plus" in columns else []
    if "rho" not in columns:
        return counts
    rho, m = cell("rho"), cell("m", signed=True)
    if abs(m) > rho or (rho + m) % 2:
        raise ValueError(
            f"{table.place(columns['m'], 'm')} must be one of -rho, -rho + 2, …, rho, "
            f"got {m} with rho = {rho}"
        )
    if counts and (rho, m) != (counts[0] + counts[1], counts[0] - counts[1]):
        raise ValueError(
            f"{table.place(columns['rho'], 'rho')}: rho and m disagree with n_plus and n_minus. "
            "Keep one pair of columns."
        )
    return [(rho + m) // 2, (rho - m) // 2]


def _unnamed(
    table: Table, columns: dict[str, int], rows: NDArray[Any], a: NDArray[Any], b: NDArray[Any]
) -> NDArray[np.int64]:
    """Columns with no header are n_plus and n_minus, unless they can only be rho and m."""
    could_be_m = bool(((abs(b) <= a) & ((a + b) % 2 == 0)).all())
    if (b < 0).any():
        if could_be_m:
            return _from_rho_and_m(a, b)
        table.row = rows[b < 0][0]
        place = table.place(columns["n_minus"], "n_minus")
        raise ValueError(f"{place} must not be negative, got {b[b < 0][0]}")
    if could_be_m and a.any():
        warnings.warn(
            f"{table.path} has no header, and is read as site, n_plus, n_minus. "
            "If it is site, rho, m, put those names in a first row.",
            stacklevel=4,
        )
    return np.array([a, b])


def _on_ring(
    path: Path, rows: NDArray[Any], sites: NDArray[Any], values: NDArray[Any], length: int | None
) -> NDArray[np.int64]:
    order = np.argsort(sites, kind="stable")
    for k in np.flatnonzero(np.diff(sites[order]) == 0)[:1]:
        first, second = rows[order[k : k + 2]]
        raise ValueError(f"{path}, rows {first} and {second} both have site {sites[order[k]]}.")
    if sites.min() == 1 and sites.max() == len(sites) == (length or len(sites)):  # numbered from 1
        sites = sites - 1
    length = length or int(sites.max()) + 1
    if sites.max() >= length:
        raise ValueError(
            f"{path}, row {rows[sites.argmax()]} has site {sites.max()}, but with sites = {length} "
            f"the last is {length - 1}. Raise `sites`, or leave it out."
        )
    checks.fits_in_memory(48 * length, f"A ring of {length:,} sites", "Lower `sites`.")
    counts = np.zeros((2, length), np.int64)
    if len(sites) < length:
        warnings.warn(
            f"{path} lists {len(sites):,} of the sites 0 to {length - 1:,}. The others are empty.",
            stacklevel=4,
        )
    counts[:, sites] = values
    return counts
