"""Dense linear algebra over GF(2), to check the decoders against."""

import numpy as np


def rank(rows):
    """Of rows given as ints."""
    basis = {}
    for row in rows:
        while row and row.bit_length() in basis:
            row ^= basis[row.bit_length()]
        if row:
            basis[row.bit_length()] = row
    return len(basis)


def equations(code, received):
    """Each received bit as an int whose bit t*k + c says whether bit c of message t enters it."""
    rows = []
    for step, bit in zip(*np.nonzero(received), strict=True):
        ages = range(min(step + 1, code.window))
        places = [
            (step - age) * code.k + c for age in ages for c in code.blocks[age, bit].nonzero()[0]
        ]
        rows.append(sum(1 << int(place) for place in places))
    return rows
