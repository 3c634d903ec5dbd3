"""Reading the user's text files, however their editor or spreadsheet saved them."""

import codecs
import difflib
from collections.abc import Iterable
from pathlib import Path

from treeloop._errors import InputError

MEGABYTE = 1_000_000

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"PK\x03\x04": "is a zip archive or a workbook. Unpack it, or export it as plain text or CSV.",
}


def read_text(path: Path, limit: int) -> str:
    """Return a file of at most `limit` bytes as text, with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read: {cause}. Check the path.") from None
    if len(data) > limit:
        raise InputError(
            f"{path}: is over {limit // MEGABYTE} MB, the limit for this kind of file. "
            "Check that it is the right file, or shorten it."
        )
    for magic, problem in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path}: {problem}")
    try:
        text = _decode(data)
    except UnicodeError:
        raise InputError(f"{path}: is damaged or cut short. Save it again as UTF-8.") from None
    # A logger that lost power leaves NULs at the end, and old DOS tools a Ctrl-Z.
    text = text.rstrip("\0\x1a").replace("\ufeff", "")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path}: is not a text file, or is damaged: line {line} has a NUL byte. "
            "Remove that, or save the file as plain text in UTF-8."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) and 2 * even.count(0) < len(even):
        return data.decode("utf-16-le")
    if 2 * even.count(0) > len(even) and 2 * odd.count(0) < len(odd):
        return data.decode("utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeError:
        # Keys and numbers are ASCII, so a wrong code page can only garble comments and labels.
        return data.decode("cp1252", errors="replace")


def closest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `word` most likely misspells."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.strip().casefold(), folded, n=1, cutoff=0.7)
    return folded[matches[0]] if matches else None


def shown(value: object) -> str:
    """Spell a value for a message: short, and with no control characters."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
