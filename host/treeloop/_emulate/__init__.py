"""A stand-in board: real MicroPython behind a pseudo-terminal, able to misbehave."""

from treeloop._emulate.faults import Faults
from treeloop._emulate.standin import StandIn

__all__ = ["Faults", "StandIn"]
