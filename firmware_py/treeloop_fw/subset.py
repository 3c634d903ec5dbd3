"""The vocabulary of kernels: the functions that are lowered to viper and to C.

A kernel takes ints and buffers, and keeps every value within -2**30..2**30 - 1, the ints that a
32-bit MicroPython holds without allocating. docs/contributing.md lists the rules.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeAlias, TypeVar

    Function = TypeVar("Function")
    Words: TypeAlias = array[int]
else:
    Words = array

Bytes = bytearray
Registers = Words  # of a chip, which change by themselves

WORD_BITS = 30


def kernel(function: "Function") -> "Function":
    """Mark a function for lowering. Unlowered, it runs as it stands."""
    return function
