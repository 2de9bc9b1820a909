"""The `aim-agents` command. Its modules import the heavy libraries only inside their commands."""

import sys
import warnings

import typer

from aim_agents.cli import app_command, check, files, run, spelling

app = typer.Typer(
    help="The active Ising model: flocks that reverse and asters that stand still.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for _command in (run.run, run.resume, check.check, files.sweep, files.export, files.plot):
    app.command()(_command)
app.command("app")(app_command.app)


def main() -> None:
    """Run the command. Bad input ends in its message, not in a traceback."""
    warnings.formatwarning = lambda message, *where, **more: f"Warning: {message}\n"  # type: ignore[assignment]
    spelling.use_for_output()
    try:
        app()
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError as error:
        print(f"Error: The memory has run out. {error}", file=sys.stderr)
        sys.exit(2)
