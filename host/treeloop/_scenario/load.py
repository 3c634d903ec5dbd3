"""Finding and parsing scenario files."""

import os
from pathlib import Path

from treeloop._errors import InputError
from treeloop._scenario.scenario import Scenario
from treeloop._scenario.syntax import parse, with_forward_slashes
from treeloop._text import MEGABYTE, closest, read_text

BUNDLED = Path(__file__).parent.parent / "scenarios"


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_scenario(source: str | os.PathLike[str]) -> Scenario:
    """Read and check a scenario file or, if there is no such file, the bundled one of that name."""
    name = os.fspath(source)
    path = _locate(name)
    tables = parse(name, read_text(path, MEGABYTE))
    channel = tables.get("channel")
    if isinstance(channel, dict) and isinstance(file := channel.get("file"), str) and file:
        channel["file"] = path.parent / os.path.expanduser(file.replace("\0", "?"))
        if (meant := with_forward_slashes(file)) != file and not os.path.exists(channel["file"]):
            raise InputError(
                f'{name}: channel.file has a backslash. Write it with forward slashes: "{meant}".'
            )
    return Scenario(name, **tables)


def _locate(name: str) -> Path:
    names = bundled_names()
    if name in names and not os.path.isfile(name):
        return BUNDLED / f"{name}.toml"
    if os.path.exists(name):
        return Path(name)
    guess = f"{name}.toml" if os.path.isfile(f"{name}.toml") else closest(Path(name).stem, names)
    hint = f" Did you mean `{guess}`?" if guess else ""
    raise InputError(
        f"{name}: no such file or bundled scenario.{hint} Bundled are {', '.join(names)}."
    )
