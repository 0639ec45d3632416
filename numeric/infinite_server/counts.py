"""The masses and joint masses that results are made from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from qderive.models.arrivals.continuous import _Superposition
from qderive.models.arrivals.process import ArrivalProcess
from qderive.models.laws.counts import Poisson
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import nonzero
from qderive.numeric.infinite_server.census import Census, System
from qderive.numeric.masses.core import Masses, constant, require_room
from qderive.numeric.masses.joint import JointMasses
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.times.laws import as_fraction


class Count(Masses):
    """One count. Its tail sums are a table of their own, and those have no further tails."""

    def __init__(self, census: Census, degree: float, is_tails: bool = False) -> None:
        super().__init__(census.arithmetic, (1, 1), degree)
        self.census, self.is_tails = census, is_tails

    def _head(self, count: int) -> Array:
        return self.census.table((count,), self.is_tails)[:, None, None]

    def _tails(self) -> Masses:
        assert not self.is_tails
        return type(self)(self.census, self.degree, is_tails=True)

    def _moments(self, order: int) -> Array:
        return self.census.binomial_moments((order,))[:, None, None]

    def _at(self, point: Any) -> Array:
        return np.array([[self.census.at([point])]])

    def converges(self, point: Any) -> bool:
        return self.census.converges([point])


def count_of(system: System, classes: tuple[int, ...], time: Fraction | None) -> Masses:
    """Single Poisson arrivals leave a Poisson number, at any load and for any service."""
    census, arithmetic = Census(system, (classes,), time), system.arithmetic
    present = [k for k in census.groups[0] if system.survivals[k].takes_time]
    if not present:
        return constant(arithmetic, arithmetic.number(1))
    sizes = (sum(batches[k].degree for k in present) for batches in system.stream.batches)
    if system.stream.size > 1 or max(sizes) > 1:
        return Count(census, _most_customers(system, present, time))
    return _PoissonCount(census, math.inf)


def _most_customers(system: System, classes: Sequence[int], time: Fraction | None) -> float:
    """The longest path through the phases. It is finite if customers come in transient ones."""
    if any(system.rates[k] > 0 for k in classes):
        return math.inf
    gains = np.where(nonzero(system.stream.hidden), 0, -math.inf)
    for rates, batches in zip(system.stream.rates, system.stream.batches, strict=True):
        size = sum(batches[k].degree for k in classes)
        gains = np.where(nonzero(rates), np.maximum(gains, size), gains)
    most = np.where(nonzero(system.start(time)), 0, -math.inf)
    for _ in gains:
        earlier, most = most, np.fmax(most, np.fmax.reduce(most[:, None] + gains))
    return float(most.max()) if (most == earlier).all() else math.inf


class _PoissonCount(Count):
    @lazy
    def _law(self) -> Masses:
        mean = self.census.binomial_moments((1,))[1]
        return masses_of(Poisson(as_fraction(mean)), self.arithmetic)

    @lazy
    def _mean_error(self) -> float:
        """In roundings. The mass at n has this error times the distance of n from the mean."""
        self.census.binomial_moments((1,))
        return self.arithmetic.record.condition

    def _head(self, count: int) -> Array:
        self.arithmetic.record.conditioned(self._mean_error * max(count, float(self._law.mean)))
        return (self._law.tails if self.is_tails else self._law).head(count)

    def _moments(self, order: int) -> Array:
        return self._law.moments(order)

    def _at(self, point: Any) -> Array:
        self.arithmetic.record.conditioned(self._mean_error * abs(self._law.mean * (point - 1)))
        return self._law.at(point)


class Joint(JointMasses):
    """The joint law of all classes, as a product over the blocks that are independent.

    So the covariance across blocks is exactly 0, and tables are much cheaper.
    """

    def __init__(self, system: System, counts: Sequence[Masses], time: Fraction | None) -> None:
        self.arithmetic, self.counts, self.dimensions = system.arithmetic, counts, len(counts)
        self.blocks = _independent(system.model.arrivals, system.is_stationary(time))
        self._censuses = {
            block: Census(system, tuple((k,) for k in block), time) for block in self.blocks
        }

    def _product(self, sizes: Sequence[int], alone: Any, together: Any) -> Array:
        factors = [
            together(self._censuses[block], tuple(sizes[k] for k in block))
            if len(block) > 1
            else alone(self.counts[block[0]], sizes[block[0]])[:, 0, 0]
            for block in self.blocks
        ]
        axes = np.argsort([k for block in self.blocks for k in block])
        return np.asarray(reduce(np.multiply.outer, factors)).transpose(axes)

    def table(self, shape: tuple[int, ...]) -> Array:
        require_room(self.arithmetic, math.prod(shape))
        return self._product(shape, Masses.head, Census.table)

    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        return self._product(orders, Masses.moments, Census.binomial_moments)

    def at(self, points: Sequence[Any]) -> Any:
        return math.prod(x.at([points[k] for k in block]) for block, x in self._censuses.items())

    def converges(self, points: Sequence[Any]) -> bool:
        return all(not z > 1 or x.converges(z) for x, z in zip(self.counts, points, strict=True))


def _independent(arrivals: ArrivalProcess, is_stationary: bool) -> list[tuple[int, ...]]:
    """Superposed streams are independent, and so are Poisson classes that share no batch."""
    blocks: list[tuple[int, ...]] = []
    if arrivals.phases == 1:
        blocks = [(k,) for k in range(arrivals.classes)]
        for shared in (set(mark.classes) for mark in arrivals._marks if mark.classes):
            joined = tuple(sorted(k for block in blocks if shared & set(block) for k in block))
            blocks = [joined, *(block for block in blocks if not shared & set(block))]
        return blocks
    if not isinstance(arrivals, _Superposition):
        return [tuple(range(arrivals.classes))]
    streams = arrivals._arguments["streams"]
    if not is_stationary and sum(stream.phases > 1 for stream in streams) > 1:
        return [tuple(range(arrivals.classes))]  # initial_phase may tie them together
    for stream in streams:
        before = sum(map(len, blocks))
        blocks += [tuple(before + k for k in x) for x in _independent(stream, is_stationary)]
    return blocks
