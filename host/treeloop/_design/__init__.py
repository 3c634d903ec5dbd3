"""Choosing whatever a scenario leaves out."""

from treeloop._design.candidate import Design
from treeloop._design.choice_of_scheme import complete, design

__all__ = ["Design", "complete", "design"]
