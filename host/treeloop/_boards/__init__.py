"""Boards and what stands in for them: the serial protocol, bundles, flashing and diagnosis."""

from treeloop._boards.targets import open_boards

__all__ = ["open_boards"]
