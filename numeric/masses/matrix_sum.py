"""Random sums whose terms follow a Markov chain: ``sum of rows[x] lift(z) step(z)**x``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import as_floats, nonzero
from qderive.numeric.arrays import eigenpairs, solve_rows
from qderive.numeric.masses import terms as series
from qderive.numeric.masses.core import Masses, constant
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import folded


def matrix_sum(rows: Masses, lift: Masses, step: Masses) -> Masses:
    if rows.degree == 0 or lift.is_zero:
        return constant(rows.arithmetic, rows.head(1)[0]) * lift
    return _MatrixSum(rows, lift, step)


class _MatrixSum(Masses):
    def __init__(self, rows: Masses, lift: Masses, step: Masses) -> None:
        degree = lift.degree + (rows.degree * step.degree if step.degree else 0)
        super().__init__(rows.arithmetic, series.product_shape(rows.shape, lift.shape), degree)
        self.rows, self.lift, self.step = rows, lift, step

    def _head(self, count: int) -> Array:
        arithmetic, lift, step = self.arithmetic, self.lift.head(count), self.step.head(count)
        most = min(self.rows.degree + 1, math.inf if nonzero(step[0]).any() else count)
        length = self.rows.reach(0, most)
        while True:
            terms = arithmetic.zeros(count, *self.shape)
            for row in self.rows.head(length)[::-1]:
                terms = series.product(arithmetic, terms, step, count) + series.product(
                    arithmetic, row[None], lift, count
                )
            rest = self.rows.tails.head(length)[-1].sum() * length
            if (
                length >= most
                or rest == 0
                or (length >= count and ((rest <= terms * arithmetic.eps) | ~nonzero(terms)).all())
            ):
                return terms
            length = int(min(2 * length, most))

    def _at_one(self) -> Masses:
        """For each x, the later rows carried back to it by the step at z = 1."""
        return folded(
            self.rows * self.lift.total, np.stack([self.step.total * 0, self.step.total]), math.inf
        )

    def _tails(self) -> Masses:
        later = dropped(self._at_one(), 1)
        return matrix_sum(self.rows, self.lift.tails, self.step) + matrix_sum(
            later, self.step.tails, self.step
        )

    def _moments(self, order: int) -> Array:
        total = self._at_one().head(1)
        return np.concatenate([total, self.tails.moments(order - 1)]) if order else total

    def _at(self, point: Any) -> Array:
        arithmetic, lift, step = self.arithmetic, self.lift.at(point), self.step.at(point)
        if abs(point) > 1 and self.rows.degree == math.inf:
            values, vectors = (each[0] for each in eigenpairs(arithmetic, step[None]))
            columns = [
                series.times(arithmetic, self.rows.at(x), lift) @ vectors[:, k]
                for k, x in enumerate(values)
            ]
            weights = np.stack(columns, axis=1)
            result = solve_rows(
                arithmetic, weights, np.broadcast_to(vectors, (len(weights), *vectors.shape))
            )
            return (
                result if point.imag != 0 else np.array([[x.real for x in row] for row in result])
            )
        total = arithmetic.zeros(*self.shape)
        for row in self.rows.head(self.rows.reach(1) + 8)[::-1]:
            total = series.times(arithmetic, total, step) + series.times(arithmetic, row, lift)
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
