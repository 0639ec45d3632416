"""The rows ``row R**n`` of a matrix-geometric law."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.chains.elimination import geometric_sum, is_contraction, product_of
from qderive.numeric.masses.core import Masses


def matrix_geometric(
    arithmetic: Arithmetic, first: Array, second: Array, rate: Array
) -> tuple[Array, Masses]:
    """The stationary rows of level 0 and of the others, from a multiple of the first two."""
    arithmetic.record.used("matrix-geometric")
    sums = geometric_sum(arithmetic, rate)
    scale = 1 / (1 + product_of(arithmetic)(second, sums).sum())
    return first * scale, _Rows(arithmetic, second * scale, rate, sums)


class _Rows(Masses):
    """``sums`` is the sum of all powers of the rate."""

    def __init__(self, arithmetic: Arithmetic, row: Array, rate: Array, sums: Array) -> None:
        super().__init__(arithmetic, row.shape, math.inf)
        self.row, self.rate, self.sums = row, rate, sums

    def _head(self, count: int) -> Array:
        """``span`` rows a product. The span doubles while that saves more than a squaring costs."""
        multiply, size = product_of(self.arithmetic), len(self.rate)
        rows, power, span = self.row, self.rate, 1
        while 2 * span < count and span * size < 4 * count:
            rows = np.concatenate([rows, multiply(rows, power)])
            power, span = multiply(power, power), 2 * span
        parts, times = [rows], self.arithmetic.multiplier(power)
        for start in range(span, count, span):
            parts.append(times(parts[-1][: count - start]))
        return np.concatenate(parts)[:, None]

    def _tails(self) -> Masses:
        beyond = self.arithmetic.matmul(self.total, self.rate)
        return _Rows(self.arithmetic, beyond, self.rate, self.sums)

    def _moments(self, order: int) -> Array:
        multiply = self.arithmetic.matmul
        found = [multiply(self.row, self.sums)]
        for _ in range(order):
            found.append(multiply(multiply(found[-1], self.rate), self.sums))
        return np.array(found)

    def _at(self, point: Any) -> Array:
        divisor = self.arithmetic.eye(len(self.rate)) - self.rate * point
        return self.arithmetic.solve(divisor.T, self.row.T).T

    def converges(self, point: Any) -> bool:
        return is_contraction(self.arithmetic, self.rate * point)
