"""`treeloop emulate`: a stand-in board on a pseudo-terminal."""

import contextlib
import signal
from pathlib import Path
from typing import Any

import click


@click.command("emulate")
@click.option(
    "--root",
    type=click.Path(file_okay=False, path_type=Path),
    help="Folder that the board sees as / (not a sandbox). Default: a temporary one.",
)
@click.option("--no-native", is_flag=True, help="Report that there is no native code emitter.")
@click.option("--seed", default=0, help="Seed of the faults below.")
@click.option("--boot-noise", is_flag=True, help="Emit junk and boot text at each hard reset.")
@click.option("--split", is_flag=True, help="Deliver data in small pieces, with pauses.")
@click.option("--drop", default=0.0, metavar="P", help="Lose each byte with chance P.")
@click.option("--corrupt", default=0.0, metavar="P", help="Damage each byte with chance P.")
@click.option(
    "--log-lines", default=0.0, metavar="P", help="Put a log line before a byte with chance P."
)
@click.option(
    "--input-buffer", type=int, metavar="BYTES", help="Lose unread input beyond this size."
)
@click.option(
    "--output-buffer", type=int, metavar="BYTES", help="Lose the middle of output longer than this."
)
@click.option(
    "--reset-on-open",
    default=0.0,
    metavar="SECONDS",
    help="Reset whenever the port is opened, and take this long to boot.",
)
@click.option(
    "--read-tick",
    default=0.0,
    metavar="SECONDS",
    help="Be an ESP32 whose blocking reads wake only this far apart.",
)
@click.option("--latency", default=0.0, metavar="SECONDS", help="Hold output back this long.")
@click.option(
    "--usb-stall", is_flag=True, help="Hold output of a multiple of 64 bytes until more follows."
)
@click.option("--stall-after", type=int, metavar="BYTES", help="Freeze after this much input.")
@click.option("--stall-seconds", default=2.0, show_default=True, help="Length of that freeze.")
@click.option("--reset-after", type=int, metavar="BYTES", help="Reset after this much input.")
@click.option("--unplug-after", type=int, metavar="BYTES", help="Vanish after this much input.")
def command(root: Path | None, no_native: bool, **faults: Any) -> None:
    """Start a stand-in board, to try things without hardware.

    It is real MicroPython with a file system and a REPL; it survives resets and runs boot.py and
    main.py. The first line printed is its port, for flash, doctor, run or mpremote. It runs until
    interrupted.
    """
    from treeloop._boards.emulator import Faults, StandIn

    # Every polite request to stop takes the same way out, which removes the temporary folder.
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        StandIn(root, Faults(**faults), native=not no_native) as board,
    ):
        click.echo(board.port)
        click.echo(f"The board's files are in {board.root}. Ctrl-C stops it.", err=True)
        board.wait()
        click.echo("The board has been unplugged.", err=True)
