"""Random sums whose terms follow a Markov chain: ``sum of rows[x] lift(z) step(z)**x``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import as_floats, nonzero
from qderive.numeric.arrays import eigenpairs, real_parts, solve_rows
from qderive.numeric.masses.core import Masses, constant
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import folded
from qderive.numeric.series import terms as series
from qderive.numeric.series.composition import matrix_compose


def matrix_sum(rows: Masses, lift: Masses, step: Masses, mixing: float = math.inf) -> Masses:
    """``mixing`` is the mixing time of ``step(1)``, if that is stochastic."""
    if rows.degree == 0 or lift.is_zero:
        return constant(rows.arithmetic, rows.head(1)[0]) * lift
    return _MatrixSum(rows, lift, step, mixing)


class _MatrixSum(Masses):
    def __init__(self, rows: Masses, lift: Masses, step: Masses, mixing: float) -> None:
        degree = lift.degree + (rows.degree * step.degree if step.degree else 0)
        super().__init__(rows.arithmetic, series.product_shape(rows.shape, lift.shape), degree)
        self.rows, self.lift, self.step, self.mixing = rows, lift, step, mixing

    def _head(self, count: int) -> Array:
        arithmetic, lift, step = self.arithmetic, self.lift.head(count), self.step.head(count)
        most = min(self.rows.degree + 1, math.inf if nonzero(step[0]).any() else count)
        length = self.rows.reach(0, most)
        while True:
            terms = matrix_compose(arithmetic, self.rows.head(length), lift, step, count)
            rest = self.rows.tails.head(length)[-1].sum() * length
            if (
                length >= most
                or rest == 0
                or (length >= count and ((rest <= terms * arithmetic.eps) | ~nonzero(terms)).all())
            ):
                return terms
            length = int(min(2 * length, most))

    @lazy
    def _at_one(self) -> Masses:
        """For each x, the later rows carried back to it by the step at z = 1."""
        return folded(
            self.rows * self.lift.total,
            np.stack([self.step.total * 0, self.step.total]),
            self.mixing,
        )

    def _tails(self) -> Masses:
        later = dropped(self._at_one, 1)
        return matrix_sum(self.rows, self.lift.tails, self.step, self.mixing) + matrix_sum(
            later, self.step.tails, self.step, self.mixing
        )

    def _moments(self, order: int) -> Array:
        total = self._at_one.head(1)
        return np.concatenate([total, self.tails.moments(order - 1)]) if order else total

    def _at(self, point: Any) -> Array:
        if point == 1:
            return self.total
        lift, step = self.lift.at(point), self.step.at(point)
        if abs(point) > 1 and self.rows.degree == math.inf:
            value = self._by_eigenvalues(lift, step)
            return value if point.imag != 0 else real_parts(value)
        return self._by_terms(lift, step)

    def _by_eigenvalues(self, lift: Array, step: Array) -> Array:
        arithmetic = self.arithmetic
        values, vectors = (each[0] for each in eigenpairs(arithmetic, step[None]))
        columns = [
            series.times(arithmetic, self.rows.at(x), lift) @ vectors[:, k]
            for k, x in enumerate(values)
        ]
        weights = np.stack(columns, axis=1)
        return solve_rows(
            arithmetic, weights, np.broadcast_to(vectors, (len(weights), *vectors.shape))
        )

    def _by_terms(self, lift: Array, step: Array) -> Array:
        """Until the rest is negligible; the powers of the step grow at most linearly."""
        arithmetic, total, length = self.arithmetic, self.arithmetic.zeros(*self.shape), 0
        while True:
            for row in self.rows.head(2 * length + 16)[length:]:
                total = total + series.times(arithmetic, row, lift)
                lift = series.times(arithmetic, lift, step)
            length = 2 * length + 16
            rest = self.rows.tails.head(length)[-1].sum() * length * abs(lift).sum()
            # Finitely many rows are all taken: outside the disk the last may be the largest.
            if not (
                length <= self.rows.degree < math.inf or rest > abs(total).sum() * arithmetic.eps
            ):
                arithmetic.record.grew(length)
                return total

    def converges(self, point: Any) -> bool:
        if not (self.lift.converges(point) and self.step.converges(point)):
            return False
        if not np.isfinite(as_floats(step := self.step.at(point))).all():
            return False
        radius = max(
            self.arithmetic.settled(abs(x)) for x in eigenpairs(self.arithmetic, step[None])[0][0]
        )
        return not radius > 1 or self.rows.converges(radius)
