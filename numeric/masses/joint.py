"""Joint laws of the matrix road."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.masses.core import Masses, add, require_room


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

    def marginal(self, index: int) -> Masses:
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
