"""Shifts, caps and random sums of masses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import nonzero
from qderive.numeric.masses.core import Masses, Polynomial, constant
from qderive.numeric.series import terms as series
from qderive.numeric.series.composition import compose


def dropped(masses: Masses, count: int) -> Masses:
    """The masses from ``count`` on, moved down to start at 0."""
    if count == 0:
        return masses
    if isinstance(masses, Polynomial) or masses.degree < count:
        length = int(max(masses.degree, count)) + 1
        return Polynomial(masses.arithmetic, masses.head(length)[count:])
    return _Dropped(masses, count)


def reduced(masses: Masses, count: int) -> Masses:
    """The law of ``max(X - count, 0)``."""
    if count == 0:
        return masses
    return dropped(masses, count) + constant(masses.arithmetic, masses.head(count).sum(axis=0))


def below(masses: Masses, count: int) -> Masses:
    """Only the masses under ``count``."""
    terms = masses.head(count) if count else masses.head(1) * 0
    return Polynomial(masses.arithmetic, terms)


def capped(masses: Masses, most: int) -> Masses:
    """The law of ``min(X, most)``."""
    return Polynomial(masses.arithmetic, masses.lumped(most + 1))


def random_sum(count: Masses, term: Masses, shortcut: bool = True) -> Masses:
    """The masses of ``count(term(z))``, where ``term`` is a probability law.

    A law's own shortcut may read the tails of ``term``.
    """
    if count.degree == 0 or (term.degree == 1 and term.head(1)[0, 0, 0] == 0):
        return count
    if term.degree == 0:
        return constant(count.arithmetic, count.total)
    if count.degree == 1:
        first, second = count.head(2)
        return term * constant(count.arithmetic, second) + constant(count.arithmetic, first)
    return (count.composed(term) if shortcut else None) or _RandomSum(count, term)


class MergedColumns(Masses):
    """Runs of neighbouring columns added up, without the matrix that would do it."""

    def __init__(self, masses: Masses, starts: Array) -> None:
        super().__init__(masses.arithmetic, (masses.shape[0], len(starts)), masses.degree)
        self.masses, self.starts = masses, starts

    def _head(self, count: int) -> Array:
        return np.add.reduceat(self.masses.head(count), self.starts, axis=-1)

    def _tails(self) -> Masses:
        return MergedColumns(self.masses.tails, self.starts)

    def _moments(self, order: int) -> Array:
        return np.add.reduceat(self.masses.moments(order), self.starts, axis=-1)

    def _at(self, point: Any) -> Array:
        return np.add.reduceat(self.masses.at(point), self.starts, axis=-1)

    def converges(self, point: Any) -> bool:
        return self.masses.converges(point)


class _Dropped(Masses):
    def __init__(self, masses: Masses, count: int) -> None:
        super().__init__(masses.arithmetic, masses.shape, masses.degree - count)
        self.masses, self.count = masses, count

    def _head(self, count: int) -> Array:
        return self.masses.head(count + self.count)[self.count :]

    def _tails(self) -> Masses:
        return dropped(self.masses.tails, self.count)

    def _moments(self, order: int) -> Array:
        # Summing the tails k + 1 times weights each mass by a binomial coefficient of order k.
        iterated = self.masses.iterated_tails(order + 1)[1:]
        return np.stack([each.head(self.count)[-1] for each in iterated])

    def _at(self, point: Any) -> Array:
        arithmetic = self.arithmetic
        shrinkage = -math.log2(max(float(abs(point)), 1e-300))
        if shrinkage * self.count > 4:  # dividing by point**count would lose digits
            return self.series_at(point)
        start = series.value_at(arithmetic, self.masses.head(self.count), point)
        return np.asarray(arithmetic.subtracted(self.masses.at(point), start) / point**self.count)

    def converges(self, point: Any) -> bool:
        return self.masses.converges(point)


class _RandomSum(Masses):
    def __init__(self, count: Masses, term: Masses) -> None:
        super().__init__(count.arithmetic, count.shape, count.degree * term.degree)
        self.count, self.term = count, term

    def _head(self, count: int) -> Array:
        inner = self.term.head(count)
        # If every summand is at least 1, sums of `count` or more lie beyond the head.
        most = count if inner[0, 0, 0] == 0 else math.inf
        length = self.count.reach(0)
        while True:
            outer = self.count.head(int(min(length, most)))
            terms = compose(self.arithmetic, outer, inner, count)
            if length >= most or self._suffices(length, terms):
                return terms
            length *= 2

    def _suffices(self, length: int, terms: Array) -> bool:
        """Whether the sums of ``length`` or more terms are negligible beside every mass."""
        rest = self.count.tails.head(length)[-1]
        if not nonzero(rest).any():
            return True
        small = (rest <= terms * self.arithmetic.eps) | ~nonzero(terms)
        self.arithmetic.record.cut_at(length)
        # A mass that is still 0 could be one that only a longer sum reaches.
        return bool(small.all() and (length >= len(terms) or nonzero(terms[-1]).all()))

    def _tails(self) -> Masses:
        return random_sum(self.count.tails, self.term) * self.term.tails

    def _moments(self, order: int) -> Array:
        inner = self.term.moments(order).copy()
        inner[0] *= 0
        return compose(self.arithmetic, self.count.moments(order), inner, order + 1)

    def _at(self, point: Any) -> Array:
        return self.count.at(self.term.at(point)[0, 0])

    def converges(self, point: Any) -> bool:
        return self.term.converges(point) and self.count.converges(self.term.at(point)[0, 0])
