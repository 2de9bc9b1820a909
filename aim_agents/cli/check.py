"""`aim-agents check`."""

from typing import Annotated

import typer

import aim_agents as aim
from aim_agents.cli import options
from aim_agents.cli.options import option


def check(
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
    seed: options.Seed = None,
    model: options.Model = None,
    effort: Annotated[
        float, option("1 takes about 30 s. 4 sees a fault of half the size.", "Run")
    ] = 1,
    method: options.Method = "thinning",
    *,
    context: typer.Context,
) -> None:
    """Test that the agents, the fast engine and the exact law agree. Exits with 1 if not."""
    mask, given = options.mask_and_sizes(context, obstacles)
    sites, width = given.get("sites", sites), given.get("width", width)
    system = options.make_system(
        sites, density, D, epsilon, rule, beta, fields, width, D_across, walls, mask
    )
    report = aim.cross_check(system, seed, options.load_model(model), effort=effort, method=method)
    print(report)
    if not report.passed:
        raise typer.Exit(1)
