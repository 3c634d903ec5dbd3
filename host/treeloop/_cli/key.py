"""`treeloop key`."""

from pathlib import Path

import click

from treeloop._cli.common import output_file


@click.command("key")
@click.argument("file", type=output_file)
def command(file: Path) -> None:
    """Make the key of a keyed link, in a new FILE that only you can read.

    Set `channel.keyed = true`, and give FILE to `flash --key` for both boards.
    """
    from treeloop._boards.keys import make_key

    make_key(file)
    click.echo(f"Wrote a new key to {file}. Keep it out of version control.")
