"""Joint laws behind a geometric gate: mixtures over infinitely many ages."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import log2, nonzero
from qderive.numeric.masses.core import (
    Masses,
)
from qderive.numeric.masses.joint import JointMasses, MixedPairs
from qderive.numeric.masses.summed import Summed


class AgeMixture(JointMasses):
    """A mixture over all ages. ``build(ages, counts)`` gives the part below those limits.

    ``counts`` is a function: near load 1 that limit is dear, and most mixtures need none.
    """

    dimensions = 2

    def __init__(
        self,
        build: Callable[[int, Callable[[], int]], MixedPairs],
        ages: Masses,
        total: Masses,
        marginals: Sequence[Masses] = (),
    ) -> None:
        self.build, self.ages, self.whole, self.marginals = build, ages, total, marginals
        self.arithmetic = ages.arithmetic

    def _settled(
        self, size: Callable[[], int], compute: Callable[[MixedPairs], Array], order: int = 0
    ) -> Array:
        """With so many ages that the rest is negligible beside every result."""
        rate, bits = -log2(self.ages.tails.head(1)[0, 0, 0]), self.arithmetic.bits
        longest = math.ceil((bits + 16 + 8 * order) / rate) + 2
        while True:
            values = compute(self.build(longest, size))
            smallest = min((log2(abs(x)) for x in values[nonzero(values)]), default=0)
            needed = math.ceil((bits - smallest + (order + 1) * math.log2(longest)) / rate)
            if needed <= longest:
                self.arithmetic.record.cut_at(longest)
                return values
            longest = needed + 8

    def _length(self, order: int) -> int:
        return self.whole.iterated_tails(order)[-1].reach(0) * (4 + order) // 4 + 8

    def table(self, shape: tuple[int, ...]) -> Array:
        return self._settled(lambda: shape[1], lambda pairs: pairs.table(shape), shape[0] // 8)

    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        return self._settled(
            partial(self._length, orders[1]),
            lambda pairs: pairs.binomial_moments(orders),
            sum(orders),
        )

    def at(self, points: Sequence[Any]) -> Any:
        return self._settled(partial(self._length, 0), lambda pairs: np.array([pairs.at(points)]))[
            0
        ]

    def converges(self, points: Sequence[Any]) -> bool:
        raise UnsupportedError(
            "behind a geometric gate, this PGF is served within the unit disk only; use derive"
        )

    def _marginal(self, index: int) -> Masses:
        return self.marginals[index] if index < len(self.marginals) else _Marginal(self, index)


class _Marginal(Summed):
    def __init__(self, joint: AgeMixture, index: int) -> None:
        super().__init__(joint.arithmetic, (1, 1), math.inf)
        self.joint, self.index = joint, index

    def _head(self, count: int) -> Array:
        size = (lambda: count) if self.index else partial(self.joint._length, 0)
        return self.joint._settled(size, lambda pairs: pairs._marginal(self.index).head(count))

    def _remainder(self, start: int) -> Any:
        return self.joint.whole.tails.head(start)[-1, 0, 0]

    def _moments(self, order: int) -> Array:
        return self.joint.binomial_moments((0, order) if self.index else (order, 0)).reshape(
            -1, 1, 1
        )

    def converges(self, point: Any) -> bool:
        return self.joint.converges([point])
