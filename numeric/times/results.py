"""The Distributions of times on the matrix road."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.formula.tree import Number
from qderive.models.results.arguments import concrete
from qderive.models.results.distribution import Tail, TimeDistribution
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.results import Measured, as_point
from qderive.numeric.times.core import Times


class NumericTimes(Measured, TimeDistribution):
    def var(self) -> Any:
        """The variance."""
        return self._evaluate(_variance)

    def std(self) -> Any:
        """The standard deviation."""
        return self._evaluate(lambda times, arithmetic: np.sqrt(_variance(times, arithmetic)))

    def tail(self) -> Tail:
        """The rate and the constant of the exponential tail."""

        def task(times: Times, arithmetic: Arithmetic) -> Any:
            rate, constant = times.tail()
            return np.array([arithmetic.exp(-rate), constant, rate])

        return Tail(*self._evaluate(task).tolist())

    def _moment(self, order: int) -> Any:
        return self._evaluate(lambda times, _: times.moment(order))

    def _values(self, kind: str, points: list[Number]) -> Sequence[Any]:
        points = [concrete(point, "x") for point in points]
        return list(self._evaluate(lambda times, _: times.values(kind, points)).tolist())

    def _quantile(self, level: Number) -> Any:
        return self._evaluate(lambda times, _: times.quantile(level))

    def _constant(self, value: int) -> Any:
        return self._runner.constant(value)

    def _lst(self, s: Any) -> Any:
        def task(times: Times, arithmetic: Arithmetic) -> Any:
            point = as_point(s, arithmetic)
            if point.real < 0 and not times.converges(point.real):
                raise ModelError(f"the transform diverges at {s}")
            value = times.transform(point)
            return value.real if point.imag == 0 else value

        return self._evaluate(task)


def _variance(times: Times, arithmetic: Arithmetic) -> Any:
    return arithmetic.difference(times.moment(2), times.moment(1) ** 2)
