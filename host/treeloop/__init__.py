"""Anytime-reliable codes that keep an unstable plant stable over a lossy one-way link.

>>> import treeloop
>>> treeloop.run("example1", steps=100).summary["stable"]
True
"""

import importlib
from typing import TYPE_CHECKING, Any

from treeloop._errors import BoardError, InputError, PlantError, TreeloopError
from treeloop._version import __version__

if TYPE_CHECKING:
    from treeloop import codes, theory
    from treeloop._api import Result, connect, design, run
    from treeloop._scenario import Scenario, load_scenario
    from treeloop._sim.connection import Connection, Step
    from treeloop._stream import Decoder, Encoder
    from treeloop.codes import Code

__all__ = [
    "BoardError",
    "Code",
    "Connection",
    "Decoder",
    "Encoder",
    "InputError",
    "PlantError",
    "Result",
    "Scenario",
    "Step",
    "TreeloopError",
    "__version__",
    "codes",
    "connect",
    "design",
    "load_scenario",
    "run",
    "theory",
]

# Imported on first use, so that the command line starts without numpy.
_HOMES = {
    "Code": "codes",
    "Connection": "_sim.connection",
    "Decoder": "_stream",
    "Encoder": "_stream",
    "Result": "_api",
    "Scenario": "_scenario",
    "Step": "_sim.connection",
    "connect": "_api",
    "design": "_api",
    "load_scenario": "_scenario",
    "run": "_api",
}


def __getattr__(name: str) -> Any:
    if name in ("codes", "theory"):
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
