"""Joint laws of the matrix road."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.masses.core import Masses, Polynomial, add, require_room
from qderive.numeric.series import terms as series


class JointMasses(ABC):
    """A law on several counts."""

    dimensions: int

    @abstractmethod
    def table(self, shape: tuple[int, ...]) -> Array: ...

    @abstractmethod
    def at(self, points: Sequence[Any]) -> Any:
        """The PGF."""

    @abstractmethod
    def converges(self, points: Sequence[Any]) -> bool: ...

    @abstractmethod
    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        """The table of all binomial moments up to these orders."""


class MixedPairs(JointMasses):
    """Two counts that are independent given a hidden case; each case is a pair of masses."""

    dimensions = 2

    def __init__(self, pairs: Sequence[tuple[Masses, Masses]]) -> None:
        self.pairs, self.arithmetic = pairs, pairs[0][0].arithmetic

    def _marginal(self, index: int) -> Masses:
        return add(pair[index] * pair[1 - index].total for pair in self.pairs)

    def total(self) -> Masses:
        return add(first * second for first, second in self.pairs)

    def table(self, shape: tuple[int, ...]) -> Array:
        require_room(self.arithmetic, math.prod(shape))
        return self._combined([(a.head(shape[0]), b.head(shape[1])) for a, b in self.pairs])

    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        return self._combined([(a.moments(orders[0]), b.moments(orders[1])) for a, b in self.pairs])

    def _combined(self, terms: list[tuple[Array, Array]]) -> Array:
        first, second = (np.array(side)[:, :, 0, 0] for side in zip(*terms, strict=True))
        return self.arithmetic.matmul(first.T, second)

    def at(self, points: Sequence[Any]) -> Any:
        return sum(a.at(points[0])[0, 0] * b.at(points[1])[0, 0] for a, b in self.pairs)

    def converges(self, points: Sequence[Any]) -> bool:
        return all(
            not point > 1 or masses.converges(point)
            for pair in self.pairs
            for masses, point in zip(pair, points, strict=True)
        )


class PhaseAndLevel(JointMasses):
    """A bounded count and an unbounded one: the masses of the second are rows over the first."""

    dimensions = 2

    def __init__(self, rows: Masses) -> None:
        self.rows, self.arithmetic = rows, rows.arithmetic

    @lazy
    def _counts(self) -> Masses:
        """The column whose entry k is z**k."""
        return Polynomial(self.arithmetic, self.arithmetic.eye(self.rows.shape[1])[:, :, None])

    def total(self) -> Masses:
        return self.rows * self._counts

    def table(self, shape: tuple[int, ...]) -> Array:
        require_room(self.arithmetic, math.prod(shape))
        by_count = self.rows.head(shape[1]).transpose(2, 1, 0)
        return np.asarray(series.padded(self.arithmetic, by_count, shape[0])[:, 0])

    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        first, second = self._counts.moments(orders[0])[:, :, 0], self.rows.moments(orders[1])[:, 0]
        return self.arithmetic.matmul(first, second.T)

    def at(self, points: Sequence[Any]) -> Any:
        return (self.rows.at(points[1])[0] * self._counts.at(points[0])[:, 0]).sum()

    def converges(self, points: Sequence[Any]) -> bool:
        return not points[1] > 1 or self.rows.converges(points[1])
