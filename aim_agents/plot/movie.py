"""The moving profile, or the moving maps of a plane, as a GIF."""

import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from aim_agents import checks
from aim_agents.analysis.runs import CheckedRun, evenly_spaced
from aim_agents.plot import maps, spin_colours
from aim_agents.plot.panels import profile
from aim_agents.plot.selection import coarsened, narrowed, one_replica, profiles_in

_MOST_FRAMES, _MOST_COLUMNS = 2000, 2000
_SAMPLES = 5  # frames that set the colours of the maps


def movie(
    run: xr.Dataset,
    file: str | os.PathLike[str],
    *,
    replica: int = 0,
    frames: int = 200,
    fps: float = 20,
) -> Path:
    """Save ρ and m along the ring as an animated GIF, on axes that stay fixed.

    The axes fit at least nine pictures in ten, so that a brief tall peak does not hide the rest.
    A plane is shown as in `snapshot`; for its profile, pass `run.mean("lane")`. Each frame lasts as
    long as the next, so log-spaced frames play on a logarithmic clock.

    Args:
        run: A run that recorded `rho` or `m`. A long ring is averaged to 2000 columns.
        file: Where to save it. A file that is there is replaced, as by `savefig`.
        replica: The replica to draw.
        frames: The most pictures to make, up to 2000. A longer run is thinned evenly.
        fps: The pictures in a second, up to 50.
    """
    names = profiles_in(run)
    one = one_replica(run, names, replica)
    frames = checks.whole("frames", checks.real("frames", frames, 1, _MOST_FRAMES))
    fps, file = checks.real("fps", fps, 0.1, 50), Path(file).expanduser()
    if file.suffix.lower() != ".gif":
        raise ValueError(f"file must end in .gif, got {file}")
    if "time" not in run.dims:
        raise ValueError("A movie needs a run over time, got a single frame.")
    step = math.ceil(one.times.size / frames)
    shown = one.cut(slice((one.times.size - 1) % step, None, step))
    flat = "lane" not in run.dims
    pictures = _pictures(_narrowed(shown, names), names) if flat else _maps(shown, names)
    # A GIF counts in hundredths of a second, so two delays are mixed to give the rate.
    delays = np.diff(10 * np.rint(np.arange(shown.times.size + 1) * 100 / fps)).tolist()
    options: dict[str, Any] = {"duration": delays if delays[1:] else delays[0], "loop": 0}
    next(pictures).save(file, save_all=True, append_images=pictures, **options)
    return file


def _narrowed(run: CheckedRun, names: list[str]) -> xr.Dataset:
    variables: dict[str, Any] = {}
    for name in names:
        rows = [each for *_, each in spin_colours.each_spin(run)] if name == "n" else [run]
        (sites, *_), values = zip(*(narrowed(k, name, _MOST_COLUMNS) for k in rows), strict=True)
        known = np.array(values)[..., np.isfinite(sites)]
        variables[name] = (
            (("spin", "time", "site"), known) if name == "n" else (("time", "site"), known[0])
        )
    shown = xr.Dataset(variables, {"time": run.times, "site": sites[np.isfinite(sites)]})
    shown = shown.assign_coords(spin=run.source["spin"].variable) if "n" in names else shown
    blocked = coarsened(run.obstacles.min(axis=0), run.sites, _MOST_COLUMNS) > 0
    shown = shown.assign_coords(obstacles=("site", blocked[np.isfinite(sites)]))
    return shown.dropna("time", how="all")


def _reach(peaks: np.ndarray) -> float:
    return float(min(peaks.max(), 1.3 * np.percentile(peaks, 90)))


def _pictures(run: xr.Dataset, names: list[str]) -> Iterator[Image.Image]:
    figure = Figure(figsize=(7.2, 3.6), dpi=100, layout="constrained")
    ax = profile(run, ax=figure.add_subplot())
    curves = np.concatenate([run[name].values.reshape(-1, *run[name].shape[-2:]) for name in names])
    values = np.nan_to_num(np.hstack(list(curves)))
    low, high = -_reach(-values.min(axis=1, initial=0)), _reach(values.max(axis=1, initial=1))
    ax.set_ylim(low - 0.04 * (high - low), high + 0.14 * (high - low))
    ax.legend(loc="upper right", ncols=2, fontsize="small", frameon=False)

    def update(row: int) -> None:
        for line, curve in zip(ax.lines, curves, strict=True):
            line.set_ydata(curve[row])

    return _animated(figure, list(ax.lines), update, run["time"].values)


def _maps(run: CheckedRun, names: list[str]) -> Iterator[Image.Image]:
    """Frames are read one by one, as a large plane's would not fit together."""
    aspect = run.lanes.size / run.sites.size
    if aspect < 0.5:
        shape, size = (len(names), 1), (7.2, max(1.6, 0.8 + 5.8 * aspect) * len(names))
    else:
        shape, size = (1, len(names)), (4.8 * len(names), 0.9 + 3.5 * min(1, aspect))
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    some, replacers = np.linspace(0, run.times.size - 1, _SAMPLES).astype(int), []
    for ax, name in zip(figure.subplots(*shape, squeeze=False).flat, names, strict=True):
        sample = [maps.pixels(run.cut(slice(k, k + 1)), name) for k in some]
        replacers.append(maps.draw(ax, run, name, sample[-1], np.concatenate(sample, axis=-1)))
    images = [image for ax in figure.axes for image in ax.images]

    def update(row: int) -> None:
        for replace, name in zip(replacers, names, strict=True):
            replace(maps.pixels(run.cut(slice(row, row + 1)), name))

    spines = [spine for ax in figure.axes for spine in ax.spines.values()]
    return _animated(figure, images + spines, update, run.times)


def _animated(
    figure: Figure, artists: list[Any], update: Callable[[int], None], times: np.ndarray
) -> Iterator[Image.Image]:
    """The axes are drawn once, and only the artists and the title for each picture."""
    canvas, title = FigureCanvasAgg(figure), figure.axes[0].set_title("t = 0")
    canvas.draw()
    figure.set_layout_engine("none")

    def picture() -> Image.Image:
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    palette = picture().quantize(255, Image.Quantize.MAXCOVERAGE)
    for artist in artists:
        artist.set_visible(False)
    title.set_text("")
    canvas.draw()
    background, digits = canvas.copy_from_bbox(figure.bbox), 10 if evenly_spaced(times) else 6
    for row, time in enumerate(times):
        canvas.restore_region(background)
        update(row)
        title.set_text(f"t = {time:.{digits}g}")
        for artist in (*artists, title):
            artist.set_visible(True)
            figure.draw_artist(artist)
        yield picture().quantize(palette=palette, dither=Image.Dither.NONE)
