"""The numbers in the FIFO queue, as the masses and joint masses that results are made from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.matrices import Array
from qderive.numeric.arrays import checked_value
from qderive.numeric.fifo.counts.counting import Counting
from qderive.numeric.fifo.counts.moments import Moments
from qderive.numeric.fifo.counts.probabilities import Probabilities
from qderive.numeric.fifo.counts.recursion import Recursion, with_absolute_error
from qderive.numeric.fifo.transforms import (
    WorkTransform,
    censored,
    served_converges,
    through_service,
)
from qderive.numeric.fifo.waits import has_density
from qderive.numeric.masses.core import Masses
from qderive.numeric.masses.joint import JointMasses

_LONGEST_SERIES = 4096  # ticks; beyond it the closed form, with its signs, is the lesser evil


class Numbers(JointMasses):
    def __init__(self, counting: Counting) -> None:
        self.counting, self.workload, self.arithmetic = (
            counting,
            counting.workload,
            counting.arithmetic,
        )
        self.dimensions = len(counting.groups)
        self.by_recursion = self.workload.methods.levels == "recursion"
        self.probabilities = Probabilities(counting)
        self._tables: dict[float, Array] = {}

    def by_phase(self, shape: Sequence[int]) -> Array:
        """With the phases numbered as in the model."""
        table = self._table(shape)
        result = self.arithmetic.zeros(*shape, self.workload.stream.size)
        result[..., self.workload.order] = table
        return result

    def _table(self, shape: Sequence[int]) -> Array:
        if self.by_recursion:
            return Recursion(self.counting, shape).table()
        tolerance = self.arithmetic.record.tolerance
        known = self._tables.get(tolerance)
        if known is None or any(
            size > have for size, have in zip(shape, known.shape, strict=False)
        ):
            known = self._tables[tolerance] = self.probabilities.table(shape)
        return known[tuple(slice(size) for size in shape)]

    def table(self, shape: tuple[int, ...]) -> Array:
        return np.asarray(self._table(shape).sum(axis=-1))

    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        return Moments(self.counting).table(orders)

    def at(self, points: Sequence[Any]) -> Any:
        if all(point == 1 for point in points):
            return self.arithmetic.number(1)
        if not any(abs(point) > 1 for point in points):
            most = math.inf if has_density(self.workload) else _LONGEST_SERIES
            if (ticks := self.counting.ticks_at(points, most)) < most:
                self.arithmetic.record.grew(ticks)
                return self.counting.at(points, ticks)

        def scaled(scales: Array) -> Array:
            return np.array(
                [self.closed_form([point * scale for point in points]) for scale in scales]
            )

        return checked_value(self.arithmetic, scaled)

    def _generator(self, points: Sequence[Any]) -> Array:
        identity = self.arithmetic.eye(self.workload.size)
        return np.asarray(self.counting.weighted_moves(points) - identity * self.workload.outflow)

    def closed_form(self, points: Sequence[Any]) -> Any:
        """Theorems 2.3 and 3.1 of Masuyama, through the eigenvalues of the exponent K."""
        counting, workload, generators = self.counting, self.workload, self._generator(points)[None]
        weights = {
            index: z for group, z in zip(counting.groups, points, strict=True) for index in group
        }

        def rows_at(inner: Array) -> Array:
            transform, total = (
                WorkTransform(workload, inner),
                self.arithmetic.zeros(1, workload.size),
            )
            for flow in counting.flows:
                z, own = (
                    weights.get(flow.cohort.index, self.arithmetic.number(1)),
                    transform.service(flow.own),
                )
                factor = own / counting.rate if counting.departing else z * (1 - own) / inner
                total = total + transform.waiting(flow, z) * factor[:, None]
            return np.asarray(total)

        row = through_service(workload, generators, rows_at)
        if counting.departing:
            return row.sum()
        return ((row + workload.idle) @ censored(workload, generators)[2][0]).sum()

    def converges(self, points: Sequence[Any]) -> bool:
        if has_density(self.workload):
            raise UnsupportedError(
                "with a scipy.stats service law the PGF is served within the unit disk only"
            )
        points = [max(point, point * 0 + 1) for point in points]
        pairs = zip(self.counting.groups, points, strict=True)
        if not all(
            not z > 1 or x.sizes.converges(z)
            for group, z in pairs
            for x in self.counting.cohorts(group)
        ):
            return False
        is_silent = not any(self.counting.cohorts(group) for group in self.counting.groups)
        return is_silent or served_converges(self.workload, self._generator(points))


class Number(Masses):
    """One count. Its tail sums are a table of their own, and those have no further tails."""

    def __init__(self, numbers: Numbers, is_tails: bool = False) -> None:
        super().__init__(numbers.arithmetic, (1, 1), math.inf)
        self.numbers, self.is_tails = numbers, is_tails

    def head(self, count: int) -> Array:
        if self.numbers.by_recursion:  # its error depends on the cells asked for
            return self._head(count)
        return super().head(count)

    def _head(self, count: int) -> Array:
        numbers = self.numbers
        if self.is_tails and numbers.by_recursion:
            rest = 1 - np.cumsum(numbers.table((count,)))
            return with_absolute_error(self.arithmetic, rest[:, None])[:, :, None]
        table = (
            numbers.probabilities.table([count], with_tails=True)
            if self.is_tails
            else numbers._table([count])
        )
        return np.asarray(table.sum(axis=-1))[:, None, None]

    def _tails(self) -> Masses:
        assert not self.is_tails
        return Number(self.numbers, is_tails=True)

    def _moments(self, order: int) -> Array:
        return self.numbers.binomial_moments((order,))[:, None, None]

    def _at(self, point: Any) -> Array:
        is_probing = point.imag != 0 and abs(point.imag) < abs(point) * 1e-6 and abs(point) > 1
        return np.array(
            [[self.numbers.closed_form([point]) if is_probing else self.numbers.at([point])]]
        )

    def converges(self, point: Any) -> bool:
        return self.numbers.converges([point])
