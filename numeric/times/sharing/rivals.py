"""The chain of a customer among rivals: (5.3) of Masuyama's thesis.

The level is the number of rivals. Batches raise it. At each end of a service one of the
``level + 1`` customers is drawn: a rival, who leaves, or the customer, whose time then ends.
This is the sojourn under processor sharing, and the wait under random order of service.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array, closed_classes
from qderive.numeric.arithmetic import Float64, as_floats, nonzero
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.masses.core import Masses, require_room
from qderive.numeric.series import terms as series
from qderive.numeric.uniformization import uniform_speed

_MOST_LEVELS = {True: 1_000_000, False: 200_000}  # in float64, and otherwise


class Rivals:
    """``arrivals`` holds the rates of the phase's moves by the size of the batch they bring."""

    def __init__(self, arrivals: Masses, rate: Any) -> None:
        self.arithmetic, self.arrivals, self.rate = arrivals.arithmetic, arrivals, rate
        self.size = arrivals.shape[0]
        self.outflow: Array = arrivals.total.sum(axis=1) + rate
        self.speed = self.arithmetic.number(uniform_speed(self.outflow))
        self._ladders: dict[int, Ladder] = {}

    def ladder(self, width: int) -> Ladder:
        """That without a discount, which all moments of all times share."""
        if width not in self._ladders:
            self._ladders[width] = Ladder(self, width, self.arithmetic.number(0))
        return self._ladders[width]

    def reach(self, masses: Masses, bits: float) -> int:
        """A count of masses beyond which lies at most ``2**-bits`` of them."""
        if masses.degree < 64:
            return int(masses.degree) + 1
        allowed = masses.total.sum() * self.arithmetic.number(Fraction(1, 2 ** math.ceil(bits)))
        count = 64
        while not (tails := masses.tails.head(count).sum(axis=(1, 2)))[-1] <= allowed:
            self.require_few(count + 1)
            count = min(2 * count, self._most_levels)
        return int(np.argmax(tails <= allowed)) + 1

    @property
    def _most_levels(self) -> int:
        return _MOST_LEVELS[isinstance(self.arithmetic, Float64)]

    def require_few(self, levels: int) -> None:
        if levels > self._most_levels:
            raise AccuracyError(
                f"this needs queue lengths above {self._most_levels:,}: the load is too close "
                "to 1, or the batches or the number found are too large; the overall mean and "
                "the queue length are still served"
            )

    def polynomial_moments(self, order: int) -> Array:
        """With one phase, a moment of the time from level n is ``sum of c[j] * C(n, j)``.

        This is c, from equating coefficients in the Laplace transform of (5.2).
        """
        arithmetic = self.arithmetic
        jumps, terms = self.arrivals.moments(order)[:, 0, 0], arithmetic.ones(1)
        for k in range(1, order + 1):
            source, terms = np.append(terms * k, arithmetic.zeros(1)), arithmetic.zeros(k + 1)
            for j in range(k, -1, -1):
                inflow = (j + 1) * (source[j] + (jumps[1 : k - j + 1] * terms[j + 1 :]).sum())
                if j:
                    inflow += j * (source[j - 1] + (jumps[2 : k - j + 2] * terms[j + 1 :]).sum())
                terms[j] = inflow / ((j + 1) * self.rate - j * jumps[1])
        return terms

    @lazy
    def recurrent(self) -> Array:
        """The phases that a stationary queue is ever in."""
        return np.asarray(closed_classes(nonzero(self.arrivals.total))[0])

    @lazy
    def decay(self) -> float:
        """The exponential rate in the tail of the time, which is that of the busy period."""
        return max(0.0, -self._growth(self._best_tilt))

    @lazy
    def _best_tilt(self) -> float:
        low, high = 0.0, 1.0
        while self._growth(high) < 0 and high < 200:
            high *= 2
        while not self._growth(high / 2) < 0 and high > 1e-9:
            high /= 2
        for _ in range(30):  # the growth is convex
            left, right = low + (high - low) * 0.45, low + (high - low) * 0.55
            low, high = (low, right) if self._growth(left) <= self._growth(right) else (left, high)
        return low

    def width_at(self, discount: float, bits: int) -> int:
        """The batch sizes that the transform needs; left of 0 it magnifies the large ones."""
        width = self.reach(self.arrivals.tails, bits)
        if discount >= 0:
            return width
        low, tilt = 0.0, self._best_tilt
        for _ in range(12):  # the least tilt that makes up for the discount
            middle = (low + tilt) / 2
            low, tilt = (low, middle) if self._growth(middle) <= discount else (middle, tilt)
        point = self.arithmetic.number(Fraction(math.exp(tilt)))
        whole, noise = self.arrivals.at(point).sum(), self.arithmetic.number(2) ** (12 - bits)
        while width < self.arrivals.degree:
            kept = series.value_at(self.arithmetic, self.arrivals.head(width + 1), point).sum()
            if kept >= whole * (1 - noise):
                break
            self.require_few(width := 2 * width)
        return width

    def _growth(self, tilt: float) -> float:
        """The rate at which ``E[exp(tilt * level)]`` grows, far from level 0."""
        point = self.arithmetic.number(Fraction(math.exp(tilt)))
        if not self.arrivals.converges(point):
            return math.inf
        tilted = as_floats(self.arrivals.at(point) + np.diag(self.rate / point - self.outflow))
        tilted = tilted[np.ix_(self.recurrent, self.recurrent)]
        if not np.isfinite(tilted).all():
            return math.inf
        return float(np.linalg.eigvals(tilted).real.max())


