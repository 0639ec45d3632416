"""The matrix ``D*(u, z)`` of Masuyama's (4.5) at the nodes of a panel, as a power series.

Each customer of a batch is still there after a time u with the chance that its service goes on.
A series here is an array over the nodes, and then over the powers of each variable.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, as_floats, log2, nonzero
from qderive.numeric.inputs import Stream
from qderive.numeric.masses.core import Masses, require_room

Groups: TypeAlias = tuple[tuple[int, ...], ...]  # the classes that each variable counts
Chances: TypeAlias = Mapping[int, Array]  # for each class, the rows (going on, over)


class Kernel(ABC):
    """What a batch of each mark leaves behind. ``shape`` bounds the powers that are wanted."""

    is_tails = False
    is_damped = True  # whether the constant term falls short of 1

    def __init__(self, stream: Stream, groups: Groups, shape: tuple[int, ...]) -> None:
        self.stream, self.arithmetic = stream, stream.arithmetic
        self.groups, self.shape = groups, shape
        self.classes = [k for group in groups for k in group]

    @abstractmethod
    def _factor(self, batch: Masses, chances: Array, variable: int) -> Array:
        """The series of the customers of one class."""

    @abstractmethod
    def shortfall(self, batches: Sequence[Masses], chances: Chances) -> Array:
        """1 minus the constant term, without cancellation, in a column. Or all tail sums."""

    def series(self, batches: Sequence[Masses], chances: Chances) -> Array:
        found = self._ones(chances)[:, 0]
        for variable, (group, count) in enumerate(zip(self.groups, self.shape, strict=True)):
            terms = self._ones(chances)
            for k in group:
                if batches[k].degree:
                    terms = _product(terms, self._factor(batches[k], chances[k], variable), count)
            found = found[..., None] * terms.reshape(len(terms), *[1] * variable, -1)
        return found

    def extents(self, batches: Sequence[Masses]) -> tuple[int, ...]:
        """The shape of the series at one node."""
        degrees = (sum(batches[k].degree for k in group) for group in self.groups)
        return tuple(int(min(n, d + 1)) for n, d in zip(self.shape, degrees, strict=True))

    def pace(self, index: int) -> float:
        """How fast the solution changes while all customers of this class stay."""
        pairs = zip(self.stream.rates, self.stream.batches, strict=True)
        rates = sum(mark.sum(axis=1) * batches[index].mean for mark, batches in pairs)
        return float(as_floats(rates).max()) * self.is_damped

    def _ones(self, chances: Chances) -> Array:
        return self.arithmetic.ones(chances[self.classes[0]].shape[1], 1)


class MomentKernel(Kernel):
    """The expansion around z = 1, whose terms are binomial moments (Theorem 4.2)."""

    is_damped = False

    def _factor(self, batch: Masses, chances: Array, variable: int) -> Array:
        count = int(min(self.shape[variable], batch.degree + 1))
        return np.asarray(_powers(chances[0], count) * batch.moments(count - 1)[:, 0, 0])

    def shortfall(self, batches: Sequence[Masses], chances: Chances) -> Array:
        return self._ones(chances) * 0


class MassKernel(Kernel):
    """The expansion around z = 0. With ``is_tails``, one count's tail sums are wanted."""

    def __init__(
        self, stream: Stream, groups: Groups, shape: tuple[int, ...], is_tails: bool = False
    ) -> None:
        super().__init__(stream, groups, shape)
        self.is_tails = is_tails
        self._thinnings: dict[tuple[Masses, int], _Thinning] = {}

    def _thinned(self, batch: Masses, chances: Array, count: int) -> Array:
        if (batch, count) not in self._thinnings:
            self._thinnings[batch, count] = _Thinning(batch, count)
        return self._thinnings[batch, count].masses(*chances)

    def _factor(self, batch: Masses, chances: Array, variable: int) -> Array:
        return self._thinned(batch, chances, self.shape[variable])

    def shortfall(self, batches: Sequence[Masses], chances: Chances) -> Array:
        count, before = self.shape[0] if self.is_tails else 1, self._ones(chances)
        tails = self.arithmetic.zeros(len(before), count)
        present = [k for k in self.classes if batches[k].degree]
        for k in present:
            own = self._thinned(batches[k].tails, chances[k], count) * chances[k][0][:, None]
            terms = _product(before, own, count)
            tails[:, : terms.shape[1]] += terms
            if k != present[-1]:
                before = _product(before, self._thinned(batches[k], chances[k], count), count)
        return tails


