"""The age of a geometric gate in the slots in which the server is idle.

The gate opens independently of the state, so the work at an opening is the stationary work.
That and Ishizaki's decomposition (4.45) give a positive linear equation for the law of the age.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, PrecisionError, as_floats, log2
from qderive.numeric.masses.core import (
    Masses,
    Polynomial,
    require_room,
)
from qderive.numeric.masses.operations import random_sum
from qderive.numeric.masses.summed import Summed
from qderive.numeric.series import terms as series
from qderive.numeric.series.composition import compose

_MOST_STEPS = 100_000


def idle_ages(ages: Masses, ungated: Masses, slot_work: Masses) -> Masses:
    """From the age of any slot, the work without a gate, and the work that a slot brings."""
    rough = _Equation(ages, ungated, slot_work).solution()
    work = ungated * random_sum(Polynomial(ages.arithmetic, rough), slot_work)
    return _IdleAges(ages, work).normalized()


class _Equation:
    """``x[k]`` is in proportion to ``ages[k] P(ungated work + the work of x slots <= k)``."""

    def __init__(self, ages: Masses, ungated: Masses, slot_work: Masses) -> None:
        self.arithmetic = arithmetic = ages.arithmetic
        self.size = math.ceil(Float64.bits / -log2(ages.tails.head(1)[0, 0, 0])) + 8
        require_room(Float64(), (1 if isinstance(arithmetic, Float64) else 5) * self.size**2)
        self.count = max(self.size, ages.reach(0) + 8)
        require_room(arithmetic, 4 * self.count * math.isqrt(self.count))
        self.terms = [each.head(self.count) for each in (ages, ungated, slot_work)]

    @lazy
    def matrix(self) -> Array:
        """The equation in float64, for the ages that matter there."""
        ages, row, slot = (as_floats(each[: self.size, 0, 0]) for each in self.terms)
        slot, rows = np.trim_zeros(slot, "b"), np.empty((self.size, self.size))
        for index in range(self.size):
            rows[index], row = np.cumsum(row) * ages, np.convolve(row, slot)[: self.size]
        return rows

    def solution(self) -> Array:
        self.arithmetic.record.used("power iteration")
        ages = as_floats(self.terms[0][: self.size, 0, 0])
        for step in range(_MOST_STEPS):
            before, ages = ages, ages @ self.matrix
            ages /= ages.sum()
            if (abs(ages - before) <= ages * Float64.eps * 64).all():
                self.arithmetic.record.iterations += step
                self.arithmetic.record.conditioned(step)
                return ages if isinstance(self.arithmetic, Float64) else self._refined(ages)
        raise AccuracyError("the ages of the idle slots do not settle; derive serves this queue")

    def _refined(self, rough: Array) -> Array:
        """Newton's iteration with the derivative in float64: a step gains about 45 bits."""
        arithmetic, size = self.arithmetic, self.size
        flows = self.matrix / (rough @ self.matrix).sum()
        slope = flows - np.outer(flows.sum(axis=1), rough)
        later_steps = np.linalg.solve(np.eye(size) - slope, slope)
        ages = series.padded(arithmetic, arithmetic.rounded(rough), self.count)
        for _ in range(arithmetic.bits):
            image = self._image(ages)
            change = arithmetic.settled(image - ages)
            if (abs(change) <= image * arithmetic.eps * 2**16).all():
                return image
            scale = arithmetic.settled(abs(change[:size]).sum() + arithmetic.eps)
            image[:size] += (
                arithmetic.rounded(as_floats(change[:size] / scale) @ later_steps) * scale
            )
            ages = arithmetic.settled(image)
        raise PrecisionError("the ages of the idle slots do not settle")

    def _image(self, ages: Array) -> Array:
        arithmetic, count, (law, ungated, slot) = self.arithmetic, self.count, self.terms
        gathered = compose(arithmetic, ages[:, None, None], slot, count)
        image = (np.cumsum(series.product(arithmetic, ungated, gathered, count), axis=0) * law)[
            :, 0, 0
        ]
        return np.asarray(arithmetic.settled(image / image.sum()))


class _IdleAges(Summed):
    """The probability of each age, times that of no more work than slots at the last opening."""

    def __init__(self, ages: Masses, work: Masses) -> None:
        super().__init__(ages.arithmetic, (1, 1), math.inf)
        self.ages, self.work = ages, work

    def _head(self, count: int) -> Array:
        # Under a light load the distribution function of the work reaches 1 long before the end.
        length = min(count, 32)
        while length < count and self.work.tails.head(length)[-1, 0, 0] > self.arithmetic.eps:
            length = count if length > 64 else 2 * length
        work = series.padded(self.arithmetic, self.work.head(length), count)
        return np.asarray(self.ages.head(count) * np.cumsum(work, axis=0))

    def _remainder(self, start: int) -> Any:
        return self.ages.tails.head(start)[-1, 0, 0]

    def _at(self, point: Any) -> Array:
        first, second = self.ages.head(2)[:, 0, 0]
        return np.asarray(self.ages.at(point) * self.work.at(point * second / first))

    def converges(self, point: Any) -> bool:
        return self.ages.converges(point)
