"""Causal linear codes over GF(2), in generator and parity-check form, and the paper's decoder."""

from treeloop.codes._code import Code
from treeloop.codes._parity import TimeVaryingCode, ToeplitzCode
from treeloop.codes._reference import ParityDecoder, ParityEncoder

__all__ = ["Code", "ParityDecoder", "ParityEncoder", "TimeVaryingCode", "ToeplitzCode"]
