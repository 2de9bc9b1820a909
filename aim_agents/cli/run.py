"""`aim-agents run` and `aim-agents resume`."""

import atexit
import gc
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import aim_agents as aim
from aim_agents.cli import options
from aim_agents.cli.options import option

_Plot = Annotated[Path | None, option("Save a picture of the run.", "Output", metavar="FILE")]
_Checkpoint = Annotated[float, option("The time between a store's checkpoints.", "Output")]


def run(
    sites: options.Sites = 1000,
    density: options.Density = 10,
    beta: options.Beta = None,
    D: options.Diffusion = 0.5,
    epsilon: options.Epsilon = 0.7,
    rule: options.Rule = "Exponential",
    fields: options.Fields = None,
    until: Annotated[float, option("The time at which to stop.", "Run")] = 5000,
    every: Annotated[
        float | None, option("The time between frames.", "Run", show_default="until/500")
    ] = None,
    initial: Annotated[
        str,
        option(
            "A state's name, such as ordered, flock or asters: an unknown one lists all. Or a "
            "store or a CSV file, which then sets the density, and the sites unless --sites does.",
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
            "Keep only this variable, such as rho or magnetization. Repeat it for more.", "Output"
        ),
    ] = None,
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
    """Simulate a ring. With no flags: a flock of 10,000 particles that forms and reverses."""
    start: Any = initial
    if initial not in aim.initial.NAMES and (Path(initial).suffix or Path(initial).exists()):
        from aim_agents.tables.counts import read_counts

        # A flag that the user gave is checked against the counts. Else the file decides.
        start = read_counts(initial, sites if _given(context, "sites") else None)
        sites = sites if _given(context, "sites") else start.shape[1]
        density = density if _given(context, "density") else start.sum() / start.shape[1]
    system = options.make_system(sites, density, D, epsilon, rule, beta, fields)
    if plot:
        options.check_picture_path(plot)
    if ":" not in rule and model is None:
        # Taking the libraries apart at exit costs a fifth of a short run. Users' code may need
        # it, to close its files.
        atexit.register(gc.freeze)
    began = time.monotonic()
    result = aim.simulate(
        system,
        until,
        (until / 500 or None) if every is None else every,
        seed=seed,
        replicas=replicas,
        backend=backend,
        method=method,
        model=options.load_model(model),
        initial=start,
        record=record or None,
        workers=workers,
        store=out,
        checkpoint_seconds=checkpoint_seconds,
        overwrite=overwrite,
    )
    _finish(result, began, out, plot)


def resume(
    store: Annotated[Path, typer.Argument(help="The store of the run.")],
    until: Annotated[float | None, option("A later time to extend the run to.", "Run")] = None,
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
    result = aim.resume(
        store,
        until,
        rule=rulebook.find(rule) if rule else None,
        model=options.load_model(model),
        workers=workers,
        checkpoint_seconds=checkpoint_seconds,
        salvage=salvage,
    )
    _finish(result, began, store, plot)


def _given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _finish(result: Any, began: float, store: Path | None, plot: Path | None) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    seconds, attrs, last = time.monotonic() - began, result.attrs, result.isel(time=-1)
    rows = {
        "system": "{particles:,} particles on {sites:,} sites, D = {D:g}, ε = {epsilon:g}".format(
            **attrs
        ),
        "rule": f"{attrs['rule']} {attrs['rule_fields']}",
        "run": f"{result.sizes['time']:,} frames to t = {float(last['time']):g}, "
        f"{attrs['backend']} back end, {seconds:.1f} s",
    }
    for name, label in (("magnetization", "|magnetization|"), ("aster_fraction", "aster fraction")):
        if name in last:
            over = f", mean of {attrs['replicas']:,} replicas" if "replicas" in attrs else ""
            rows[label] = f"{abs(last[name].values).mean():.3f} at the end{over}"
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
        table.add_row(label, Text(text))
    Console().print(table)
