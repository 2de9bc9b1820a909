"""Mean profiles of flocks of the same age, aligned on their rear edge (the paper's Appendix A)."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from aim_agents import checks
from aim_agents.analysis.error_bars import widening
from aim_agents.analysis.gate import SERIES, population, require_even
from aim_agents.analysis.parameters import drift
from aim_agents.analysis.reversal_times import THRESHOLD, ReversalFinder, admit_series, plateau_of
from aim_agents.analysis.runs import CheckedRun
from aim_agents.analysis.survival import Floats

_BATCHES = 20
_FEWEST_FRAMES = 200  # to take the plateau of a stream from


def flock_profiles(
    run: xr.Dataset | Iterable[xr.Dataset],
    ages: ArrayLike,
    *,
    plateau: float | None = None,
    intruder: float = 30,
    smoothing: float = 0,
) -> xr.Dataset:
    """⟨ρ(x)⟩ and ⟨m(x)⟩ of flocks at these times after their last reversal.

    Each flock gives the frame nearest to each age. It is mirrored if it moves left, and shifted so
    that its rear edge is at x = 0, by the procedure of the paper's Appendix A. A run with no flock
    gives a warning, and profiles of NaN.
    On a strip, ρ and m are means over the lanes. Walls at the lanes' ends are refused.

    Args:
        run: A run with `rho`, `m` and `magnetization`, or its pieces from `aim.stream`.
        ages: Increasing times since the last reversal.
        plateau: m̃₀, as in `reversals`. By default a stream takes it from its first 200 frames or
            more, which may then give no profiles.
        intruder: A frame is left out if a site's m is this large against the flock, or its densest
            site is against it: the next reversal is then under way. Raise it if the gas has
            such sites.
        smoothing: Seek the rear edge in m blurred over this many sites. A thin liquid needs a few,
            as a site with m < 0 inside it passes for the edge. The profiles are never blurred.

    Returns:
        `rho`, `m` and `rho_error` over (`age`, `x`), and the number of `flocks` at each age. The
        flocks are dealt into 20 batches: `examples` is the ρ of one flock from each, and the
        `batch_` variables are their sums, from which `flock_shape` gets its errors.
    """
    ages, intruder = _checked_ages(ages), checks.positive("intruder", intruder)
    if plateau is not None:
        plateau = checks.positive("plateau", plateau)
    pieces = _pieces(run)
    first = next(pieces)
    smoothing = checks.real("smoothing", smoothing, high=first.sites.size)
    sums = _Sums(ages, first, intruder, smoothing)
    pieces, before, doubt = itertools.chain([first], pieces), None, ""
    if plateau is None:
        plateau, doubt, before, pieces = _warm_up(pieces)
    if doubt:
        warnings.warn(f"No flock, so no profiles: {doubt}.", stacklevel=2)
    tracks = [_Track(ReversalFinder(THRESHOLD * plateau), k) for k in range(first.count)]
    if before is not None:
        for track, values in zip(tracks, before.read("magnetization"), strict=True):
            track.watch.feed(before.times, values)
    for block in (block for piece in pieces for block in piece.pieces()):
        values = (block.read(name) for name in ("magnetization", "rho", "m"))
        for track, *own in zip(tracks, *values, strict=True):
            sums.add(track, block.times, *own)
    return sums.dataset().assign_attrs(first.attrs, plateau=plateau)


def _rear_edge(rho: Floats, m: Floats) -> int:
    """The site of the rear edge of a flock that moves right.

    From the densest site, go back ℓ sites to the first with m < 0. From there, go forward to the
    first site with m over a quarter of the mean m within ℓ of the densest.
    """
    top, sites = int(rho.argmax()), rho.size
    behind = np.append(m[(top - np.arange(sites)) % sites], -1)
    reach = int(np.argmax(behind < 0))
    around = m[(top + np.arange(-reach, reach + 1)) % sites]
    return (top - reach + int(np.argmax(around > around.mean() / 4))) % sites


@dataclass
class _Track:
    """What is carried from one block of a replica's frames to the next."""

    watch: ReversalFinder
    batch: int  # that its flock goes into
    centre: float = 0.0  # of mass, counting the laps
    born: float = math.nan
    last: tuple[int, float, float] | None = None  # the age's index, the time and the rear edge


