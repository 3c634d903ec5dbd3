"""Parsing TOML that a person typed, and naming the slips that other languages teach."""

import re
import tomllib
import unicodedata
from typing import Any

from treeloop._errors import InputError
from treeloop._text import shown

_DEEPEST_NESTING = 8
_LONGEST_LINE = 300  # characters of it that are searched for a slip
_TRUTHS = {"true": "true", "yes": "true", "false": "false", "no": "false"}
_ESCAPES = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})
_NUMBER = r"-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
# The closing quotes are optional, so that every match consumes what it has scanned.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#.*"""
)
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_DEEPEST_NESTING}}}")


def has_endless_key(text: str) -> bool:
    """Whether a key has more dotted parts than any can; tomllib takes their square in memory."""
    return bool(_LONG_KEY.search(_STRING_OR_COMMENT.sub("s", text)))


def parse(name: str, text: str) -> dict[str, Any]:
    if has_endless_key(text):
        raise InputError(
            f"{name}: has a key of over {_DEEPEST_NESTING} dotted parts. Check the file."
        )
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: is not valid TOML: {error}.{_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        tables = None
    if tables is None or _outlandish(tables, _DEEPEST_NESTING):
        raise InputError(f"{name}: has absurdly deep lists or long numbers. Check the file.")
    return tables


def with_forward_slashes(path: str) -> str:
    """A Windows path as it was meant, also where TOML took a backslash for an escape."""
    return re.sub(r"\\+", "/", path).translate(_ESCAPES)


def _outlandish(value: object, depth: int) -> bool:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return depth == 0 or any(_outlandish(item, depth - 1) for item in items)
    return isinstance(value, int) and value.bit_length() > 1000


def _hint(text: str, complaint: str) -> str:
    """Quote the line that the parser stopped at, and say what to write."""
    place = re.search(r"at line (\d+), column (\d+)", complaint)
    if not place and text.endswith("\n"):
        return " Look for a bracket or quote that is never closed."
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    culprit = line[int(place[2]) - 1 :][:1] if place else ""
    if not culprit.isascii():
        advice = f"Retype the {unicodedata.name(culprit, 'character').lower()} in plain ASCII."
    else:
        advice = _advice(line[:_LONGEST_LINE].partition(" #")[0].strip())
    return f" The line reads {shown(line.strip())}. {advice}"


def _advice(line: str) -> str:
    value = line.partition("=")[2].strip()
    if line.startswith("```"):
        return "Remove the code fence that was pasted with the scenario."
    if "\\" in line:
        return f"Write paths with forward slashes: {with_forward_slashes(value)}."
    if (truth := _TRUTHS.get(value.lower(), value)) != value:
        return f"Write {truth}, in small letters."
    if diagonal := re.fullmatch(r"[\w.]*diag\([\[(]?([^][()]*)[\])]?\)", value):
        entries = ", ".join(diagonal[1].replace(",", " ").split())
        if re.match(r"(controller\.)?[QR]\b", line):
            return f"TOML has no functions. Write the diagonal alone: [{entries}]."
        return "TOML has no functions. Write the matrix in full, like [[1, 0], [0, 2]]."
    if percent := re.search(rf"({_NUMBER}) ?%", value):
        return f"TOML has no percentages. Write {float(percent[1]) / 100:.12g} for {percent[0]}."
    ratio = re.search(rf"(?<![\w.*/^])({_NUMBER}) ?/ ?({_NUMBER}) *(?:[],}}]|$)", value)
    if ratio and float(ratio[2]):
        quotient = float(ratio[1]) / float(ratio[2])
        return f"TOML has no fractions. Write {quotient:.12g} for {ratio[1]}/{ratio[2]}."
    if re.search(r"[\d)] ?[*/^]|\w\(|\bpi\b", value):
        return "TOML does no arithmetic. Write the result as a number."
    if re.search(r"^-?\d+,\d|(?<!\d)\.\d|\d\.(?!\d)", value or line):
        return "Write numbers like 0.5 or 2.0, with a digit on each side of a decimal point."
    if re.search(r"\[.*(;|\d\s+-?\d)", line):
        return "Write a matrix like [[1, 2], [3, 4]]."
    if re.fullmatch(rf"{_NUMBER} ?[a-zA-Z]+", value):
        return "Write the number without its unit; times are in seconds."
    if re.fullmatch(r"[a-zA-Z][\w./-]*", value) and value not in _TRUTHS:
        return f'Put text in quotes: "{value}".'
    return 'Each key stands once, like n = 15, kind = "bec" or relock = true.'
