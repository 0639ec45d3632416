"""The delayed busy period of a slotted queue: ``Theta(z) = A(z Theta(z))``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.matrices import Array
from qderive.numeric.masses.core import Masses
from qderive.numeric.masses.operations import dropped, random_sum
from qderive.numeric.masses.renewal import renewal
from qderive.numeric.series import terms as series

_MOST_STEPS = 100_000


class BusyPeriod(Masses):
    def __init__(self, work: Masses) -> None:
        super().__init__(work.arithmetic, (1, 1), math.inf if work.degree else 0)
        self.work = work

    def _head(self, count: int) -> Array:
        """Lagrange's formula: the chance that n + 1 slots bring n units, over n + 1."""
        power, masses = self.work.head(count), []
        for n in range(count):
            masses.append(power[n] / (n + 1))
            power = series.product(self.arithmetic, power, self.work.head(count), count)
        return np.array(masses)

    def _tails(self) -> Masses:
        """With ``a = A.tails(z Theta)``, the tails are ``a Theta / (1 - a)``."""
        onward = random_sum(self.work.tails, self.delayed(1), shortcut=False)
        scale = 1 / self.work.head(1)[0, 0, 0]
        return renewal(onward * self * scale, dropped(onward, 1).delayed(1) * scale, "recursion")

    def _moments(self, order: int) -> Array:
        total = self.arithmetic.ones(1, 1, 1)
        return np.concatenate([total, self.tails.moments(order - 1)]) if order else total

    def _at(self, point: Any) -> Array:
        value = self.arithmetic.number(1)
        for step in range(_MOST_STEPS):
            before, value = value, self.arithmetic.settled(self.work.at(point * value)[0, 0])
            if not abs(value - before) > abs(value) * self.arithmetic.eps * 8:
                self.arithmetic.record.grew(8 * step)  # a slow iteration stops short of its limit
                return np.array([[value]])
        raise AccuracyError("the equation of the busy period does not settle at this point")

    def converges(self, point: Any) -> bool:
        raise UnsupportedError(
            "a busy period has a branch point and no geometric tail; "
            "it is served within the unit disk"
        )
