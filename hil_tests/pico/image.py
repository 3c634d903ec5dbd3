"""The user's Pico image, without which the tests on the emulated chip are skipped."""

import pytest

from benchmarks.harness import Missing
from benchmarks.pico.chip import require_pico

try:
    require_pico()
    _missing = ""
except Missing as error:
    _missing = str(error)
needs_pico = pytest.mark.skipif(bool(_missing), reason=_missing)
