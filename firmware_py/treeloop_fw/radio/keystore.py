"""What a keyed link keeps on a board: the key, and on the observer a count that never goes back."""

import os

from treeloop_fw.radio import lean

KEY_FILE = "treeloop_fw/link.key"
KEY_BYTES = 16
BOOTS_FILE = "treeloop_boots"  # outside the folder that flashing replaces
MOST_RESERVED = 256


class Keystore:
    def __init__(self) -> None:
        try:
            with open(KEY_FILE, "rb") as file:
                self.key = file.read()
        except OSError:
            self.key = b""
        if len(self.key) != KEY_BYTES:
            raise ValueError("treeloop: this link is keyed; flash the board with --key")
        self._boot = self._reserved = 0
        self._next_reserve = 1

    def next_boot(self) -> int:
        """Return a number above all that this board has used. It is stored before it is used."""
        if self._boot == self._reserved:
            self._boot = _stored_boots()
            if self._boot and BOOTS_FILE not in os.listdir():
                os.rename(BOOTS_FILE + ".new", BOOTS_FILE)  # the only copy must not be rewritten
            self._reserved = self._boot + self._next_reserve
            if self._reserved >> lean.KEYED_PART_BITS:
                raise ValueError(
                    "treeloop: this key is used up; erase %s, and flash both "
                    "boards with a new key" % BOOTS_FILE
                )
            with open(BOOTS_FILE + ".new", "w") as file:
                file.write("%d\n" % self._reserved)
            os.rename(BOOTS_FILE + ".new", BOOTS_FILE)
            # An observer that stalls again and again must not wear the flash out.
            self._next_reserve = min(2 * self._next_reserve, MOST_RESERVED)
        self._boot += 1
        return self._boot


def _stored_boots() -> int:
    """On FAT a rename first removes its target, so a power cut can leave only the new file."""
    counts = [0]
    for name in (BOOTS_FILE, BOOTS_FILE + ".new"):
        if name in os.listdir():
            with open(name) as file:
                text = file.read().strip()
            if text.isdigit():
                counts.append(int(text))
            elif name == BOOTS_FILE:
                raise ValueError(
                    "treeloop: %s is damaged; erase it, and flash both boards with "
                    "a new key" % BOOTS_FILE
                )
    return max(counts)
