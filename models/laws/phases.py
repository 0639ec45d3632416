"""Validation and exact algebra that phase-type laws share."""

from fractions import Fraction

import numpy as np

from qderive.models import matrices
from qderive.models.errors import ModelError
from qderive.models.formula import tree
from qderive.models.formula.tree import Number
from qderive.models.matrices import Array, MatrixLike
from qderive.models.numbers import ROUNDING, is_symbolic, show, sign, to_float, vanishes

# Below this a missing mass is float rounding; a larger one, however small, is meant.
_LAST_DIGITS = 2e-15


def initial_vector(value: MatrixLike, name: str) -> tuple[Array, Number]:
    """A vector of probabilities, and the mass that it lacks."""
    vector = matrices.as_vector(value, name)
    matrices.require_nonnegative(vector, name)
    total = tree.plain(tree.add(vector))
    if is_symbolic(total):
        return vector, Fraction(0) if vanishes(1 - total) else 1 - total
    if to_float(total - 1) > ROUNDING:
        raise ModelError(f"{name} sums to {show(total)}, which is more than 1")
    if to_float(1 - total) < _LAST_DIGITS and (sign(1 - total) == -1 or _looks_rounded(vector)):
        return matrices.frozen(vector / total), Fraction(0)
    return vector, tree.plain(1 - total)


def require_absorption(matrix: Array, row_total: int, name: str) -> tuple[Array, Array]:
    """The matrix with rounding repaired, and what each row lacks of ``row_total``."""
    matrix = matrix.copy()
    exits = row_total - matrices.row_sums(matrix)
    for row, gap in enumerate(exits):
        if is_symbolic(gap):
            exits[row] = Fraction(0) if vanishes(gap) else gap
        elif gap != 0 and _is_rounding(gap, matrix[row], row, row_total, name):
            column = row if row_total == 0 else int(np.argmax(matrices.floats(matrix[row])))
            matrix[row, column] += gap
            exits[row] = Fraction(0)
    links = np.pad(matrices.signs(np.column_stack([matrix, exits])) > 0, ((0, 1), (0, 0)))
    for states in matrices.closed_classes(links):
        if states[0] < len(matrix):
            raise ModelError(f"phase {states[0]} of {name} never leads to the end of the time")
    return matrices.frozen(matrix), matrices.frozen(exits)


def _is_rounding(gap: Number, entries: Array, row: int, row_total: int, name: str) -> bool:
    scale = 1.0 if matrices.has_symbols(entries) else np.abs(matrices.floats(entries)).sum()
    if to_float(gap) < -ROUNDING * scale:
        raise ModelError(
            f"row {row} of {name} sums to {show(row_total - gap)}, which is more than "
            f"{row_total}; is it transposed?"
        )
    return sign(gap) == -1 or (to_float(gap) < _LAST_DIGITS * scale and _looks_rounded(entries))


def _looks_rounded(entries: Array) -> bool:
    """Whether every entry could have been a float, and some use all of its digits."""
    return all(
        isinstance(entry, Fraction) and Fraction(repr(float(entry))) == entry for entry in entries
    ) and any(Fraction(f"{float(entry):.14g}") != entry for entry in entries)


def row_solve(row: Array, matrix: Array) -> Array:
    """The exact x with ``x @ matrix == row``, for an M-matrix, whose pivots are never 0."""
    table = np.column_stack([matrix.T, row]).astype(object)
    size = len(table)
    for pivot in range(size):
        table[pivot, pivot + 1 :] *= Fraction(1) / table[pivot, pivot]
        for other in range(size):
            if other != pivot and tree.plain(table[other, pivot]) != 0:
                table[other, pivot + 1 :] -= table[pivot, pivot + 1 :] * table[other, pivot]
    return np.array([tree.plain(entry) for entry in table[:, size]], dtype=object)
