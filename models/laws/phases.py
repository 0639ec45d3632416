"""Phase-type representations: validation, and the exact algebra that their laws share."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import MAX_PREC, Context, Decimal
from fractions import Fraction
from functools import reduce

import numpy as np
from flint import fmpq, fmpq_mat

from qderive.models import matrices
from qderive.models.errors import ModelError
from qderive.models.formula import tree
from qderive.models.formula.tree import Number
from qderive.models.matrices import Array, MatrixLike
from qderive.models.numbers import ROUNDING, is_symbolic, show, sign, to_float, unit_sum, vanishes

# Below this a missing mass is float rounding; a larger one, however small, is meant.
_LAST_DIGITS = 2e-15
_EXACT = Context(prec=MAX_PREC)


@dataclass(frozen=True)
class Phases:
    """A time that starts in a phase, moves between phases and exits; or that is 0."""

    start: Array
    moves: Array  # rates between different phases; the diagonal is not read
    exits: Array
    zero_mass: Number

    @classmethod
    def none(cls) -> Phases:
        return cls(zeros(0), zeros(0, 0), zeros(0), Fraction(1))

    @property
    def generator(self) -> Array:
        return with_diagonal(self.moves, self.exits)

    def then(self, other: Phases) -> Phases:
        """The sum of two independent times."""
        moves = side_by_side([self.moves, other.moves])
        moves[: len(self.start), len(self.start) :] = outer(self.exits, other.start)
        start = np.concatenate([self.start, other.start * self.zero_mass])
        exits = np.concatenate([self.exits * other.zero_mass, other.exits])
        return Phases(start, moves, exits, tree.plain(self.zero_mass * other.zero_mass))

    @classmethod
    def mixed(cls, parts: list[tuple[Number, Phases]]) -> Phases:
        return cls(
            np.concatenate([each.start * weight for weight, each in parts]),
            side_by_side([each.moves for _, each in parts]),
            np.concatenate([each.exits for _, each in parts]),
            tree.plain(tree.add(weight * each.zero_mass for weight, each in parts)),
        )


def zeros(*shape: int) -> Array:
    return np.full(shape, Fraction(0), dtype=object)


def outer(column: Array, row: Array) -> Array:
    """The exact outer product. Most entries of a long chain of stages are 0, and cost nothing."""
    result, rows, columns = zeros(len(column), len(row)), column.nonzero()[0], row.nonzero()[0]
    result[np.ix_(rows, columns)] = np.outer(column[rows], row[columns])
    return result


def side_by_side(blocks: list[Array]) -> Array:
    """The exact block-diagonal matrix."""
    ends = np.cumsum([len(block) for block in blocks])
    result = zeros(ends[-1], ends[-1])
    for block, end in zip(blocks, ends, strict=True):
        result[end - len(block) : end, end - len(block) : end] = matrices.exact(block)
    return result


def with_diagonal(moves: Array, exits: Array) -> Array:
    """The exact matrix of these rates, with the diagonal that balances each row."""
    result = matrices.exact(moves).copy()
    np.fill_diagonal(result, Fraction(0))
    np.fill_diagonal(result, -(matrices.row_sums(result) + exits))
    return result


def initial_vector(value: MatrixLike, name: str, normalize: bool) -> tuple[Array, Number]:
    """A vector of probabilities, and the mass that it lacks."""
    vector = matrices.as_vector(value, name)
    matrices.require_nonnegative(vector, name)
    total = _total(vector)
    if vanishes(1 - total):
        return vector, Fraction(0)
    if normalize:
        return matrices.frozen(np.array(unit_sum(vector.tolist(), name, True))), Fraction(0)
    if is_symbolic(total):
        return vector, 1 - total
    if to_float(total - 1) > ROUNDING:
        raise ModelError(
            f"{name} sums to {show(total)}, which is more than 1; "
            "correct it, or pass normalize=True to rescale"
        )
    if _is_rounding(1 - total, vector):
        return matrices.frozen(vector / total), Fraction(0)
    return vector, tree.plain(1 - total)


def exits_of(matrix: Array, row_total: int, name: str, normalize: bool) -> Array:
    """What each row lacks of ``row_total``, exactly; a gap that is only rounding counts as 0."""
    present, exits = matrices.signs(matrix) != 0, zeros(len(matrix))
    for row, columns in enumerate(present):
        entries = matrix[row, columns]
        gap = _gap(entries, row_total)
        if is_symbolic(gap):
            exits[row] = Fraction(0) if vanishes(gap) else gap
        elif gap == 0:
            continue
        elif (share := to_float(gap) / _scale(entries)) < -ROUNDING:
            _require_repairable(f"row {row} of {name}", gap, row_total, share, normalize)
        elif share > _LAST_DIGITS or not _is_rounding(gap, entries):
            exits[row] = gap
    links = np.pad(np.column_stack([present, matrices.signs(exits) > 0]), ((0, 1), (0, 0)))
    for states in matrices.closed_classes(links):
        if states[0] < len(matrix):
            raise ModelError(f"phase {states[0]} of {name} never leads to the end of the time")
    return matrices.frozen(exits)


def _total(entries: Array) -> Number:
    if all(isinstance(entry, Fraction) for entry in entries):
        return sum(entries, Fraction(0))
    return tree.plain(tree.add(entries))


def _require_repairable(row: str, gap: Number, total: int, share: float, normalize: bool) -> None:
    fault = f"{row} sums to more than {total}, by {-to_float(gap):.3g}"
    if share < -matrices.ROUNDED:
        raise ModelError(f"{fault}; is it transposed?")
    if not normalize:
        raise ModelError(f"{fault}; correct it, or pass normalize=True if the figures are rounded")


def _gap(entries: Array, total: int) -> Number:
    """``total`` less the entries, exactly. Decimals add floats as they print, and quickly."""
    if entries.dtype == object:
        return tree.plain(total - _total(entries))
    terms = (Decimal(repr(entry)) for entry in entries.tolist())
    return Fraction(reduce(_EXACT.subtract, terms, Decimal(total)))


def _scale(entries: Array) -> float:
    if matrices.has_symbols(entries):
        return 1.0
    return float(sum(map(abs, matrices.floats(entries).tolist()))) or 1.0


def _is_rounding(gap: Number, entries: Array) -> bool:
    """Whether the gap is tiny, and the entries could be floats of which some use every digit."""
    if sign(gap) != 1:
        return True
    if not to_float(gap) < _LAST_DIGITS * _scale(entries):
        return False
    are_floats = entries.dtype != object or all(
        isinstance(x, Fraction) and Fraction(repr(float(x))) == x for x in entries
    )
    return are_floats and any(float(f"{x:.14g}") != x for x in matrices.floats(entries).tolist())


def row_solve(row: Array, matrix: Array) -> Array:
    """The exact x with ``x @ matrix == row``, for an M-matrix, whose pivots are never 0."""
    table = np.column_stack([matrix.T, row]).astype(object)
    size = len(table)
    if all(isinstance(entry, int | Fraction) for entry in table.flat):
        entries = [[fmpq(x.numerator, x.denominator) for x in line] for line in table]
        sides = fmpq_mat([line[-1:] for line in entries])
        solution = fmpq_mat([line[:-1] for line in entries]).solve(sides).entries()
        return np.array([Fraction(int(x.p), int(x.q)) for x in solution], dtype=object)
    for pivot in range(size):
        table[pivot, pivot + 1 :] *= Fraction(1) / table[pivot, pivot]
        for other in range(size):
            if other != pivot and tree.plain(table[other, pivot]) != 0:
                table[other, pivot + 1 :] -= table[pivot, pivot + 1 :] * table[other, pivot]
    return np.array([tree.plain(entry) for entry in table[:, size]], dtype=object)


def stationary_row(generator: Array) -> Array:
    """The exact stationary vector of a generator with one closed class."""
    anchor = matrices.closed_classes(matrices.signs(generator) > 0)[0][0]
    others = np.arange(len(generator)) != anchor
    weights = zeros(len(generator)) + 1
    if others.any():
        weights[others] = row_solve(generator[anchor, others], -generator[np.ix_(others, others)])
    return np.array([tree.plain(each) for each in weights / tree.plain(tree.add(weights))])
