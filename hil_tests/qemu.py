"""The user's Cortex-M3 image, without which the tests under QEMU are skipped."""

import os

import pytest

IMAGE = os.environ.get("MICROPYTHON_QEMU_IMAGE")
needs_image = pytest.mark.skipif(not IMAGE, reason="MICROPYTHON_QEMU_IMAGE is not set")
