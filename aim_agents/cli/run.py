"""`aim-agents run` and `aim-agents resume`."""

import atexit
import gc
import json
import textwrap
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import aim_agents as aim
from aim_agents.cli import options
from aim_agents.cli.options import option

_Plot = Annotated[Path | None, option("Save a picture of the run.", "Output", metavar="FILE")]
_MOST_LOG_FRAMES = 10**6
_LABELS = {"magnetization": "|magnetization|", "aster_fraction": "aster fraction"}
_Checkpoint = Annotated[float, option("The time between a store's checkpoints.", "Output")]


def run(
    sites: options.Sites = 1000,
    density: options.Density = 10,
    beta: options.Beta = None,
    D: options.Diffusion = 0.5,
    epsilon: options.Epsilon = 0.7,
    rule: options.Rule = "Exponential",
    fields: options.Fields = None,
    width: options.Width = 1,
    D_across: options.Across = None,
    walls: options.Walls = "none",
    obstacles: options.Obstacles = None,
    until: Annotated[float, option("The time at which to stop.", "Run")] = 5000,
    every: Annotated[
        float | None, option("The time between frames.", "Run", show_default="until/500")
    ] = None,
    log_frames: Annotated[
        int | None,
        option(
            "So many frames, evenly spaced in log t up to --until, in place of --every. The first "
            "is at t = 1, or at until/100 if that is earlier.",
            "Run",
        ),
    ] = None,
    initial: Annotated[
        str,
        option(
            "A state's name, such as ordered, even, flock, band or asters: an unknown one lists "
            "all. Or a store or a CSV file, which then sets size, density and replicas.",
            "Run",
        ),
    ] = "disordered",
    seed: options.Seed = None,
    replicas: Annotated[int | None, option("The number of independent runs.", "Run")] = None,
    backend: Annotated[str, option("fast (numba) or agents (Mesa).", "Run")] = "fast",
    method: options.Method = "thinning",
    model: options.Model = None,
    workers: options.Workers = None,
    record: Annotated[
        list[str] | None,
        option(
            "Keep only this variable, such as rho, magnetization, displacement or flips, or your "
            "function of rho and m as my_functions.py:name. Repeat it for more.",
            "Output",
        ),
    ] = None,
    tagged: Annotated[int | None, option("The number of particles to follow.", "Output")] = None,
    plot: _Plot = None,
    out: Annotated[
        Path | None, option("Stream the frames to a Zarr store.", "Output", metavar="STORE")
    ] = None,
    checkpoint_seconds: _Checkpoint = 60,
    overwrite: Annotated[
        bool, option("Replace the store if it exists.", "Output", "--overwrite")
    ] = False,
    *,
    context: typer.Context,
) -> None:
    """Simulate. With no flags: a flock of 10,000 particles on a ring, that forms and reverses."""
    from aim_agents.tables import start_files

    start: Any = initial
    sizes = {"sites": sites, "width": width, "density": density}
    # A flag that the user gave is checked against the files. Else they decide.
    mask, given = options.mask_and_sizes(context, obstacles)
    if start_files.is_path(initial):
        start = start_files.read(initial, given.get("sites"), given.get("width")).for_command(
            replicas
        )
        sizes = start.sizes(mask)
        if not options.is_given(context, "walls"):
            start.note_walls("add --walls {}")
        if mask is None:
            start.note_obstacles("add --obstacles with their picture or store")
    sites, width, density = (sizes | given).values()
    system = options.make_system(
        sites, density, D, epsilon, rule, beta, fields, width, D_across, walls, mask
    )
    frames: dict[str, Any] = {
        "until": until,
        "every": (until / 500 or None) if every is None else every,
    }
    if log_frames is not None:
        if every is not None:
            raise ValueError("Give --every or --log-frames, not both.")
        frames = {"times": _log_times(0, until, log_frames)}
    if plot:
        options.check_picture_path(plot)
    if ":" not in "".join([rule, *(record or ())]) and model is None:
        # Taking the libraries apart at exit costs a fifth of a short run. Users' code may need
        # it, to close its files.
        atexit.register(gc.freeze)
    began = time.monotonic()
    result = aim.simulate(
        system,
        **frames,
        seed=seed,
        replicas=replicas,
        backend=backend,
        method=method,
        model=options.load_model(model),
        initial=start,
        record=_recorded(record),
        tagged=tagged,
        workers=workers,
        store=out,
        checkpoint_seconds=checkpoint_seconds,
        overwrite=overwrite,
    )
    _finish(result, began, out, plot)


