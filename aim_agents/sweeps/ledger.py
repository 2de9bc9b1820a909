"""What a sweep has, what it lacks and what failed."""

import itertools
import math
import sys
import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from aim_agents.storage import space, sweep_result, sweep_store
from aim_agents.storage.blocks import Layout
from aim_agents.storage.manifest import Manifest
from aim_agents.storage.sweep_store import SweepWriter
from aim_agents.sweeps.job import Outcome, Piece

_PIECE_SECONDS = 1.0  # replicas are bundled up to this, and a kill loses no more than a piece
_PIECES_PER_CORE = 8  # enough for the cores to end at about the same time
_FILE_BYTES = 4096  # the least that a file takes on most disks
_LONG = 30.0  # seconds. A sweep with more than this to do tells of its first failure at once.


class Ledger:
    """Collects outcomes, in memory and in the store if there is one."""

    def __init__(self, asked: Manifest, writer: SweepWriter | None, part: tuple[int, int]) -> None:
        self._asked, self._writer, self._part, self._layout = (
            asked,
            writer,
            part,
            Layout(asked.axes),
        )
        stored = sweep_store.read_results(writer.path, asked.points) if writer else {}
        self._blocks = {key: self._layout.fitting(each)[0] for key, each in stored.items()}
        self._failures: dict[str, str] = {}
        self._long = False
        self._files = self._unsized = 0  # to write, and the replicas whose size is still unknown

    def pieces(self, seconds: Sequence[float], cores: int) -> list[Piece]:
        """The work that is left, the dearest points first. `seconds` are for a replica of each."""
        points = enumerate(zip(self._asked.points, seconds, strict=True))
        gaps = [(cost, key, gap) for k, (key, cost) in points for gap in self._gaps(k, key)]
        total = sum(cost * len(gap) for cost, _, gap in gaps)
        self._long = total / cores > _LONG
        aim, pieces = min(_PIECE_SECONDS, total / cores / _PIECES_PER_CORE), []
        for cost, key, gap in sorted(gaps, key=lambda each: -each[0]):
            seed, parameters = self._asked.points[key]
            point = {name: parameters[name] for name in self._asked.axes}
            size = len(gap) if self._asked.is_pooled else max(1, math.floor(aim / cost))
            for replicas in (gap[k : k + size] for k in range(0, len(gap), size)):
                pieces.append(Piece(key, point, seed, replicas, cost * len(replicas)))
            if self._writer:
                self._writer.set_failure(key, "")
        self._files, self._unsized = len(pieces), sum(len(gap) for *_, gap in gaps)
        self._check_space(replica_bytes=8)
        return pieces

    def _check_space(self, replica_bytes: float) -> None:
        size = max(self._unsized * replica_bytes, self._files * _FILE_BYTES)
        way_out = "Make `measure` return less, lower `replicas`"
        if self._writer and size and space.warn_if_short(self._writer.path, size, way_out):
            self._files = self._unsized = 0

    def _gaps(self, number: int, key: str) -> list[range]:
        """The replicas of the point with this number that are still to do, and are this part's."""
        (part, parts), replicas = self._part, self._asked.replicas
        done = {k for block in self._blocks.get(key, ()) for k in block.labels["replica"].tolist()}
        if self._asked.is_pooled:
            return [range(replicas)] * (number % parts == part and replicas not in done)
        mine = range((part - number * replicas) % parts, replicas, parts)
        edges = [-1, *sorted(mine.index(k) for k in done if k in mine), len(mine)]
        return [mine[a + 1 : b] for a, b in itertools.pairwise(edges) if b > a + 1]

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

    @property
    def has_only_none(self) -> bool:
        """Whether there are results, and the measure returned None for all of them."""
        found = [block.variables for blocks in self._blocks.values() for block in blocks]
        return bool(found) and not any(found)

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
        result = sweep_result.dataset(asked, self._blocks, self._failures)
        if partial := not asked.is_pooled and _partly_measured(result):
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
        if "replica" in variable.dims and variable.dtype.kind == "f":
            within = tuple(range(done.ndim + 1, variable.ndim))
            count = (~np.isnan(variable.values)).any(axis=within).sum(axis=-1)
            names += [str(name)] * bool(((count > 0) & (count < done)).any())
    return names
