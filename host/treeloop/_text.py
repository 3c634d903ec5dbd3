"""Reading the user's text files, however their editor or spreadsheet saved them."""

import codecs
import difflib
import os
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from treeloop._errors import InputError

MEGABYTE = 1_000_000
_BLOCK = 1 << 20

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


class TextFile:
    """A file of at most `limit` bytes. It is decoded in blocks, as a str can be four times that."""

    def __init__(self, path: Path, limit: int) -> None:
        self.path = path
        try:
            with path.open("rb") as file:
                too_large = os.fstat(file.fileno()).st_size > limit
                self._data = b"" if too_large else file.read(limit + 1)
        except (OSError, ValueError) as error:
            cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", error)
            raise InputError(f"{path}: cannot be read: {cause}. Check the path.") from None
        if too_large or len(self._data) > limit:
            raise InputError(
                f"{path}: is over {limit // MEGABYTE} MB, the limit for this kind of file. "
                "Check that it is the right file, or shorten it."
            )
        for magic, problem in _NOT_TEXT.items():
            if self._data.startswith(magic):
                raise InputError(f"{path}: {problem}")
        self._encoding = _encoding(self._data)
        if self._encoding != "utf-8" and not _decodes(self._data, self._encoding):
            raise InputError(f"{path}: is damaged or cut short. Save it again as UTF-8.")

    def blocks(self) -> Iterator[str]:
        """The text with plain newlines, cut after a newline unless a line fills a whole block."""
        rest, lines = "", 0
        for text in _decoded(self._data, self._encoding):
            # A logger that lost power leaves NULs at the end, and old DOS tools a Ctrl-Z.
            text = rest + text.replace("\ufeff", "")
            sound = text.rstrip("\0\x1a\r")
            block = _plain_newlines(sound)
            if "\0" in block:
                line = lines + block.count("\n", 0, block.index("\0")) + 1
                raise InputError(
                    f"{self.path}: is not a text file, or is damaged: line {line} has a NUL byte. "
                    "Remove that, or save the file as plain text in UTF-8."
                )
            cut = block.rfind("\n") + 1 or (len(block) if len(block) > _BLOCK else 0)
            rest = block[cut:] + text[len(sound) :][:_BLOCK]
            lines += block.count("\n")
            if cut:
                yield block[:cut]
        if rest := _plain_newlines(rest.rstrip("\0\x1a")):
            yield rest


def read_text(path: Path, limit: int) -> str:
    """Return a file of at most `limit` bytes as text, with plain newlines."""
    return "".join(TextFile(path, limit).blocks())


def decode(data: bytes) -> str:
    """Return a short file's text, in whichever encoding it seems to have."""
    return data.decode(_encoding(data), "replace")


def _plain_newlines(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes, encoding: str) -> Iterator[str]:
    parts = (data[start : start + _BLOCK] for start in range(0, len(data), _BLOCK))
    return codecs.iterdecode(parts, encoding, "replace" if encoding == "cp1252" else "strict")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        deque(_decoded(data, encoding), maxlen=0)
    except UnicodeError:
        return False
    return True


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:400:2], data[1:400:2]
    if 2 * odd.count(0) > len(odd) and 2 * even.count(0) < len(even):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and 2 * odd.count(0) < len(odd):
        return "utf-16-be"
    # Keys and numbers are ASCII, so a wrong code page can only garble comments and labels.
    return "utf-8" if _decodes(data, "utf-8") else "cp1252"


def closest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `word` most likely misspells."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.strip().casefold(), folded, n=1, cutoff=0.7)
    return folded[matches[0]] if matches else None


def shown(value: object) -> str:
    """Spell a value for a message: short, and with no control characters."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
