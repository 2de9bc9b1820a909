"""`aim-agents sweep`, `aim-agents export` and `aim-agents plot`."""

import io
import itertools
import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import aim_agents as aim
from aim_agents.cli import options
from aim_agents.cli.options import option

_Store = Annotated[Path, typer.Argument(help="The store of a run or of a sweep.")]
_Overwrite = Annotated[bool, option("Replace the file if it exists.", "Output", "--overwrite")]
_Variables = Annotated[
    list[str] | None,
    option("Only this variable. Repeat it for more.", "Selection", "--variable", metavar="NAME"),
]
_MOST_ROWS_SHOWN, _MOST_VARIABLES_SHOWN = 40, 4


def sweep(
    file: Annotated[Path, typer.Argument(help="A TOML file, such as scenarios/sweep.toml.")],
    out: Annotated[
        Path | None,
        option("The store.", "Output", metavar="STORE", show_default="the file's, or NAME.sweep"),
    ] = None,
    overwrite: Annotated[
        bool, option("Discard the sweep in the store, and start again.", "Output", "--overwrite")
    ] = False,
    workers: options.Workers = None,
    part: Annotated[
        str | None,
        option("Do task K of a job array of N, counting from 0.", "Run", metavar="K/N"),
    ] = None,
    scheduler: Annotated[
        str | None, option("Run on the Dask cluster at this address.", "Run", metavar="ADDRESS")
    ] = None,
) -> None:
    """Run a grid of parameters into a store. Run again, it does only what is missing."""
    from aim_agents.sweeps import toml_file

    arguments = toml_file.read(file)
    if part is not None:
        if not (numbers := re.fullmatch(r"\s*(\d{1,18})\s*/\s*(\d{1,18})\s*", part)):
            raise ValueError(f"--part takes K/N, as in 0/8 to 7/8, got {part!r}")
        arguments["part"] = tuple(map(int, numbers.groups()))
    arguments["store"] = store = out or arguments.get("store") or Path(f"{file.stem}.sweep")
    result = aim.sweep(**arguments, overwrite=overwrite, workers=workers, client=scheduler)
    _show(result)
    if missing := result.attrs.get("missing_replicas"):
        print(
            f"Replicas that are missing: {missing:,}" + ", as far as this part knows" * bool(part)
        )
    print(f"store  {store}\nseed   {result.attrs['seed']}")
    if (result["failure"] != "").any():
        raise typer.Exit(1)


def _show(result: Any) -> None:
    import numpy as np
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from aim_agents.analysis.estimates import Estimate
    from aim_agents.storage.sweep_result import measured

    axes, shape = result["done"].dims, result["done"].shape
    names = [name for name in measured(result) if {*result[name].dims} <= {*axes, "replica"}]
    names = [name for name in names if result.get(f"{name}_mean", result["done"]).dims == axes]
    names = names[:_MOST_VARIABLES_SHOWN]
    table = Table(box=None, pad_edge=False)
    for name in (*axes, *names, "replicas"):
        table.add_column(Text(name), justify="right", overflow="fold")
    for at in itertools.islice(np.ndindex(shape), _MOST_ROWS_SHOWN):
        labels = [result[axis].values[k].item() for axis, k in zip(axes, at, strict=True)]
        cells = [f"{label:g}" if isinstance(label, float) else label for label in labels]
        for name in names:
            if f"{name}_mean" in result:
                cells += [Estimate(*(result[name + k].values[at] for k in ("_mean", "_error")))]
            else:
                cells += [", ".join(sorted({*np.ravel(result[name].values[at])} - {""}))]
        table.add_row(*(Text(str(cell)) for cell in (*cells, result["done"].values[at])))
    Console().print(table)
    if (more := result["done"].size - _MOST_ROWS_SHOWN) > 0:
        print(f"and {more:,} more points: `aim-agents export --summary` lists them all.")


