"""The flags that several commands share, and what is made from them."""

import ast
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from aim_agents.system import System


def option(text: str, panel: str, *names: str, **more: Any) -> Any:
    """A flag with its help, under a heading of the help page."""
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


# Whole numbers are read as floats, so that 1e4 works. The library checks them.
Sites = Annotated[
    float, option("The length L of the ring, or of a lane.", "System", metavar="INTEGER")
]
Width = Annotated[
    float, option("The number of lanes: more make a plane.", "Lattice", metavar="INTEGER")
]
Across = Annotated[
    float | None,
    option("The rate of a hop to each next lane.", "Lattice", "--D-across", show_default="D"),
]
Walls = Annotated[str, option("What is closed: none, ends, sides or all.", "Lattice")]
Obstacles = Annotated[
    Path | None,
    option(
        "A picture whose dark pixels are obstacles, or a store that has some. It sets the size.",
        "Lattice",
        metavar="FILE",
    ),
]
Density = Annotated[float, option("The mean number ρ₀ of particles on a site.", "System")]
Beta = Annotated[float | None, option("The inverse temperature β.", "System", show_default="2")]
Diffusion = Annotated[float, option("A particle hops at the total rate 2D.", "System", "-D", "--D")]
Epsilon = Annotated[float, option("The bias ε of hops, from 0 to 1.", "System")]
Rule = Annotated[
    str,
    option(
        "Exponential, Unbounded, Glauber, Metropolis, InstantAlignment, ZeroTemperatureLimit, "
        "Crowded, Potts, TwoSpecies, Neighbourhood, or your own as my_rules.py:MyRule.",
        "System",
    ),
]
Fields = Annotated[
    list[str] | None,
    option(
        "Set a field of the rule, as in omega0=0.5. Repeat it for more.",
        "System",
        "--set",
        metavar="NAME=VALUE",
    ),
]
Seed = Annotated[int | None, option("The seed.", "Run", show_default="a new one")]
Method = Annotated[
    str,
    option(
        "thinning; strips, for one large run on all cores; or the paper's sequential or heap.",
        "Run",
    ),
]
Model = Annotated[
    str | None, option("Your subclass of the agent model, as my_model.py:MyModel.", "Run")
]
Workers = Annotated[int | None, option("How many cores to use.", "Run", show_default="all")]


def make_system(
    sites: Any,
    density: float,
    D: float,
    epsilon: float,
    rule: str,
    beta: float | None,
    fields: list[str] | None,
    width: Any = 1,
    D_across: float | None = None,
    walls: str = "none",
    obstacles: Any = None,
) -> "System":
    """The system that the flags describe."""
    from aim_agents import rulebook
    from aim_agents.system import System

    given = parse_fields(fields) | ({} if beta is None else {"beta": beta})
    made = rulebook.build(rulebook.find(rule), given)
    sites, width = (int(each) if float(each).is_integer() else each for each in (sites, width))
    return System(sites, density, D, epsilon, made, width, D_across, walls, obstacles)


def is_given(context: typer.Context, name: str) -> bool:
    """Whether the user wrote this flag."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def mask_and_sizes(context: typer.Context, file: Path | None) -> tuple[Any, dict[str, Any]]:
    """The mask of `--obstacles`, and those of sites, width and density that it or a flag gives."""
    given = {k: context.params[k] for k in ("sites", "width", "density") if is_given(context, k)}
    if file is None:
        return None, given
    from aim_agents.tables import masks

    return (mask := masks.read(file)), masks.sizes(mask) | given


def parse_fields(fields: list[str] | None) -> dict[str, Any]:
    """The values of `--set`: numbers, other Python literals, or else text."""
    given: dict[str, Any] = {}
    for item in fields or []:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, got {item!r}")
        given[name] = {"true": True, "false": False}.get(text, text)
        for read in (ast.literal_eval, float):
            try:
                given[name] = read(text)
                break
            except (ValueError, SyntaxError):
                continue
    return given


def load_model(address: str | None) -> Any:
    """The class that `--model` names, or None."""
    if address is None:
        return None
    from aim_agents import rulebook
    from aim_agents.model import ActiveIsingModel

    return rulebook.load_class(address, ActiveIsingModel)


def check_picture_path(file: Path) -> None:
    """Refuse a picture that could not be saved, before the run and not after it."""
    from matplotlib.backend_bases import FigureCanvasBase

    from aim_agents import checks

    checks.local_path("The picture", file)
    kinds = [f".{kind}" for kind in FigureCanvasBase.get_supported_filetypes()]
    checks.one_of(f"ending of {file}:", file.suffix.lower(), kinds)
    file.parent.mkdir(parents=True, exist_ok=True)


def save_overview(run: Any, file: Path, replica: int = 0) -> None:
    """Save the run's three pictures."""
    import matplotlib

    matplotlib.use("agg")
    from aim_agents.plot import overview

    overview(run, replica=replica).savefig(file, dpi=130)
