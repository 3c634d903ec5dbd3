"""Causal linear codes over GF(2)."""

from treeloop.codes._code import Code

__all__ = ["Code"]
