"""`treeloop bundle`."""

from functools import partial
from pathlib import Path

import click

from treeloop._cli import boards, options
from treeloop._cli.common import announce_trace, emit_json, notify
from treeloop._errors import InputError

_NOT_FOR_ESP32 = (
    "These kernels suit a Pico 2. They would crash an ESP32-C3 or C6, whose MicroPython has no "
    "inline assembler: use --kernels viper there."
)


@click.command("bundle")
@options.scenario
@options.role
@options.folder
@options.arch(
    default="source",
    help="Viper for a processor, or the slower bytecode or source that any board loads.",
)
@options.kernels
@options.app
@options.key
@options.as_json
def command(
    scenario: str,
    role: str,
    out: Path,
    arch: str,
    kernels: str | None,
    app: Path | None,
    key: Path | None,
    as_json: bool,
) -> None:
    """Write a board's files to a folder.

    Copy the folder's contents to the board, main.py last. `treeloop flash` does that and tests
    the result.

    \b
    Pico: armv6m                ESP32, ESP32-S3: xtensawin
    Pico 2, pyboard: armv7m     ESP32-C3, Pico 2 as RISC-V: rv32imc
    """
    from treeloop._boards import bundle

    if app and app.resolve() == (out / bundle.MAIN).resolve():
        raise InputError(f"{app}: a later bundle would replace this. Keep the app outside {out}.")
    tables, roles, program = boards.prepare(scenario, role, arch, app, key)
    trace = announce_trace(tables.scenario)
    build = partial(bundle.build_bundle, tables, roles, arch, program)
    files = bundle.built_with_kernels(build, tables, arch, kernels, lambda text: notify([text]))
    bundle.write_bundle(files, out)
    report = {"out": out, **bundle.summary(files)}
    if report["kernels"] == "compiled" and arch == "rv32imc":
        notify([_NOT_FOR_ESP32])
    if as_json:
        emit_json(report | trace)
    else:
        size = sum(map(len, files.values()))
        click.echo(
            f"Wrote the {boards.describe_bundle(report)} to {out}: "
            f"{len(files)} files, {size / 1024:.1f} KiB."
        )