def resume(
    store: Annotated[Path, typer.Argument(help="The store of the run.")],
    until: Annotated[float | None, option("A later time to extend the run to.", "Run")] = None,
    log_frames: Annotated[
        int | None, option("Add so many frames, evenly spaced in log t up to --until.", "Run")
    ] = None,
    record: Annotated[
        list[str] | None,
        option("Each of your functions that the run records: my_functions.py:name.", "Run"),
    ] = None,
    rule: Annotated[
        str | None, option("The run's rule, if it is your own: my_rules.py:MyRule.", "Run")
    ] = None,
    model: options.Model = None,
    workers: options.Workers = None,
    plot: _Plot = None,
    checkpoint_seconds: Annotated[
        float | None, option("The time between checkpoints.", "Output", show_default="the run's")
    ] = None,
    salvage: Annotated[
        bool, option("Discard the frames from the first damage on, and go on.", "Run", "--salvage")
    ] = False,
) -> None:
    """Continue a stored run from its last checkpoint, or extend a finished one."""
    from aim_agents import rulebook

    if plot:
        options.check_picture_path(plot)
    began = time.monotonic()
    times = None
    if log_frames is not None:
        if until is None:
            raise ValueError("--log-frames needs --until, the time of the last frame to add.")
        end = aim.load(store, salvage=salvage).attrs.get("until", 0)
        times = None if until == end else _log_times(end, until, log_frames)
    result = aim.resume(
        store,
        until if times is None else None,
        times=times,
        record=_recorded(record),
        rule=rulebook.find(rule) if rule else None,
        model=options.load_model(model),
        workers=workers,
        checkpoint_seconds=checkpoint_seconds,
        salvage=salvage,
    )
    _finish(result, began, store, plot)


def _log_times(after: float, until: float, frames: int) -> Any:
    import numpy as np

    from aim_agents import checks

    checks.real("--log-frames", frames, 1, _MOST_LOG_FRAMES)
    if checks.positive("--until", until) < after:
        raise ValueError(f"--until must be at least {after:g}, where the run ends, got {until:g}")
    first = after or min(1, until / 100)
    return np.geomspace(until, first, frames + bool(after))[:frames][::-1]


def _recorded(words: list[str] | None) -> list[Any] | None:
    from aim_agents import rulebook

    return [rulebook.to_record(word) for word in words] if words else None


def _finish(result: Any, began: float, store: Path | None, plot: Path | None) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from aim_agents.lattice import spelling

    seconds, attrs, last = time.monotonic() - began, result.attrs, result.isel(time=-1)
    of_rule = json.loads(attrs["rule_fields"])
    width, walls = (
        attrs.get(spelling(k, of_rule), v) for k, v in (("width", 1), ("walls", "none"))
    )
    rows = {
        "system": f"{attrs['particles']:,} particles on {attrs['sites']:,}"
        + (f" × {width:,}" if width > 1 else "")
        + f" sites, D = {attrs['D']:g}, ε = {attrs['epsilon']:g}"
        + (f", walls: {walls}" if walls != "none" else "")
        + (f", {attrs['blocked_sites']:,} obstacles" if "blocked_sites" in attrs else ""),
        "rule": f"{attrs['rule']} {textwrap.shorten(attrs['rule_fields'], 200)}",
        "run": f"{result.sizes['time']:,} frames to t = {float(last['time']):g}, "
        f"{attrs['backend']} back end, {seconds:.1f} s",
    }
    over = f", mean of {attrs['replicas']:,} replicas" if "replicas" in attrs else ""
    for name, values in last.data_vars.items():
        if set(values.dims) <= {"replica"}:
            mean = (abs(values) if name == "magnetization" else values).values.mean()
            # The space keeps a user's function named `seed` apart from the row of that name.
            rows[_LABELS.get(name, f"{name} ")] = f"{mean:.3f} at the end{over}"
    if store:
        rows["store"] = str(store)
    if plot:
        options.save_overview(result, plot)
        rows["picture"] = str(plot)
    rows["seed"] = str(attrs["seed"])
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for label, text in rows.items():
        table.add_row(Text(label), Text(text))
    Console().print(table)