class _Sums:
    """Aligned profiles, added up by batch and age."""

    def __init__(self, ages: Floats, run: CheckedRun, intruder: float, smoothing: float) -> None:
        self.ages, self.intruder, self.smoothing = ages, intruder, smoothing
        self.sites = sites = run.sites.size
        self.speed = drift(run.attrs)
        checks.fits_in_memory(
            28 * _BATCHES * ages.size * sites,
            f"Averaging {ages.size:,} ages on {sites:,} sites",
            "Ask for fewer `ages`.",
        )
        self.profiles = np.zeros((2, _BATCHES, ages.size, sites))
        self.examples = np.full((_BATCHES, ages.size, sites), np.nan, np.float32)
        self.squares = np.zeros((ages.size, sites))
        self.flocks, self.replicas = np.zeros((_BATCHES, ages.size), int), run.count
        self.travel, self.elapsed = np.zeros((2, _BATCHES, ages.size))
        self.x = np.arange(sites) - sites // 10

    def add(self, track: _Track, times: Floats, total: Floats, rho: Floats, m: Floats) -> None:
        steps = np.diff(times, prepend=track.watch.time)
        _, sign, born = track.watch.feed(times, total)
        angle = 2 * np.pi * np.arange(self.sites) / self.sites
        # Not a matrix product, whose own threads would compete with those of a running stream.
        sine, cosine = (np.einsum("ts,s", rho, wave(angle)) for wave in (np.sin, np.cos))
        turns = np.arctan2(sine, cosine) / (2 * np.pi)
        centres = np.unwrap(np.append(track.centre, turns * self.sites), period=self.sites)[1:]
        track.centre = centres[-1]
        # An age under half a step takes the flock's first frame, as the one before is not its own.
        youngest = np.where(times - steps < born, -1, times - born - steps / 2)
        low, high = np.searchsorted(self.ages, [youngest, times - born + steps / 2])
        for k in np.flatnonzero((high > low) & np.isfinite(born + steps)):
            way = int(sign[k])
            density, along = rho[k, ::way].astype(float), way * m[k, ::way].astype(float)
            if along.min() <= -self.intruder or along[density.argmax()] <= 0:
                continue
            if born[k] != track.born:
                track.born, track.last = born[k], None
                track.batch = (track.batch + self.replicas) % _BATCHES
            blurred = scipy.ndimage.gaussian_filter(along, self.smoothing, mode="wrap")
            edge = _rear_edge(density, blurred)
            centre = centres[k] if way > 0 else self.sites - 1 - centres[k]
            place = edge + self.sites * round((centre - edge) / self.sites)
            aligned = np.stack([density, along])[:, (edge + self.x) % self.sites]
            for age in range(low[k], high[k]):
                self.profiles[:, track.batch, age] += aligned
                self.examples[track.batch, age] = aligned[0]
                self.squares[age] += aligned[0] ** 2
                self.flocks[track.batch, age] += 1
                if track.last and track.last[0] == age - 1:
                    self.elapsed[track.batch, age] += times[k] - track.last[1]
                    self.travel[track.batch, age] += place - track.last[2]
                # Laps cannot be counted if the flock goes nearly half way round between frames.
                followed = self.speed * steps[k] < 0.4 * self.sites
                track.last = (age, times[k], place) if followed else None

    def dataset(self) -> xr.Dataset:
        flocks = self.flocks.sum(axis=0)
        count = np.where(flocks > 0, flocks, np.nan)[:, None]
        rho, m = self.profiles.sum(axis=1) / count
        spread = np.maximum(self.squares / count - rho**2, 0)
        freedom = np.where(count > 1, count - 1, np.nan)
        variables = {
            "rho": (("age", "x"), rho),
            "m": (("age", "x"), m),
            "rho_error": (("age", "x"), np.sqrt(spread / freedom) * widening(freedom)),
            "flocks": ("age", flocks),
            "examples": (("batch", "age", "x"), self.examples),
            "batch_rho": (("batch", "age", "x"), self.profiles[0]),
            "batch_m": (("batch", "age", "x"), self.profiles[1]),
            "batch_flocks": (("batch", "age"), self.flocks),
            # How far the rear edges went since the age before, and how long they took.
            "batch_travel": (("batch", "age"), self.travel),
            "batch_elapsed": (("batch", "age"), self.elapsed),
            "age_step": ("age", np.diff(self.ages, prepend=0)),
        }
        return xr.Dataset(variables, {"age": self.ages, "x": self.x})


def _checked_ages(ages: ArrayLike) -> Floats:
    values = np.array([checks.real("each of ages", age) for age in np.ravel(ages).tolist()])
    if not values.size or (np.diff(values) <= 0).any():
        raise ValueError(f"ages must be one or more times that increase, got {ages!r:.80}")
    return values


def _pieces(run: xr.Dataset | Iterable[xr.Dataset]) -> Iterator[CheckedRun]:
    """The run's pieces, each one checked. There is at least one."""
    many = isinstance(run, Iterable) and not isinstance(run, xr.Dataset | xr.DataArray | str)
    layout, latest = None, np.empty(0)
    given: Any
    for given in run if many else [run]:
        piece = admit_series(given, "rho", "m")
        own = {dim: given[dim].values.tolist() for dim in piece.copies}, piece.sites.size
        if (layout := layout or own) != own:
            raise ValueError(
                f"All pieces must have the same replicas and sites, got {layout!r:.80} "
                f"and {own!r:.80}"
            )
        times = np.append(latest, piece.times)
        if (np.diff(times) <= 0).any():
            raise ValueError("The pieces of a run must follow one another in time.")
        require_even(times if latest.size else piece.times)
        latest = times[-2:]
        yield piece
    if layout is None:
        raise ValueError("run has no pieces. A stream can be read only once: make a new one.")


def _warm_up(
    pieces: Iterator[CheckedRun],
) -> tuple[float, str, CheckedRun | None, Iterator[CheckedRun]]:
    """Read until there is a flock: m̃₀, any doubt, the series so far, and the pieces left."""
    earlier: list[xr.Dataset] = []
    frames, due = 0, _FEWEST_FRAMES
    piece: CheckedRun | None = next(pieces)
    while piece is not None:
        frames += piece.times.size
        following = next(pieces, None)
        if frames >= due or following is None:
            whole = piece
            if earlier:
                series = xr.concat([*earlier, _series(piece)], "time", data_vars="all")
                whole = admit_series(series.assign_attrs(particles=population(piece)[0].min()))
            plateau, doubt = plateau_of(whole)
            if not doubt:
                before = whole.cut(slice(frames - piece.times.size)) if earlier else None
                rest = [piece] if following is None else [piece, following]
                return plateau, "", before, itertools.chain(rest, pieces)
            due = frames + frames // 2
        if following is not None:
            earlier.append(_series(piece))
        piece = following
    return math.nan, doubt, None, iter([])


def _series(piece: CheckedRun) -> xr.Dataset:
    """The order parameters alone, so that the profiles can be freed."""
    values = {name: piece.read(name, gaps=True) for name in SERIES if name in piece.source}
    variables = {name: (("replica", "time"), each) for name, each in values.items()}
    return xr.Dataset(variables, {"time": piece.times})
