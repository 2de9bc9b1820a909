"""A starting state from a CSV table."""

import functools
import math
import re
import warnings
from array import array
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aim_agents import checks
from aim_agents.initial.starts import Origin, narrow
from aim_agents.spins import MOST_SPINS, USUAL
from aim_agents.tables.rows import Table, number
from aim_agents.tables.text import open_text

MOST_SITES, MOST_PARTICLES = 10**7, 10**9
_NAMES = {name.replace("_", ""): name for name in ("site", "n_plus", "n_minus", "rho", "m")}
_NAMES |= {"n+": "n_plus", "n₊": "n_plus", "n-": "n_minus", "n−": "n_minus", "n₋": "n_minus"}
_NAMES |= {"ρ": "rho", "time": "time", "replica": "replica", "lane": "lane"}
_NAMES |= {"spin": "spin", "n": "n"}
_WANTED = "the columns site, n_plus, n_minus, or site, rho, m, or site, spin, n"
_AXES = {"lane": "width", "site": "sites"}  # and the parameter that is the length of each
Frame = tuple[float, Any]  # its time and its rows
_KEPT = 5  # numbers for a row: its own, its lane, its site, and two counts or a spin and its count


def read_table(path: Path, sizes: dict[str, int]) -> Origin:
    """The last frame of each replica. `sizes` may give `sites` and `width`."""
    with open_text(path) as stream:
        table = Table(path, stream, _column_name)
        columns = _columns(table)
        frames, before = _last_frames(table, columns)
    found = [np.frombuffer(frames[k][1], np.int64).reshape(-1, _KEPT).T for k in sorted(frames)]
    replicas = np.repeat(np.arange(len(found)), [each.shape[1] for each in found])
    rows, lanes, sites, *pair = found[0] if len(found) == 1 else np.concatenate(found, axis=1)
    spins, layers = USUAL.values, None
    if "spin" in columns:
        labels, layers = np.unique(pair[0], return_inverse=True)
        spins, values = tuple(labels.tolist()), pair[1][None]
        if len(spins) > MOST_SPINS:
            raise ValueError(f"{path} has {len(spins):,} spins, and the most is {MOST_SPINS}.")
    else:
        values = np.array(pair) if table.header else _unnamed(table, columns, rows, *pair)
    if (most := int(np.bincount(replicas, values.sum(axis=0)).max())) > MOST_PARTICLES:
        raise ValueError(f"{path} has {most:,} particles, and the most is {MOST_PARTICLES:,}.")
    axes = {"lane": lanes, "site": sites} if "lane" in columns else {"site": sites}
    counts = _placed(path, rows, replicas, layers, axes, values, sizes if "site" in columns else {})
    if before > (size := counts[0, 0].size) * (1 if layers is None else len(spins)):
        raise ValueError(
            f"{path} has {before:,} rows for an earlier time, but its last frame spans only "
            f"{size:,} sites. Either the file is cut short, or it joins runs whose clocks each "
            "start at 0. Keep one whole frame, or give `sites` and `width` if the rest is empty."
        )
    attrs: dict[str, Any] = {"initial": "table", "initial_path": str(path)}
    if "time" in columns and len(times := {time for time, _ in frames.values()}) == 1:
        attrs["initial_time"] = times.pop()
    if "obstacles" in map(str.lower, table.header):
        attrs["initial_system"] = '{"blocked_sites": null}'
    return Origin(counts, attrs, len(found) > 1, spins)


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
    by_spin = {"spin", "n", "site"} <= columns.keys()
    for pair in ({"n_plus", "n_minus"}, {"rho", "m"}, {"spin", "n"}):
        if not pair <= columns.keys() or by_spin != ("spin" in pair):
            columns = {name: k for name, k in columns.items() if name not in pair}
    # Without sites the rows are in order, but an unknown column could be the sites.
    known = len(columns) == sum(map(bool, table.header))
    ordered = "site" in columns or (known and "lane" not in columns)
    if not (columns.keys() & {"n_plus", "rho", "n"} and ordered):
        raise ValueError(f"{table.path} needs {_WANTED}, got {', '.join(table.header):.200}")
    return columns


