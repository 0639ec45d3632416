"""Masses whose tails are found by summing far enough, under a bound on the remainder."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.moments import lagrange_terms
from qderive.models.precision import power_of_two
from qderive.numeric.arithmetic import Float64, PrecisionError, log2, nonzero
from qderive.numeric.masses.core import Masses, Polynomial
from qderive.numeric.series import terms as series

_LONGEST_SERIES = 1 << 13
_DIFFERENTIATED = 6  # the highest order


class Summed(Masses):
    """A subclass gives the masses and a bound on what lies beyond a point."""

    @abstractmethod
    def _remainder(self, start: int) -> Any:
        """An upper bound on the total of any entry's masses from ``start`` on."""

    def enough(self, start: int, order: int) -> int:
        """A count of masses that settles the tail sums of this order, up to ``start``."""
        length, most = start + order + 32, self.degree + 1
        while length < most:
            kept = self.head(length)[start + order :].sum(axis=0)
            allowed = min(kept[nonzero(kept)], default=0) * self.arithmetic.eps
            if self._left_out(length, order) <= allowed:
                self.arithmetic.record.cut_at(length)
                return length
            # Masses may be dear and the bound is cheap, so the bound alone finds the next length.
            limit = min(most, length + (length - start) * (16 if allowed > 0 else 1))
            while length < limit and not self._left_out(length, order) <= allowed:
                length += (length - start) // 4
        return int(most)

    def _left_out(self, length: int, order: int) -> Any:
        return self._remainder(length) * self.arithmetic.number(2 * length) ** max(order - 1, 0)

    def _tails(self) -> Masses:
        return SummedTails(self, self, 1)

    def _moments(self, order: int) -> Array:
        length = self.enough(0, order + 1)
        return Polynomial(self.arithmetic, self.head(length)).moments(order)

    def _at(self, point: Any) -> Array:
        length = self.enough(0, 0)
        while True:
            terms = self.head(length)
            value = series.value_at(self.arithmetic, terms, point)
            if not abs(point) > 1 or length > self.degree:
                return value
            weights = series.powers(self.arithmetic, abs(point), length)
            sizes = terms.sum(axis=(1, 2)) * weights
            if not sizes[length // 2 :].sum() > sizes.sum() * self.arithmetic.eps:
                return value
            if (length := 2 * length) > _LONGEST_SERIES:
                raise AccuracyError("the PGF converges too slowly this close to its radius")


class SummedTails(Masses):
    """The tail sums of ``base``, taken ``order`` times; ``before`` has them once less."""

    def __init__(self, base: Summed, before: Masses, order: int) -> None:
        super().__init__(base.arithmetic, base.shape, max(base.degree - order, 0))
        self.base, self.before, self.order = base, before, order

    def _head(self, count: int) -> Array:
        terms = self.base.head(self.base.enough(count - 1, self.order))
        for _ in range(self.order):
            terms = series.tail_sums(self.arithmetic, terms)
        return series.padded(self.arithmetic, terms, count)

    def _tails(self) -> Masses:
        return type(self)(self.base, self, self.order + 1)

    def _moments(self, order: int) -> Array:
        return self.base.moments(order + self.order)[self.order :]

    def _at(self, point: Any) -> Array:
        if abs(point) > 1 + 8 * self.arithmetic.eps:
            rise = self.arithmetic.subtracted(self.before.at(point), self.before.total)
            return np.asarray(rise / (point - 1))
        return self.series_at(point)

    def converges(self, point: Any) -> bool:
        return self.base.converges(point)


class Grouped(Summed):
    """The law of ``X // size``."""

    def __init__(self, masses: Masses, size: int) -> None:
        degree = masses.degree // size if np.isfinite(masses.degree) else masses.degree
        super().__init__(masses.arithmetic, masses.shape, degree)
        self.masses, self.size = masses, size

    def _head(self, count: int) -> Array:
        return np.asarray(self.masses.head(count * self.size).reshape(count, -1, 1, 1).sum(axis=1))

    def _remainder(self, start: int) -> Any:
        return self.masses.tails.head(start * self.size)[-1, 0, 0]

    def _tails(self) -> Masses:
        return _GroupedTails(self, self, 1)

    def _moments(self, order: int) -> Array:
        """Near load 1 the series is too long, so the PGF is differentiated."""
        arithmetic, mean = self.arithmetic, self.masses.mean / self.size
        if order == 0:
            return self.masses.moments(0)
        is_float = isinstance(arithmetic, Float64)
        if order > _DIFFERENTIATED or not mean > (1000 if is_float else 4):
            return super()._moments(order)
        if is_float:
            raise PrecisionError("the load is too close to 1 for this precision")
        count = 8 * order + 2  # the step and the rounding then each cost an eighth of the bits
        step = -power_of_two(-arithmetic.bits // count - math.ceil(log2(mean)))
        values = [self._at(1 + step * k)[0, 0].real for k in range(1, count + 1)]
        weights = arithmetic.array(np.array(lagrange_terms(range(1, count + 1))))
        terms = arithmetic.matmul(np.array([values]), weights)[0, : order + 1]
        return np.asarray(terms / series.powers(arithmetic, step, order + 1)).reshape(-1, 1, 1)

    def _at(self, point: Any) -> Array:
        arithmetic = self.arithmetic
        if abs(point) < 0.9:
            return self.series_at(point)
        # Averaging over all roots of the point keeps every size-th term of a series.
        root = arithmetic.exp(
            arithmetic.log(arithmetic.complex(point.real, point.imag)) / self.size
        )
        total = sum(
            self.masses.at(each) * series.powers(arithmetic, 1 / each, self.size).sum()
            for each in self._roots_of_unity * root
        )
        return np.asarray(total / self.size)

    @lazy
    def _roots_of_unity(self) -> Array:
        arithmetic = self.arithmetic
        turn = 2 * arithmetic.log(arithmetic.complex(-1, 0))
        return np.array([arithmetic.exp(turn * k / self.size) for k in range(self.size)])

    def converges(self, point: Any) -> bool:
        return self.masses.converges(self.arithmetic.exp(self.arithmetic.log(point) / self.size))


class _GroupedTails(SummedTails):
    base: Grouped

    def _head(self, count: int) -> Array:
        if self.order > 1:
            return super()._head(count)
        size = self.base.size
        return np.asarray(self.base.masses.tails.head(count * size)[size - 1 :: size])
