"""The user's images, without which the tests under QEMU are skipped."""

import os
from pathlib import Path

import pytest


def _needs(variable, board):
    reason = (
        f"{variable} is not set. No stock image is published: build ports/qemu for {board} from "
        "the source at https://micropython.org/download/"
    )
    return pytest.mark.skipif(not os.environ.get(variable), reason=reason)


IMAGE = Path(os.environ.get("MICROPYTHON_QEMU_IMAGE", ""))
RV32_IMAGE = Path(os.environ.get("MICROPYTHON_RV32_IMAGE", ""))
needs_image = _needs("MICROPYTHON_QEMU_IMAGE", "MPS2_AN385")
on_each_image = pytest.mark.parametrize(
    "image",
    [
        pytest.param(IMAGE, marks=needs_image, id="cortex-m3"),
        pytest.param(RV32_IMAGE, marks=_needs("MICROPYTHON_RV32_IMAGE", "VIRT_RV32"), id="rv32"),
    ],
)