def export(
    store: _Store,
    out: Annotated[
        Path | None,
        option("The CSV file, or - to print.", "Output", metavar="FILE", show_default="NAME.csv"),
    ] = None,
    overwrite: _Overwrite = False,
    variables: _Variables = None,
    time: Annotated[float | None, option("Only the frame nearest to this.", "Selection")] = None,
    last: Annotated[bool, option("Only the last frame.", "Selection", "--last")] = False,
    replica: Annotated[int | None, option("Only this replica.", "Selection")] = None,
    summary: Annotated[
        bool, option("A sweep's means and errors, not its replicas.", "Selection", "--summary")
    ] = False,
    salvage: Annotated[
        bool, option("Of a damaged run, the frames that are whole.", "Selection", "--salvage")
    ] = False,
) -> None:
    """Write a run or a sweep as tidy CSV."""
    from aim_agents.safe_files import new_file
    from aim_agents.tables import tidy

    result = aim.load(store, salvage=salvage)
    table = tidy.table_of(_frame(result, time, last), variables or [], summary)
    if replica is not None:
        if summary:
            raise ValueError("--summary is over all replicas. Leave out --replica.")
        if not 0 <= replica < (count := table.sizes.get("replica", 1)):
            raise ValueError(f"--replica must lie between 0 and {count - 1}, got {replica}")
        table = table.isel(replica=slice(replica, replica + 1), missing_dims="ignore")
    if out == Path("-"):
        if isinstance(sys.stdout, io.TextIOWrapper):  # the same bytes as in a file
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        try:
            tidy.write(table, sys.stdout)
            sys.stdout.flush()
        except BrokenPipeError:  # as under `| head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    out = _outside(store, out, ".csv")
    with (
        new_file(out, overwrite) as draft,
        draft.open("w", encoding="utf-8", newline="") as to,
    ):
        rows = tidy.write(table, to)
    print(f"Wrote {rows:,} rows to {out}")


def _frame(run: Any, time: float | None, last: bool) -> Any:
    from aim_agents import checks

    if time is None and not last:
        return run
    if "swept" in run.attrs:
        raise ValueError("--time and --last are for a run, and this is a sweep.")
    if time is not None and last:
        raise ValueError("Give --time or --last, not both.")
    if not run.sizes["time"]:
        raise ValueError("The run has no complete frame yet.")
    times = run["time"].values
    row = len(times) - 1 if last else abs(times - checks.real("--time", time)).argmin()
    return run.isel(time=slice(row, row + 1))


def _outside(store: Path, out: Path | None, suffix: str) -> Path:
    from aim_agents import checks

    store = store.expanduser().resolve()
    out = checks.local_path("--out", out or store.stem + suffix)
    if out.resolve().is_relative_to(store):
        raise ValueError(f"{out} would be inside the store. Choose another path with --out.")
    return out


def plot(
    store: _Store,
    out: Annotated[
        Path | None,
        option(
            "The picture: .png, .pdf, .svg, or .gif for a run's moving profile.",
            "Output",
            metavar="FILE",
            show_default="NAME.png",
        ),
    ] = None,
    overwrite: _Overwrite = False,
    variables: _Variables = None,
    replica: Annotated[int, option("The replica of a run to draw.", "Selection")] = 0,
    at: Annotated[
        list[str] | None,
        option("Fix a sweep's parameter. Repeat it for more.", "Selection", metavar="NAME=VALUE"),
    ] = None,
    frames: Annotated[int, option("The most pictures in a GIF.", "Output")] = 200,
    fps: Annotated[float, option("The pictures of a GIF in a second.", "Output")] = 20,
) -> None:
    """Draw a run or a sweep, or make a GIF of the moving profile."""
    from aim_agents import checks
    from aim_agents.safe_files import new_file

    result, out = aim.load(store), _outside(store, out, ".png")
    swept, moving = "swept" in result.attrs, out.suffix.lower() == ".gif"
    if swept and (moving or replica):
        raise ValueError(f"A GIF and --replica are for a run, and {store} is a sweep.")
    if at and not (swept and all("=" in each for each in at)):
        raise ValueError(f"--at takes a sweep's parameter as NAME=VALUE, got {' '.join(at)}")
    if not moving:
        options.check_picture_path(out)
    if variables and not swept:
        names = [checks.one_of("variable", k, map(str, result.data_vars)) for k in variables]
        result = result[list(dict.fromkeys(names))]
    with new_file(out, overwrite) as draft:
        if swept:
            from aim_agents.sweeps.picture import draw

            draw(result, variables or [], options.parse_fields(at)).savefig(draft, dpi=130)
        elif moving:
            aim.plot.movie(result, draft, replica=replica, frames=frames, fps=fps)
        else:
            options.save_overview(result, draft, replica)
    print(f"Wrote {out}")
