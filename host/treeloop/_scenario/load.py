"""Finding and parsing scenario files."""

import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from treeloop._errors import InputError
from treeloop._scenario.scenario import Scenario
from treeloop._text import MEGABYTE, closest, read_text, shown

BUNDLED = Path(__file__).parent.parent / "scenarios"
_DEEPEST_NESTING = 8


def bundled_names() -> list[str]:
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def load_scenario(source: str | os.PathLike[str]) -> Scenario:
    """Read and check a scenario file or, if there is no such file, the bundled one of that name."""
    name = os.fspath(source)
    path = _locate(name)
    tables = _parse(name, read_text(path, MEGABYTE))
    channel = tables.get("channel")
    if isinstance(channel, dict) and isinstance(file := channel.get("file"), str) and file:
        channel["file"] = path.parent / os.path.expanduser(file.replace("\0", "?"))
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


def _parse(name: str, text: str) -> dict[str, Any]:
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: is not valid TOML: {error}.{_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        tables = None
    if tables is None or _outlandish(tables, _DEEPEST_NESTING):
        raise InputError(f"{name}: has absurdly deep lists or long numbers. Check the file.")
    return tables


def _outlandish(value: object, depth: int) -> bool:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return depth == 0 or any(_outlandish(item, depth - 1) for item in items)
    return isinstance(value, int) and value.bit_length() > 1000


def _hint(text: str, complaint: str) -> str:
    """Quote the line that the parser stopped at, and name the usual slips."""
    place = re.search(r"at line (\d+), column (\d+)", complaint)
    if not place:
        return " Look for a bracket or quote that is never closed."
    line = text.split("\n")[int(place[1]) - 1]
    culprit = line[int(place[2]) - 1 :][:1]
    if not culprit.isascii():
        advice = f"Retype the {unicodedata.name(culprit, 'character').lower()} in plain ASCII."
    elif line.startswith("```"):
        advice = "Remove the code fence that was pasted with the scenario."
    elif "\\" in line:
        advice = "Write paths with forward slashes."
    elif re.search(r"=\s*-?\d+,\d|(?<!\d)\.\d|\d\.(?!\d)", line):
        advice = "Write numbers like 0.5 or 2.0, with a digit on each side of a decimal point."
    elif re.search(r"\[.*(;|\d\s+-?\d)", line):
        advice = "Write a matrix like [[1, 2], [3, 4]]."
    else:
        advice = 'Each key stands once, like n = 15, kind = "bec" or relock = true.'
    return f" The line reads {shown(line.strip())}. {advice}"
