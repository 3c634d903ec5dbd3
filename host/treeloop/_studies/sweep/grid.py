"""The points of a sweep, from `--vary KEY=VALUES`."""

import hashlib
import itertools
import json
import math
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from treeloop._channel import trace_of
from treeloop._errors import InputError
from treeloop._scenario import Scenario
from treeloop._scenario.syntax import has_endless_key
from treeloop._version import __version__

MOST_POINTS = 100_000
_RESULTS_FORMAT = 1
_NUMBER = r"\s*([+-]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][+-]?\d{1,2})?)\s*"
_RANGE = re.compile(f"{_NUMBER}:{_NUMBER}(?::{_NUMBER})?")
_FORMS = "Write KEY=A,B,C or KEY=FIRST:LAST:STEP, such as channel.erasure=0.1:0.5:0.1."


@dataclass(frozen=True)
class Axis:
    key: str
    values: tuple[Any, ...]


@dataclass(frozen=True)
class Point:
    """One value for each axis, and either its scenario or why there is none.

    `setup` digests all that decides the point's numbers, so that stored rows can be trusted.
    """

    values: tuple[Any, ...]
    setup: str
    scenario: Scenario | None
    error: str = ""


def label(value: Any) -> str:
    if value is None:
        return "none"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def parse_axes(options: Sequence[str]) -> list[Axis]:
    axes: dict[str, Axis] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text:
            raise InputError(f"--vary {option}: has no key or no values. {_FORMS}")
        if key in axes:
            raise InputError(f"--vary {option}: {key} is given twice. List its values in one.")
        try:
            values = _values(text)
        except (ValueError, RecursionError) as problem:
            raise InputError(f"--vary {option}: {problem}. {_FORMS}") from None
        axes[key] = Axis(key, tuple({label(value): value for value in values}.values()))
    if (size := math.prod(len(axis.values) for axis in axes.values())) > MOST_POINTS:
        raise InputError(f"--vary: gives {size:,} points, over {MOST_POINTS:,}. Use fewer values.")
    return list(axes.values())


def _values(text: str) -> list[Any]:
    if ends := _RANGE.fullmatch(text):
        # Decimal, so that 0.1:0.3:0.1 ends on 0.3 itself.
        first, last, step = (Decimal(part) for part in ends.groups("1"))
        if not step or not 0 <= (last - first) / step < MOST_POINTS:
            raise ValueError(f"the step must lead from {first} to {last} in under {MOST_POINTS:,}")
        kind = int if first == int(first) and step == int(step) else float
        return [kind(first + index * step) for index in range(int((last - first) / step) + 1)]
    return [_value(item.strip()) for item in _split(text)]


def _split(text: str) -> list[str]:
    """Cut at the commas that lie outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return items


def _value(text: str) -> Any:
    """A TOML value; a bare word is a string, and `none` removes the key."""
    if not text:
        raise ValueError("a value is empty")
    if text.casefold() == "none":
        return None
    if "=" in text and has_endless_key(text):
        raise ValueError("a key has too many dotted parts")
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text[0] in "[{\"'":
            raise ValueError(f"{text} is not a TOML value") from None
        return float(text) if re.fullmatch(_NUMBER, text) else text


def grid_points(base: Scenario, axes: Sequence[Axis], steps: int) -> list[Point]:
    """Every combination, the last axis changing fastest. A bad one is kept, with its error."""
    points = []
    for values in itertools.product(*(axis.values for axis in axes)):
        try:
            scenario = base.replace({a.key: value for a, value in zip(axes, values, strict=True)})
            # A trace counts by its content, so that a folder can be moved and still resumed.
            tables = scenario.model_dump(exclude={"channel": {"file"}})
            trace = trace_of(scenario).received.tobytes() if scenario.channel.file else b""
            if scenario.channel.latency_column:
                trace += np.asarray(trace_of(scenario).latency).tobytes()
        except InputError as error:
            points.append(Point(values, "", None, str(error)))
            continue
        text = json.dumps([__version__, steps, list(map(label, values)), tables])
        digest = hashlib.sha256(text.encode() + trace).hexdigest()[:12]
        points.append(Point(values, f"v{_RESULTS_FORMAT}-{digest}", scenario))
    return points
