"""The moving profile, as a GIF."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from aim_agents import observables
from aim_agents.analysis.runs import Run
from aim_agents.groundwork import checks
from aim_agents.plot.panels import profile
from aim_agents.plot.selection import narrowed, one_replica, recorded

_MOST_FRAMES, _MOST_COLUMNS = 2000, 2000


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

    Args:
        run: A run that recorded `rho` or `m`. A long ring is averaged to 2000 columns.
        file: Where to save it. A file that is there is replaced, as by `savefig`.
        replica: The replica to draw.
        frames: The most pictures to make, up to 2000. A longer run is thinned evenly.
        fps: The pictures in a second, up to 50.
    """
    names = recorded(run, observables.PROFILES)
    one = one_replica(run, names, replica)
    frames = checks.whole("frames", checks.real("frames", frames, 1, _MOST_FRAMES))
    fps, file = checks.real("fps", fps, 0.1, 50), Path(file).expanduser()
    if file.suffix.lower() != ".gif":
        raise ValueError(f"file must end in .gif, got {file}")
    if "time" not in run.dims:
        raise ValueError("A movie needs a run over time, got a single frame.")
    step = math.ceil(one.times.size / frames)
    shown = one.cut(slice((one.times.size - 1) % step, None, step))
    pictures = _pictures(_narrowed(shown, names), names)
    next(pictures).save(file, save_all=True, append_images=pictures, duration=1000 / fps, loop=0)
    return file


def _narrowed(run: Run, names: list[str]) -> xr.Dataset:
    variables = {}
    for name in names:
        sites, values = narrowed(run, name, _MOST_COLUMNS)
        variables[name] = ("time", "site"), values[:, np.isfinite(sites)]
    shown = xr.Dataset(variables, {"time": run.times, "site": sites[np.isfinite(sites)]})
    return shown.dropna("time", how="all")


def _reach(peaks: np.ndarray) -> float:
    return float(min(peaks.max(), 1.3 * np.percentile(peaks, 90)))


def _pictures(run: xr.Dataset, names: list[str]) -> Iterator[Image.Image]:
    """The axes are drawn once, and only the curves and the title for each picture."""
    figure = Figure(figsize=(7.2, 3.6), dpi=100, layout="constrained")
    canvas, ax = FigureCanvasAgg(figure), profile(run, ax=figure.add_subplot())
    values = np.nan_to_num(np.concatenate([run[name].values for name in names], axis=1))
    low, high = -_reach(-values.min(axis=1, initial=0)), _reach(values.max(axis=1, initial=1))
    ax.set_ylim(low - 0.04 * (high - low), high + 0.14 * (high - low))
    ax.legend(loc="upper right", ncols=2, fontsize="small", frameon=False)
    canvas.draw()
    figure.set_layout_engine("none")

    def picture() -> Image.Image:
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    palette = picture().quantize(128, Image.Quantize.MAXCOVERAGE)
    for line in ax.lines:
        line.set_visible(False)
    ax.title.set_text("")
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for row, time in enumerate(run["time"].values):
        canvas.restore_region(background)
        for line, name in zip(ax.lines, names, strict=True):
            line.set(ydata=run[name].values[row], visible=True)
            ax.draw_artist(line)
        ax.title.set_text(f"t = {time:.10g}")
        ax.draw_artist(ax.title)
        yield picture().quantize(palette=palette, dither=Image.Dither.NONE)
