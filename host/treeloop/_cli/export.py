"""`treeloop export`."""

import re
from pathlib import Path

import click

from treeloop._cli import options
from treeloop._cli.common import announce_trace, emit_json, notify
from treeloop._errors import InputError
from treeloop._files import replace_files
from treeloop._text import shown

_MARK = b"ritten by treeloop"  # in the first line of each file
_PREFIX = re.compile(r"(?!(observer|controller|scale|test|tl)$)[a-z][a-z0-9_]{0,29}")


@click.command("export")
@options.scenario
@options.folder
@options.count(
    "--period-us", type=options.Count(100, 4_000_000), help="A step's length, if not plant.dt."
)
@options.count("--pair", type=options.Count(min=0), default=0, help="As a standalone loop's.")
@click.option(
    "--prefix",
    default="treeloop",
    metavar="NAME",
    help="Begins the names of the files and of all that they define, so that two loops can share "
    "a program.",
)
@options.as_json
def command(
    scenario: str, out: Path, period_us: int | None, pair: int, prefix: str, as_json: bool
) -> None:
    """Write the observer and the controller as a C99 library, for Arduino, PlatformIO or CMake.

    It uses static memory, no other library and no floats, and has a sketch for each end. Either end
    works with the other in MicroPython, given the same complete scenario.
    """
    from treeloop._design import designed_tables
    from treeloop._export.files import c_files
    from treeloop._export.footprint import footprint, target_of
    from treeloop._export.library import MANIFESTS, library_files
    from treeloop._scenario import load_scenario
    from treeloop_fw.standalone import LONGEST_PERIOD, SHORTEST_PERIOD

    if not _PREFIX.fullmatch(prefix):
        raise InputError(
            f"--prefix {shown(prefix)} cannot begin a name in C. Use up to 30 small letters, "
            "digits and underscores, and start with a letter. It must not be one of the "
            "library's own: observer, controller, scale, test or tl."
        )
    given = load_scenario(scenario)
    period = period_us or round(1e6 * (given.plant.dt or 0))
    if not SHORTEST_PERIOD <= period <= LONGEST_PERIOD:
        raise given.error("plant.dt", "must be from 100 us to 4 s. Set it, or give --period-us.")
    for path in out / f"{prefix}.h", out / f"{prefix}.c":
        if _is_foreign(path):
            raise InputError(
                f"{path}: treeloop did not write this. Move it, or give another --out."
            )
    trace, tables = announce_trace(given), designed_tables(given)
    notify(tables.notices)
    sources = c_files(tables, period, pair, prefix)
    files = {out / name: text for name, text in sources.items()}
    for name, text in library_files(tables, period, prefix).items():
        path = out / name
        # A sketch is there to be edited.
        is_edited = name not in MANIFESTS and path.is_file() and path.read_bytes() != text
        if is_edited or _is_foreign(path):
            notify([f"{path} is kept as it is. Remove it to have it written anew."])
        else:
            files[path] = text
    for path in files:
        path.parent.mkdir(parents=True, exist_ok=True)
    replace_files(files)
    sizes, target = footprint(tables, sources, prefix), target_of(tables)
    if as_json:
        facts = {"files": list(files), "fingerprint": f"{tables.fingerprint:07x}"}
        emit_json({**facts, "footprint": sizes, **trace})
        return
    click.echo(f"Wrote a C library to {out} ({tables.fingerprint:07x}). Start from its examples.")
    click.echo(f"  Bytes on {target.name}, without the stack and your own code:")
    for role, size in sizes.items():
        unknown = f"{size['tables']:,} and code that {target.tools}gcc would measure"
        flash = f"{size['flash']:,}" if size["flash"] else unknown
        click.echo(f"  {role:<11} RAM {size['ram']:,}, flash {flash}")


def _is_foreign(path: Path) -> bool:
    return path.is_file() and _MARK not in path.read_bytes().partition(b"\n")[0]
