"""Dotted keys such as `channel.erasure`, `event[0].steps` or `plant.A[0][1]`."""

import re
from typing import Any

from treeloop._scenario.values import Problem
from treeloop._text import shown

_KEY = re.compile(r"[A-Za-z_]\w*(\.[A-Za-z_]\w*|\[\d{1,9}\]){0,8}", re.ASCII)


def assign(tables: dict[str, Any], key: str, value: object) -> None:
    """Set a key in parsed TOML, making tables on the way; None removes it."""
    if not _KEY.fullmatch(key):
        raise Problem(shown(key), "is not a key. Write it like channel.erasure or event[0].steps.")
    parts = [int(part) if part.isdigit() else part for part in re.findall(r"\w+", key)]
    place: Any = tables
    for depth, part in enumerate(parts, start=1):
        if isinstance(part, int):
            if not isinstance(place, list) or part >= len(place):
                raise Problem(key, f"names entry {part}, which is not there. Entries count from 0.")
        elif not isinstance(place, dict):
            raise Problem(key, "does not lie in a table. Check it against the scenario's keys.")
        elif part not in place:
            if value is None:
                return
            place[part] = {}
        if depth < len(parts):
            place = place[part]
        elif value is None:
            del place[part]
        else:
            place[part] = value
