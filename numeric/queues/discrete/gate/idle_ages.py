"""The age of a geometric gate in the slots in which the server is idle.

The gate opens independently of the state, so the work U at an opening is the stationary work. A
slot of age k is idle if U <= k. So the idle age is any slot's age plus an excess, whose masses
are in proportion to ``P(U = k) shut**k``. With Ishizaki's decomposition (4.45) of U, that is a
positive linear equation for the excess.

The excess is cut where ``shut**k`` or the tail of U is negligible. Tails keep their digits,
because the law of U falls at least as fast as any law that the excess is part of.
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
from qderive.numeric.series import terms as series
from qderive.numeric.series.composition import compose

_MOST_STEPS = 100_000


class ExcessAge:
    """``base`` is the work without a gate, plus that which arrives during any slot's age."""

    def __init__(self, shut: Any, base: Masses, slot_work: Masses) -> None:
        self.arithmetic = arithmetic = base.arithmetic
        self.size, self.count = (
            math.ceil(bits / -log2(shut)) + 16 for bits in (Float64.bits, arithmetic.bits)
        )
        require_room(Float64(), (1 if isinstance(arithmetic, Float64) else 5) * self.size**2)
        require_room(arithmetic, 4 * self.count * math.isqrt(self.count))
        self.base, self.slot_work = base, slot_work
        self.discounts = series.powers(arithmetic, shut, self.count)

    @lazy
    def matrix(self) -> Array:
        """The equation in float64, for the ages that matter there."""
        row, slot = (as_floats(x.head(self.size)[:, 0, 0]) for x in (self.base, self.slot_work))
        slot, rows = np.trim_zeros(slot, "b"), np.empty((self.size, self.size))
        discounts = as_floats(self.discounts[: self.size])
        for index in range(self.size):
            rows[index], row = row * discounts, np.convolve(row, slot)[: self.size]
        return rows

    def masses(self) -> Masses:
        rough = self._by_power_iteration()
        is_float = isinstance(self.arithmetic, Float64)
        return Polynomial(self.arithmetic, self._cut(rough if is_float else self._refined(rough)))

    def _by_power_iteration(self) -> Array:
        record, discounts = self.arithmetic.record, as_floats(self.discounts[: self.size])
        excess = discounts
        for step in range(_MOST_STEPS):
            before, excess = excess, excess @ self.matrix
            excess /= excess.sum()
            if _is_settled(excess - before, excess, discounts, Float64.eps * 32):
                record.used("power iteration")
                record.iterations += step
                record.conditioned(step)
                return np.asarray(excess)
        raise AccuracyError("the ages of the idle slots do not settle; derive serves this queue")

    def _refined(self, rough: Array) -> Array:
        """Newton's iteration with the derivative in float64: a step gains about 45 bits."""
        arithmetic, size, discounts = self.arithmetic, self.size, self.discounts
        flows = self.matrix / (rough @ self.matrix).sum()
        slope = flows - np.outer(flows.sum(axis=1), rough)
        later_steps = np.linalg.solve(np.eye(size) - slope, slope)
        excess = series.padded(arithmetic, arithmetic.rounded(rough), self.count)
        for _ in range(arithmetic.bits):
            image = self._image(excess)
            change = arithmetic.settled(image - excess)
            if _is_settled(change, image, discounts, arithmetic.eps * 2**8):
                return image
            scale = arithmetic.settled(abs(change[:size]).sum() + arithmetic.eps)
            correction = arithmetic.rounded(as_floats(change[:size] / scale) @ later_steps)
            image[:size] += correction * scale
            excess = arithmetic.settled(image)
        raise PrecisionError("the ages of the idle slots do not settle")

    def _image(self, excess: Array) -> Array:
        arithmetic, count = self.arithmetic, self.count
        outer = self._cut(excess)[:, None, None]
        gathered = compose(arithmetic, outer, self.slot_work.head(count), count)
        work = series.product(arithmetic, self.base.head(count), gathered, count)[:, 0, 0]
        image = work * self.discounts
        return np.asarray(arithmetic.settled(image / image.sum()))

    def _cut(self, excess: Array) -> Array:
        """Under a light load the work has a much shorter tail than the age."""
        tails = np.cumsum(abs(excess / self.discounts[: len(excess)])[::-1])
        return excess[: np.count_nonzero(tails > excess[0] * self.arithmetic.eps / 256)]


def _is_settled(change: Array, excess: Array, discounts: Array, tolerance: Any) -> bool:
    """Whether the change is negligible beside each mass of the idle age."""
    return bool((abs(change) <= np.cumsum(excess / discounts) * discounts * tolerance).all())