class PointKernel(Kernel):
    """The value at one point, as a series of one term."""

    def __init__(self, stream: Stream, groups: Groups, points: Sequence[Any]) -> None:
        super().__init__(stream, groups, (1,) * len(groups))
        self.points = {k: z for group, z in zip(groups, points, strict=True) for k in group}

    def _factor(self, batch: Masses, chances: Array, variable: int) -> Array:
        return self._at(batch, chances, self.points[self.groups[variable][0]])

    def _at(self, batch: Masses, chances: Array, point: Any) -> Array:
        places = self.arithmetic.settled(chances[1] + chances[0] * point)
        return np.array([batch.at(place)[0] for place in places])

    def shortfall(self, batches: Sequence[Masses], chances: Chances) -> Array:
        before = self._ones(chances)
        total = before * 0
        for k, z in self.points.items():
            if batches[k].degree:
                own = self._at(batches[k].tails, chances[k], z) * chances[k][0][:, None] * (1 - z)
                total, before = total + before * own, before * (1 - own)
        return total

    def pace(self, index: int) -> float:
        return super().pace(index) * float(abs(1 - self.points[index]))


class _Thinning:
    """The first masses of the number who stay, out of a batch."""

    def __init__(self, batch: Masses, count: int) -> None:
        self.arithmetic, self.count = batch.arithmetic, int(min(count, batch.degree + 1))
        self.terms = batch.head(self._length(batch))[:, 0, 0]

    def _length(self, batch: Masses) -> int:
        """Enough masses to settle the highest binomial moment, which weighs large batches most."""
        length, order = 2 * self.count + 32, self.count - 1
        while length <= batch.degree:
            tails = batch.tails.head(length)[order:, 0, 0]
            sizes = [log2(x) + math.log2(math.comb(n, order)) for n, x in enumerate(tails, order)]
            if sizes[-1] <= max(sizes) - self.arithmetic.bits - 8:
                return length
            length += length // 2
        return int(batch.degree) + 1

    @lazy
    def _table(self) -> Array:
        """Entry (i, j) weighs the batches of which i leave and j stay."""
        require_room(self.arithmetic, len(self.terms) * self.count)
        table = self.arithmetic.zeros(len(self.terms), self.count)
        for size in np.flatnonzero(nonzero(self.terms)).tolist():
            for stay in range(min(size + 1, self.count)):
                table[size - stay, stay] = self.terms[size] * math.comb(size, stay)
        return table

    def masses(self, going: Array, over: Array) -> Array:
        if not isinstance(self.arithmetic, Float64):
            sums = self.arithmetic.matmul(_powers(over, len(self.terms)), self._table)
            return np.asarray(sums * _powers(going, self.count))
        # The binomial coefficients may overflow in float64, and Horner's rule needs none.
        found, going, over = np.zeros((len(going), self.count)), going[:, None], over[:, None]
        for mass in self.terms[::-1]:
            moved = found[:, :-1] * going
            found *= over
            found[:, 1:] += moved
            found[:, 0] += mass
        return found


def _powers(bases: Array, count: int) -> Array:
    factors = np.repeat(bases[:, None], count, axis=1)
    factors[:, 0] = bases * 0 + 1
    return np.cumprod(factors, axis=1)


def _product(left: Array, right: Array, count: int) -> Array:
    """Of two series in one variable, at each node."""
    if left.shape[1] > right.shape[1]:
        left, right = right, left
    count = min(count, left.shape[1] + right.shape[1] - 1)
    found = np.repeat(left[:, :1] * right[:, :1] * 0, count, axis=1)
    for power in range(min(left.shape[1], count)):
        part = right[:, : count - power] * left[:, [power]]
        found[:, power : power + part.shape[1]] += part
    return found
