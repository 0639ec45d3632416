"""Masses on 0, 1, 2, ...: a nonnegative sequence that also knows its tail sums and moments.

The tail sums of a sum, product or composition are again such combinations, so tails of any
size keep their relative accuracy, and moments need no truncation.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64, nonzero
from qderive.numeric.series import terms as series

_MAX_ENTRIES = 400_000_000  # float64 entries in one table; a ball takes the room of 16
_MOST_STEPS = 1 << 15
_EAGER_ENTRIES = 100_000  # a product of polynomials up to this size is multiplied out at once


class Masses(ABC):
    """Each mass is a matrix of one ``shape``, 1 x 1 for a plain law."""

    def __init__(self, arithmetic: Arithmetic, shape: tuple[int, ...], degree: float) -> None:
        self.arithmetic, self.shape = arithmetic, shape
        self.degree = degree  # no mass lies beyond it
        self._known = arithmetic.zeros(0, *shape)
        self._known_moments = self._known
        self._last_value: tuple[Any, Array, float] | None = None

    @abstractmethod
    def _head(self, count: int) -> Array: ...

    @abstractmethod
    def _tails(self) -> Masses: ...

    @abstractmethod
    def _moments(self, order: int) -> Array: ...

    @abstractmethod
    def _at(self, point: Any) -> Array: ...

    @abstractmethod
    def converges(self, point: Any) -> bool:
        """Whether the generating function is finite at a real point above 1."""

    def head(self, count: int) -> Array:
        """The first masses."""
        known = len(self._known)
        if known < min(count, self.degree + 1):
            wanted = int(min(max(count, known + known // 4), self.degree + 1))
            require_room(self.arithmetic, wanted * math.prod(self.shape))
            self._known = self._head(wanted)
        return series.padded(self.arithmetic, self._known, count)

    @lazy
    def tails(self) -> Masses:
        """For each n, the mass beyond n: the series of ``(f(z) - f(1)) / (z - 1)``."""
        return self._tails()

    def moments(self, order: int) -> Array:
        """The binomial moments up to this order: the Taylor coefficients at 1."""
        if len(self._known_moments) <= order:
            self._known_moments = self._moments(order)
        return self._known_moments[: order + 1]

    def at(self, point: Any) -> Array:
        """The generating function, continued analytically where it does not converge."""
        last, record = self._last_value, self.arithmetic.record
        if last is None or last[0] is not point:
            # Cancellation compounds along a chain of nodes, and not between siblings.
            outside, record.amplification = record.amplification, 1.0
            last = self._last_value = point, self._at(point), record.amplification
            record.amplification = outside
        record.amplified(last[2])
        return last[1]

    @property
    def total(self) -> Array:
        return np.asarray(self.moments(0)[0])

    @property
    def mean(self) -> Any:
        return self.moments(1)[1].sum()

    @property
    def variance(self) -> Any:
        _, mean, second = self.moments(2)[:, 0, 0]
        return self.arithmetic.difference(2 * second + mean, mean * mean)

    @property
    def is_zero(self) -> bool:
        return False

    def reach(self, start: int, most: float = math.inf) -> int:
        """A count of masses beyond which lies a negligible share of those beyond ``start``."""
        if self.degree < 2 * start + 64:
            return int(min(self.degree + 1, most))
        # In float64 a call costs more than a few hundred masses do.
        first, few = (128, 300) if isinstance(self.arithmetic, Float64) else (48, 96)
        count = most if most < start + few else start + first
        while count < most:
            tails = self.tails.head(int(count))[start:]
            negligible = (tails <= tails[0] * self.arithmetic.eps).all(axis=(1, 2))
            if negligible[-1]:
                most = start + int(np.argmax(negligible)) + 1
            count += count - start
        self.arithmetic.record.cut_at(int(most))
        return int(most)

    def affordable_reach(self, start: int, most: float) -> int:
        """The same, for work that grows with the square of the count."""
        return require_affordable(self.reach(start, min(most, _MOST_STEPS + 1)))

    def reach_at(self, point: Any) -> int:
        """A count of masses that settles the generating function at a point of the disk."""
        arithmetic, size = self.arithmetic, self.arithmetic.settled(abs(point))
        shrinkage = -math.log2(min(max(float(size), 1e-300), 1))
        count = self.reach(0, (arithmetic.bits + 8) / shrinkage + 2 if shrinkage else math.inf)
        while shrinkage and count <= self.degree and not self._settles(count, size):
            count += count // 2 + 1
        return count

    def _settles(self, count: int, size: Any) -> bool:
        """Whether the rest is negligible beside the value, which may be far below the total."""
        arithmetic, head = self.arithmetic, self.head(count)
        rest = self.tails.head(count)[-1].sum() / (4 * arithmetic.eps)
        return not (
            rest > head.sum() and rest * size**count > series.value_at(arithmetic, head, size).sum()
        )

    def series_at(self, point: Any) -> Array:
        """The generating function at a point of the disk, from the masses themselves."""
        return series.value_at(self.arithmetic, self.head(self.reach_at(point)), point)

    def lumped(self, count: int) -> Array:
        """The first masses, of which the last takes in all later ones."""
        terms = self.head(count).copy()
        if self.degree >= count:
            terms[-1] += self.tails.head(count)[-1]
        return terms

    def composed(self, term: Masses) -> Masses | None:
        """``self(term(z))``, for a kind of masses that has a short way to it."""
        return None

    def iterated_tails(self, order: int) -> list[Masses]:
        """These masses, their tails, the tails of those, and so on ``order`` times."""
        found = [self]
        for _ in range(order):
            found.append(found[-1].tails)
        return found

    def __add__(self, other: Masses) -> Masses:
        return add([self, other])

    def __mul__(self, other: Any) -> Masses:
        """The convolution with other masses, or the product with a matrix or a number."""
        other = other if isinstance(other, Masses) else constant(self.arithmetic, other)
        shape = series.product_shape(self.shape, other.shape)
        if self.is_zero or other.is_zero:
            return constant(self.arithmetic, self.arithmetic.zeros(*shape))
        if isinstance(self, Polynomial) and isinstance(other, Polynomial):
            count = len(self.terms) + len(other.terms) - 1
            if count < _EAGER_ENTRIES:
                terms = series.product(self.arithmetic, self.terms, other.terms, count)
                return Polynomial(self.arithmetic, terms)
        return _Product(self, other, shape)

    def summed(self) -> Masses:
        """The masses of a row vector, added over its phases."""
        return self * self.arithmetic.ones(self.shape[1], 1)

    def normalized(self) -> Masses:
        return self * constant(self.arithmetic, 1 / self.total.sum())

    def delayed(self, steps: int) -> Masses:
        """The law of ``X + steps``."""
        return self * monomial(self.arithmetic, steps) if steps else self


class Polynomial(Masses):
    """Finitely many masses, held as an array."""

    def __init__(self, arithmetic: Arithmetic, terms: Array) -> None:
        self.terms = series.trimmed(terms if terms.ndim == 3 else terms.reshape(-1, 1, 1))
        super().__init__(arithmetic, self.terms.shape[1:], len(self.terms) - 1)
        self._known = self.terms

    @property
    def is_zero(self) -> bool:
        return self.degree == 0 and not nonzero(self.terms).any()

    def reach(self, start: int, most: float = math.inf) -> int:
        return int(min(len(self.terms), most))

    def _head(self, count: int) -> Array:
        return self.terms[:count]

    def _tails(self) -> Masses:
        return Polynomial(self.arithmetic, series.tail_sums(self.arithmetic, self.terms))

    def _moments(self, order: int) -> Array:
        weights = self.arithmetic.ones(order + 1, len(self.terms))
        for k in range(order):
            weights[k + 1] = weights[k] * np.maximum(np.arange(len(self.terms)) - k, 0) / (k + 1)
        flat = self.arithmetic.matmul(weights, self.terms.reshape(len(self.terms), -1))
        return flat.reshape(order + 1, *self.shape)

    def _at(self, point: Any) -> Array:
        return series.value_at(self.arithmetic, self.terms, point)

    def converges(self, point: Any) -> bool:
        return True


class _Sum(Masses):
    def __init__(self, parts: list[Masses]) -> None:
        super().__init__(parts[0].arithmetic, parts[0].shape, max(part.degree for part in parts))
        self.parts = parts

    def _head(self, count: int) -> Array:
        return np.asarray(sum(part.head(count) for part in self.parts))

    def _tails(self) -> Masses:
        return add(part.tails for part in self.parts)

    def _moments(self, order: int) -> Array:
        return np.asarray(sum(part.moments(order) for part in self.parts))

    def _at(self, point: Any) -> Array:
        return np.asarray(sum(part.at(point) for part in self.parts))

    def converges(self, point: Any) -> bool:
        return all(part.converges(point) for part in self.parts)


class _Product(Masses):
    def __init__(self, left: Masses, right: Masses, shape: tuple[int, ...]) -> None:
        super().__init__(left.arithmetic, shape, left.degree + right.degree)
        self.left, self.right = left, right

    def _head(self, count: int) -> Array:
        left, right = (
            each.head(int(min(count, each.degree + 1))) for each in (self.left, self.right)
        )
        return series.product(self.arithmetic, left, right, count)

    def _tails(self) -> Masses:
        return self.left.tails * self.right.total + self.left * self.right.tails

    def _moments(self, order: int) -> Array:
        left, right = self.left.moments(order), self.right.moments(order)
        return series.product(self.arithmetic, left, right, order + 1)

    def _at(self, point: Any) -> Array:
        return series.times(self.arithmetic, self.left.at(point), self.right.at(point))

    def converges(self, point: Any) -> bool:
        return self.left.converges(point) and self.right.converges(point)


def add(parts: Iterable[Masses]) -> Masses:
    """The sum, with its polynomials merged."""
    flat = list(parts)
    arithmetic = flat[0].arithmetic
    finite = [part.terms for part in flat if isinstance(part, Polynomial)]
    others = [part for part in flat if not isinstance(part, Polynomial)]
    merged = arithmetic.zeros(max(map(len, finite), default=1), *flat[0].shape)
    for terms in finite:
        merged[: len(terms)] += terms
    polynomial = Polynomial(arithmetic, merged)
    kept = others if others and polynomial.is_zero else [*others, polynomial]
    return kept[0] if len(kept) == 1 else _Sum(kept)


def constant(arithmetic: Arithmetic, value: Any) -> Masses:
    """A number or a matrix, as masses that all lie at 0."""
    return Polynomial(arithmetic, np.atleast_2d(np.asarray(value, dtype=arithmetic.dtype))[None])


def monomial(arithmetic: Arithmetic, power: int) -> Masses:
    """The law of the constant ``power``."""
    require_room(arithmetic, power)
    terms = arithmetic.zeros(power + 1)
    terms[power] += 1
    return Polynomial(arithmetic, terms)


def convolution_powers(masses: Masses, most: int) -> list[Masses]:
    """The laws of sums of 0, ..., ``most`` copies, each built from two halves."""
    found = [monomial(masses.arithmetic, 0), masses]
    for count in range(2, most + 1):
        found.append(found[count // 2] * found[count - count // 2])
    return found[: most + 1]


def require_affordable(steps: int) -> int:
    if steps > _MOST_STEPS:
        raise AccuracyError(
            f"the time scales of this model lie too far apart: its slow jumps last over "
            f"{_MOST_STEPS:,} of its fast steps, and the phase mixes no sooner"
        )
    return steps


def require_room(arithmetic: Arithmetic, entries: int) -> None:
    room = entries if isinstance(arithmetic, Float64) else entries * (16 + arithmetic.bits // 64)
    if room > _MAX_ENTRIES:
        raise AccuracyError(
            f"this needs a table of {entries:,} numbers, about {8e-9 * room:.3g} GB; "
            "ask for fewer values or digits, or use tail() far out"
        )