class Ladder:
    """Solves ``(discount - T) x = b`` on the lowest levels, by eliminating from level 0 up.

    The time ends on leaving those levels, and batches from ``width`` on count as that size.
    Without a discount, or with a positive one, nothing is subtracted.
    """

    def __init__(self, rivals: Rivals, width: int, discount: Any) -> None:
        self.rivals, self.width, self.discount = rivals, width, discount
        arithmetic, size = rivals.arithmetic, rivals.size
        self._row = np.hstack(list(rivals.arrivals.lumped(width + 1)))
        # For each level: the time spent in it until the first rise above it, and where that leads.
        self._visits: list[Array] = []
        self._rises: list[Array] = []
        self._downs: list[Any] = []
        self._ended = arithmetic.zeros(size)  # before the rise from the highest level so far

    def solve(self, right: Array) -> Array:
        """``right`` has a row for each level."""
        arithmetic, size, levels = self.rivals.arithmetic, self.rivals.size, len(right)
        require_room(arithmetic, levels * (self.width + 1) * size**2)
        while len(self._visits) < levels:
            self._add_level()
        below, found = arithmetic.zeros(size), []
        for row, visits, down in zip(right, self._visits, self._downs, strict=False):
            found.append(below := visits @ (row + below * down))
        flat = np.concatenate([*found, arithmetic.zeros(self.width * size)])
        for level in reversed(range(levels)):
            end = (level + 1) * size
            flat[end - size : end] += self._rises[level] @ flat[end : end + self.width * size]
        return np.asarray(arithmetic.settled(flat[: levels * size])).reshape(levels, size)

    def _add_level(self) -> None:
        rivals, level = self.rivals, len(self._visits)
        arithmetic, size, row = rivals.arithmetic, rivals.size, self._row
        down = rivals.rate * level / (level + 1)
        if level:
            row = np.hstack([row[:, :-size] + self._rises[-1] * down, row[:, -size:]])
        ends = self._ended * down + (rivals.rate / (level + 1) + self.discount)
        visits = self._visits_before(row[:, :size], ends + row[:, size:].sum(axis=1))
        self._ended = arithmetic.settled(visits @ ends)
        self._rises.append(arithmetic.settled(visits @ row[:, size:]))
        self._visits.append(visits)
        self._downs.append(down)

    def _visits_before(self, moves: Array, exits: Array) -> Array:
        arithmetic = self.rivals.arithmetic
        if self.discount.imag == 0 and self.discount.real >= 0:
            return fundamental(arithmetic, moves, exits)
        system = np.diag(moves.sum(axis=1) + exits) - moves
        return arithmetic.solve(system, arithmetic.eye(len(moves)))
