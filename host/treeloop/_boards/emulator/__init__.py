"""A stand-in board: real MicroPython behind a pseudo-terminal, able to misbehave."""

from treeloop._boards.emulator.faults import Faults
from treeloop._boards.emulator.standin import StandIn

__all__ = ["Faults", "StandIn"]
