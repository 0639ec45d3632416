"""An LST at a matrix of formulas in z."""

from __future__ import annotations

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula.tree import Formula
from qderive.models.matrices import Array
from qderive.symbolic.continuous.fractions import Terms, is_ratio, sides
from qderive.symbolic.values import of

_MOST_STATES = 24  # phases of the arrivals times the degree of the LST


def at_matrix(lst: Formula, matrix: Array) -> tuple[Array, Array]:
    """Matrices P and Q that commute with the matrix, such that the LST there is ``P / Q``."""
    identity = np.eye(len(matrix), dtype=object)
    if len(matrix) == 1:
        return identity * of(lst, matrix[0, 0]), identity
    if is_ratio(lst):
        top, bottom = sides(lst)
        if (len(bottom) - 1) * len(matrix) > _MOST_STATES:
            raise UnsupportedError(
                f"derive counts customers for up to {_MOST_STATES} pairs of an arrival phase and "
                "a service phase; use solve"
            )
        return _polynomial(top, matrix), _polynomial(bottom, matrix)
    raise UnsupportedError("this queue length has no closed form; use solve")


def _polynomial(terms: Terms, matrix: Array) -> Array:
    identity = np.eye(len(matrix), dtype=object)
    total = identity * terms[-1]
    for each in reversed(terms[:-1]):
        total = total @ matrix + identity * each
    return total