def _last_frames(table: Table, columns: dict[str, int]) -> tuple[dict[int, Frame], int]:
    """Each replica's latest frame, and the number of rows that earlier frames have."""
    frames: dict[int, Frame] = {}
    rows_at: Counter[tuple[int, float]] = Counter()

    def index(name: str, default: int, most: int = MOST_SITES) -> int:
        return table.whole(cells, columns[name], name, 0, most) if name in columns else default

    for count, cells in enumerate(table, 1):
        replica, time = index("replica", 0, MOST_PARTICLES), 0.0
        if "time" in columns:
            if (given := number(cells[columns["time"]])) is None:
                place = table.place(columns["time"], "time")
                raise ValueError(f"{place} must be a number, got {cells[columns['time']]!r:.40}")
            time = given
        if replica not in frames or time > frames[replica][0]:
            frames[replica] = time, array("q")
        rows_at[replica, time] += 1
        latest, found = frames[replica]
        if time == latest:
            place_of_row = table.row, index("lane", 0), index("site", len(found) // _KEPT)
            found.extend((*place_of_row, *_row_counts(table, cells, columns)))
        if len(found) > _KEPT * MOST_SITES:
            raise ValueError(f"{table.path} has over {MOST_SITES:,} sites, the most for a table.")
        if count % 2**20 == 0:
            size = sum(24 * len(each) + 300 for _, each in frames.values()) + 200 * len(rows_at)
            checks.fits_in_memory(size, f"Reading {table.path}", "Export fewer replicas or frames.")
    earlier = [rows for (k, time), rows in rows_at.items() if time < frames[k][0]] or [0]
    # Legs whose times follow on may share a frame, which then has twice the rows.
    return frames, min(earlier[-2:]) if time == latest else max(earlier)


def _row_counts(table: Table, cells: list[str], columns: dict[str, int]) -> list[int]:
    def cell(name: str, signed: bool = False) -> int:
        return table.whole(cells, columns[name], name, -MOST_PARTICLES * signed, MOST_PARTICLES)

    if "spin" in columns:
        return [cell("spin", signed=True), cell("n")]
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


def _placed(
    path: Path,
    rows: NDArray[Any],
    replicas: NDArray[Any],
    layers: NDArray[Any] | None,
    axes: dict[str, NDArray[Any]],
    values: NDArray[Any],
    sizes: dict[str, int],
) -> NDArray[Any]:
    """The rows' `values` over (replica, spin) and the `axes`, which hold the place of each row.

    A row has a value for each spin, or else one for the spin of this number in `layers`.
    """
    along = [_along(path, rows, k, each, sizes.get(_AXES[k])) for k, each in axes.items()]
    places, lengths = zip(*along, strict=True)
    spins = 0 * replicas if layers is None else layers
    shape, size = (int(replicas.max()) + 1, int(spins.max()) + 1, *lengths), math.prod(lengths)
    way_out = "Lower `sites`" + " or `width`" * ("lane" in axes) + "."
    checks.fits_in_memory(48 * math.prod(shape), f"{path}, with {size:,} sites,", way_out)
    flat = np.ravel_multi_index((replicas, spins, *places), shape)
    order = np.argsort(flat, kind="stable")
    for k in np.flatnonzero(np.diff(flat[order]) == 0)[:1]:
        first, second = rows[order[k : k + 2]]
        where = ", ".join(f"{name} {each[order[k]]}" for name, each in axes.items())
        raise ValueError(f"{path}, rows {first} and {second} both have {where}.")
    if (listed := np.bincount(replicas).min()) < size * shape[1]:
        listed //= shape[1]
        lanes = f" in lanes 0 to {lengths[0] - 1:,}" if "lane" in axes else ""
        warnings.warn(
            f"{path} lists {listed:,} of the sites 0 to {lengths[-1] - 1:,}{lanes}. "
            "The others are empty.",
            stacklevel=4,
        )
    values = narrow(values)
    counts = np.zeros((shape[0], shape[1], len(values), size), values.dtype)
    counts[replicas, spins, :, flat % size] = values.T
    return counts.reshape(shape[0], -1, *(lengths[1:] if lengths[:-1] == (1,) else lengths))


def _along(
    path: Path, rows: NDArray[Any], name: str, places: NDArray[Any], length: int | None
) -> tuple[NDArray[Any], int]:
    """The rows' lanes or sites as counted from 0, and how many there are."""
    last, size = int(places.max()), _AXES[name]
    if places.min() == 1 and last == len(np.unique(places)) == (length or last):
        return places - 1, last
    if length and last >= length:
        raise ValueError(
            f"{path}, row {rows[places.argmax()]} has {name} {last}, but with {size} = {length} "
            f"the last is {length - 1}. Raise `{size}`."
        )
    return places, length or last + 1
