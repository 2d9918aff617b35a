"""The `hpf` command. Each subcommand is a module of this package, and imports lazily."""

import gc
import io
import sys
from importlib import import_module
from typing import Any

import click

from hpfkernel import __version__
from sweep.errors import ExitCode, RunError

COMMANDS = (
    "solve",
    "run",
    "status",
    "check",
    "diff",
    "report",
    "export",
    "validate",
    "scan",
    "modes",
    "explain",
    "import",
    "datasheet",
    "examples",
    "schema",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = "import_" if cmd_name == "import" else cmd_name
        return import_module(f"sweep.cli.{module}").command

    def invoke(self, ctx: click.Context) -> Any:
        """Turn the expected failures into a message and an exit code."""
        from hpfkernel import InputError, UnsolvedError

        try:
            return super().invoke(ctx)
        except InputError as error:
            is_unsolved = isinstance(error, UnsolvedError)
            message, code = str(error), ExitCode.UNSOLVED if is_unsolved else ExitCode.BAD_INPUT
        except BrokenPipeError:
            raise  # click ends quietly when the reader of a pipe has gone
        except (RunError, OSError, MemoryError) as error:
            message, code = str(error) or "out of memory", ExitCode.FAILURE
        except KeyboardInterrupt as error:
            message, code = str(error) or "interrupted", ExitCode.INTERRUPTED
        click.echo(f"error: {message}", err=True)
        ctx.exit(code)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hpf-sweep")
def main() -> None:
    """Harmonic power flow of converter-rich grids: one case, or millions."""
    gc.set_threshold(50_000)  # a large grid is millions of objects, none of them garbage
    if isinstance(sys.stdout, io.TextIOWrapper):  # cron's locale may not have a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
