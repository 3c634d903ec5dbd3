"""The `treeloop` command. Each subcommand is imported only when it is asked for."""

import importlib
import io
import os
import sys
from typing import Any

import click

from treeloop._errors import InputError, TreeloopError
from treeloop._version import __version__

INTERRUPTED = 130  # what a shell reports for Ctrl-C

# Listed here so that --help imports none of them.
COMMANDS = {
    "run": "Close the loop, in simulation or against boards.",
    "check": "Say what the theory guarantees for a plant and link.",
    "design": "Fill in what a scenario leaves out.",
    "compare": "Set the anytime code beside tuned rivals.",
    "sweep": "Vary scenario keys over many seeds.",
    "soak": "Run very long with faults injected.",
    "paper": "Redraw the paper's experiments.",
    "example": "Copy an example's scenario and programs.",
    "bundle": "Write a board's files to a folder.",
    "flash": "Install a scenario on a board.",
    "export": "Write the observer and the controller as C99.",
    "key": "Make the key of a keyed link.",
    "dump": "Read a standalone controller's flight recorder.",
    "doctor": "Test a board and its serial link.",
    "emulate": "Start a stand-in board.",
}


class _Commands(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Redirected output has a legacy code page on Windows, which lacks most letters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and not stream.encoding.lower().startswith(
                "utf"
            ):
                stream.reconfigure(errors="backslashreplace")
        return super().parse_args(ctx, args)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name = args[0]
        if name not in COMMANDS and not name.startswith("-") and not ctx.resilient_parsing:
            from treeloop._text import closest

            guess = closest(name, COMMANDS)
            ctx.fail(f"No such command {name!r}." + (f" Did you mean {guess!r}?" if guess else ""))
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except TreeloopError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(error.exit_status)
        except BrokenPipeError:
            raise  # click ends quietly when a reader such as `head` has had enough
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            click.echo(f"Error: {place}{error.strerror or error}.", err=True)
            ctx.exit(InputError.exit_status)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="treeloop")
def main() -> None:
    """Keep an unstable plant stable over a lossy one-way link.

    SCENARIO is a TOML file or the name of a bundled one. To begin:

    \b
        treeloop run example1 --plot loop.png

    Exit status: 0 fine, 1 the loop was lost or the check failed, 2 bad input, 3 board trouble.
    """
    # The matrices are tiny: threads in BLAS only cost start-up time and fight the sweep's workers.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
