"""Choosing whatever a scenario leaves out."""

from treeloop._design.choice_of_scheme import complete, design, designed_tables

__all__ = ["complete", "design", "designed_tables"]
