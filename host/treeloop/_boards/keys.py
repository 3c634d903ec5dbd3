"""The key of a keyed link, which lives in a file of its own and is never shown."""

import os
import re
import secrets
from pathlib import Path

from treeloop._errors import InputError
from treeloop._text import decode
from treeloop_fw.radio.keystore import KEY_BYTES

_TEXT = re.compile(rf"\s*([0-9a-fA-F]{{{2 * KEY_BYTES}}})\s*")
_MOST_BYTES = 400


def make_key(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path}: is there already, and boards may depend on it.") from None
    with os.fdopen(descriptor, "w") as file:
        print(secrets.token_hex(KEY_BYTES), file=file)


def read_key(path: Path) -> bytes:
    way_out = "`treeloop key FILE` makes one."
    try:
        with path.open("rb") as file:
            found = _TEXT.fullmatch(decode(file.read(_MOST_BYTES)))
    except OSError as error:
        # What was typed may be the key itself.
        raise InputError(
            f"--key names no file that can be read: {error.strerror}. {way_out}"
        ) from None
    if found is None:
        raise InputError(f"{path}: holds no key. {way_out}")
    return bytes.fromhex(found[1])
