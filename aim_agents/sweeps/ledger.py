"""What a sweep has, what it lacks and what failed."""

import itertools
import math
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import xarray as xr

from aim_agents.storage import blocks, space, sweep_store
from aim_agents.storage.sweep_store import Manifest, SweepWriter
from aim_agents.sweeps.job import Outcome, Piece
from aim_agents.sweeps.measures import Layout

_PIECE_SECONDS = 1.0  # replicas are bundled up to this, and a kill loses no more than a piece
_PIECES_PER_CORE = 8  # enough for the cores to end at about the same time
_FILE_BYTES = 4096  # the least that a file takes on most disks
_LONG = 30.0  # seconds. A sweep with more than this to do tells of its first failure at once.


class Ledger:
    """Collects outcomes, in memory and in the store if there is one."""

    def __init__(self, asked: Manifest, writer: SweepWriter | None) -> None:
        self._asked, self._writer, self._layout = asked, writer, Layout(asked.axes)
        self._blocks = sweep_store.read_results(writer.path, asked.points) if writer else {}
        self._failures: dict[str, str] = {}
        self._long = False
        self._files = self._unsized = 0  # to write, and the replicas whose size is still unknown
        for block in itertools.chain(*self._blocks.values()):
            self._layout.admit(block)

    def pieces(self, seconds: dict[str, float], cores: int) -> list[Piece]:
        """The work that is left, the dearest points first. `seconds` is for one replica."""
        gaps = [(key, gap) for key in self._asked.points for gap in self._gaps(key)]
        total = sum(seconds[key] * len(gap) for key, gap in gaps)
        self._long = total / cores > _LONG
        aim, pieces = min(_PIECE_SECONDS, total / cores / _PIECES_PER_CORE), []
        for key, gap in sorted(gaps, key=lambda each: -seconds[each[0]]):
            seed, parameters = self._asked.points[key]
            point = {name: parameters[name] for name in self._asked.axes}
            size = max(1, math.floor(aim / seconds[key]))
            for replicas in (gap[k : k + size] for k in range(0, len(gap), size)):
                pieces.append(Piece(key, point, seed, replicas, seconds[key] * len(replicas)))
            if self._writer:
                self._writer.set_failure(key, "")
        self._files, self._unsized = len(pieces), sum(len(gap) for _, gap in gaps)
        self._check_space(replica_bytes=8)
        return pieces

    def _check_space(self, replica_bytes: float) -> None:
        size = max(self._unsized * replica_bytes, self._files * _FILE_BYTES)
        way_out = "Make `measure` return less, lower `replicas`"
        if self._writer and size and space.warn_if_short(self._writer.path, size, way_out):
            self._files = self._unsized = 0

    def _gaps(self, key: str) -> Iterator[range]:
        done = [k for block in self._blocks.get(key, ()) for k in block.labels["replica"].tolist()]
        edges = [-1, *sorted(k for k in done if k < self._asked.replicas), self._asked.replicas]
        return (range(a + 1, b) for a, b in itertools.pairwise(edges) if b > a + 1)

    def keep(self, piece: Piece, outcome: Outcome) -> None:
        """Take in what came of a piece."""
        if outcome.block is not None:
            try:
                self._layout.admit(outcome.block)
            except ValueError as error:
                outcome.fail(error)
            else:
                self._blocks.setdefault(piece.key, []).append(outcome.block)
                size = sum(values.nbytes for _, values in outcome.block.variables.values())
                self._check_space(size / len(outcome.block.labels["replica"]))
                self._files = self._unsized = 0
                if self._writer:
                    self._writer.add(piece.key, outcome.block)
        if outcome.failure and piece.key not in self._failures:
            if self._long and not self._failures:
                print(f"{self._name(piece.key)} failed: {outcome.failure}", file=sys.stderr)
            self._failures[piece.key] = outcome.failure
            if self._writer:
                self._writer.set_failure(piece.key, outcome.failure)

    def result(self) -> xr.Dataset:
        """The Dataset, after a warning if points failed. If nothing else came, that is an error."""
        asked, failed = self._asked, [key for key in self._asked.points if key in self._failures]
        lines = [f"{self._name(key)}: {self._failures[key]}" for key in failed[:5]]
        if failed and not self._blocks:
            raise ValueError(f"Every point of the sweep failed. At {lines[0]}")
        if failed:
            warnings.warn(
                f"{len(failed):,} of {len(asked.points):,} points failed, and their missing "
                'replicas are NaN. The variable "failure" has every reason.\n  '
                + "\n  ".join(lines),
                stacklevel=3,
            )
        result = blocks.dataset(
            asked.axes, asked.points, asked.replicas, self._blocks, self._failures, asked.attrs
        )
        if partial := _partly_measured(result):
            warnings.warn(
                f"At some points, measure gave a number for {partial[0]!r} in some replicas and "
                f"NaN in others. {partial[0]}_mean leaves those out, which may bias it.",
                stacklevel=3,
            )
        if slashed := [name for name in result.variables if "/" in str(name)]:
            warnings.warn(
                f"measure gave the name {slashed[0]!r}, and netCDF allows no / in a name. "
                "Choose another, or rename it in the result before to_netcdf.",
                stacklevel=3,
            )
        return result

    def _name(self, key: str) -> str:
        parameters = self._asked.points[key].parameters
        return ", ".join(f"{name}={parameters[name]}" for name in self._asked.axes)


def _partly_measured(result: xr.Dataset) -> list[str]:
    """The variables for which only some of a point's finished replicas gave any number."""
    done, names = result["done"].values, []
    for name, variable in result.data_vars.items():
        if "replica" in variable.dims:
            within = tuple(range(done.ndim + 1, variable.ndim))
            count = (~np.isnan(variable.values)).any(axis=within).sum(axis=-1)
            names += [str(name)] * bool(((count > 0) & (count < done)).any())
    return names
