"""Choosing whatever a scenario leaves out."""

from treeloop._design.choice_of_k import Design, complete, design

__all__ = ["Design", "complete", "design"]
