"""Single Poisson arrivals: the time as a mixture of exponential times, at any load and length.

The integral is Pollaczek's, in the form of Flatto, The Waiting Time Distribution for the Random
Order Service M/M/1 Queue. Its weights are positive, so far tails keep their digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.formula.tree import Number
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, log2
from qderive.numeric.times.sharing.drawn import Drawn

_MOST_STEPS = 200  # of uniformization, and
_HIGHEST_LOAD = 0.998  # beyond either the integral is faster
_BUSY = 0.8  # from this load on, the same holds for the transform
_MOST_NODES = 1 << 18


class PoissonDrawn(Drawn):
    """The time of an arbitrary customer in an M/M/1 queue."""

    @lazy
    def _load(self) -> Any:
        return self.rivals.arrivals.mean / self.rivals.rate

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        arithmetic, rivals = self.arithmetic, self.rivals
        times = [arithmetic.number(point) for point in points]
        shortest = 0 if self._load > _HIGHEST_LOAD else _MOST_STEPS / rivals.speed
        is_long = np.array([time > shortest for time in times])
        found = arithmetic.zeros(len(times))
        if short := [point for point, long in zip(points, is_long, strict=True) if not long]:
            is_start = kind == "pdf" and shortest == 0
            found[~is_long] = (
                self._value(kind, times[0] * 0) if is_start else super().values(kind, short)
            )
        for index in np.flatnonzero(is_long):
            found[index] = self._value(kind, times[index] * rivals.rate)
        return found

    def transform(self, point: Any) -> Any:
        if not (self._load > _BUSY and point.imag == 0 and point.real > 0):
            return super().transform(point)
        point = point.real / self.rivals.rate
        waiting = self._integral(lambda rates: rates / (rates + point), point * 0 + 1)
        value = waiting * self.start.total.sum() + self.zero_mass
        return value / (1 + point) if self.then_served else value

    def _value(self, kind: str, time: Any) -> Any:
        """The time is in units of the mean service."""
        arithmetic = self.arithmetic
        value = (
            self._integral(partial(self._given_rates, kind == "pdf", time), time)
            * self.start.total.sum()
        )
        if self.then_served:
            value += self.zero_mass * arithmetic.exp(-time)
        arithmetic.record.amplified(4 - log2(value) if 0 < value < 1 and kind != "cdf" else 4)
        if kind == "cdf":
            return arithmetic.difference(arithmetic.number(1), value)
        return value * self.rivals.rate if kind == "pdf" else value

    def _integral(self, given_rates: Callable[[Array], Array], time: Any) -> Any:
        """The trapezoidal rule in ``log tan(angle / 2)``; half the step squares its error."""
        arithmetic = self.arithmetic
        arithmetic.record.used("spectral integral")
        arithmetic.record.conditioned(1 / (1 - self._load))
        depth = max(log2(time) / 3, -log2(1 - self._load) + 1, math.log2(arithmetic.bits))
        low, high = -math.ceil(depth * math.log(2)) - 3, math.ceil(math.log(arithmetic.bits)) + 1

        def total(steps: Array, density: int) -> Any:
            rates, weights = _mixture(
                arithmetic, self._load, np.exp(arithmetic.rounded(steps) / density)
            )
            return (weights * given_rates(rates)).sum() / density

        density, value = 8, total(np.arange(8 * low, 8 * high), 8)
        while (density := 2 * density) * (high - low) <= _MOST_NODES:
            middles = total(np.arange(density * low + 1, density * high, 2), density)
            before, value = value, arithmetic.settled(value / 2 + middles)
            if (
                not log2(abs(value - before))
                > max(log2(value), self._floor) - 0.75 * arithmetic.bits
            ):
                return value
        raise AccuracyError("this time lies too far in the tail; ask for a shorter one")

    @property
    def _floor(self) -> float:
        """The binary logarithm of the least value that has all its digits."""
        return -1010 if self.arithmetic.bits == 53 else -math.inf

    def _given_rates(self, is_density: bool, time: Any, rates: Array) -> Array:
        """The sf or the pdf of an exponential time of each rate, with a service after it if any."""
        arithmetic = self.arithmetic
        if not self.then_served:
            return np.asarray(np.exp(-rates * time) * (rates if is_density else 1))
        gaps = arithmetic.settled(abs(rates - 1) + arithmetic.eps**2)
        slower = np.minimum(arithmetic.settled(rates), arithmetic.number(1))
        serving = np.exp(-slower * time) * -np.expm1(-gaps * time) / gaps
        return np.asarray(serving * rates if is_density else serving + arithmetic.exp(-time))


def _mixture(arithmetic: Arithmetic, load: Any, tangents: Array) -> tuple[Array, Array]:
    """The rates at these tangents of half the angle, and their density over its logarithm."""
    root, squares = np.sqrt(load), tangents * tangents
    gap, versine, sine = (
        (1 - load) / (1 + root),
        2 * squares / (1 + squares),
        2 * tangents / (1 + squares),
    )
    rates, cotangent = gap * gap + 2 * root * versine, (1 - squares) / (2 * tangents)
    angles = 2 * (_arctan((versine - gap) / sine) - _arctan(tangents))
    pi = 4 * _arctan(arithmetic.ones(1))
    shares = np.exp(angles * cotangent) / (1 + np.exp(-pi * cotangent))
    return rates, shares * (sine / rates) ** 2 * (2 * (1 - load))


def _arctan(values: Array) -> Array:
    if values.dtype == object:
        return np.array([each.atan() for each in values])
    return np.asarray(np.arctan(values))
