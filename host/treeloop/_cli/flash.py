"""`treeloop flash`."""

from pathlib import Path

import click

from treeloop._cli import boards, options
from treeloop._cli.common import announce_trace, emit_json, notify


@click.command("flash")
@options.scenario
@options.role
@options.port
@options.arch(help="The form to install.  [default: the fastest that the board loads]")
@options.kernels
@options.app
@options.key
@options.as_json
def command(
    scenario: str,
    role: str,
    port: str | None,
    arch: str | None,
    kernels: str | None,
    app: Path | None,
    key: Path | None,
    as_json: bool,
) -> None:
    """Install a scenario on a MicroPython board, verify it and test it there.

    A main.py of your own is kept under another name. A flash that is cut off can be repeated.
    A program given to --app is started, and watched for three seconds.
    """
    from treeloop._boards.flash import flash

    url = boards.required_port(port)
    tables, roles, program = boards.prepare(scenario, role, arch, app, key)
    trace = announce_trace(tables.scenario)
    report = flash(tables, roles, url, lambda text: notify([text]), arch, program, kernels)
    if as_json:
        emit_json(report | trace)
    else:
        click.echo(f"Flashed {url} ({report['machine']}):")
        click.echo(f"  {boards.describe_bundle(report)}")
        click.echo(f"  {len(report['files'])} files verified, known-answer test passed")
