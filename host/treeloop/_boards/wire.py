"""The host's end of the firmware's framing: the same kernels, behind lists and bytes."""

import re
from collections.abc import Iterable, Sequence

from treeloop_fw.framing import (
    BLOCK,
    CHECK_BYTES,
    LAST_DIGIT,
    LENGTH_BASE,
    LONGEST_FRAME,
    NUMBERS,
    new_framer,
    parse,
    seal,
)

USB_PACKET = 64  # frames of exactly this size have stalled USB ports
TEXT_KEPT = 2000
_PIECE = re.compile(rb"[\x00-\x7f][\x80-\xff]*")


def fold_signs(values: Iterable[int]) -> list[int]:
    """Map 0, -1, 1, -2, ... to 0, 1, 2, 3, ..."""
    return [2 * int(value) if value >= 0 else -2 * int(value) - 1 for value in values]


def unfold_signs(numbers: Iterable[int]) -> list[int]:
    return [(number >> 1) ^ -(number & 1) for number in numbers]


class Codec:
    """Turns numbers into frames, and a byte stream back into numbers and the text between."""

    def __init__(self) -> None:
        self._framer = new_framer()
        self._frame = bytearray(LONGEST_FRAME)
        self._unfinished = b""
        self._text = b""
        self.damaged = 0

    def encode(self, numbers: Sequence[int], shortest: int = BLOCK) -> bytes:
        """One frame, filled up with zeros to a size that a board can read."""
        count = len(numbers)
        for index, number in enumerate(numbers):
            self._framer[NUMBERS + index] = number
        size = seal(self._framer, self._frame, count)
        zeros = 1 if size == USB_PACKET else shortest - size
        if zeros > 0:
            for index in range(count, count + zeros):
                self._framer[NUMBERS + index] = 0
            size = seal(self._framer, self._frame, count + zeros)
        return bytes(self._frame[:size])

    def decode(self, data: bytes) -> list[list[int]]:
        """The sound frames that `data` completes."""
        stream, self._unfinished = self._unfinished + data, b""
        frames = []
        for match in _PIECE.finditer(stream):
            piece = match[0]
            size = piece[0] - LENGTH_BASE + 1
            if len(piece) < size and match.end() == len(stream):
                self._unfinished = piece
            elif len(piece) == 1:
                self._text = self._text[-TEXT_KEPT:] + piece
            elif len(piece) >= size > CHECK_BYTES + 1 and self._is_sound(piece[:size]):
                count = sum(byte >= LAST_DIGIT for byte in piece[1 : size - CHECK_BYTES])
                if count:
                    frames.append(list(self._framer[NUMBERS : NUMBERS + count]))
            else:
                self.damaged += 1
        return frames

    def _is_sound(self, frame: bytes) -> bool:
        return parse(self._framer, bytearray(frame), len(frame)) == 0

    @property
    def text(self) -> str:
        """What the board has printed outside frames since `forget_text`."""
        return (self._text + self._unfinished[:1]).decode("ascii")

    def forget_text(self) -> None:
        self._text = b""
