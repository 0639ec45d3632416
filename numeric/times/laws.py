"""Laws on times that can be evaluated at a point: their quantiles, and inversion of their LST."""

from __future__ import annotations

import bisect
import math
from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.formula.certify import certified
from qderive.models.formula.tree import Number
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import sign
from qderive.models.precision import midpoint_fraction
from qderive.numeric.arithmetic import Arithmetic, Float64
from qderive.numeric.arrays import checked_value, real_parts
from qderive.numeric.masses.decay import first_pole
from qderive.numeric.times.core import Times
from qderive.numeric.times.inversion.kinks import SAME_TIME, Kinks
from qderive.numeric.times.inversion.line import Target
from qderive.numeric.times.inversion.rhythms import Rhythm
from qderive.numeric.times.inversion.series import invert


def as_fraction(value: Any) -> Fraction:
    """An exact time from a number of either arithmetic, or close to an irrational one."""
    if isinstance(value, Fraction | float):
        return Fraction(value)
    return midpoint_fraction(value if hasattr(value, "mid") else certified([value], 1000)[0].real)


class Pointwise(Times):
    """Finds quantiles from the values of the law."""

    @abstractmethod
    def values(self, kind: str, points: Sequence[Number]) -> Array: ...

    @property
    @abstractmethod
    def typical(self) -> Any:
        """A time at which to start a search."""

    def jumps(self, low: Fraction, high: Fraction) -> Sequence[Fraction]:
        """The times above ``low`` and up to ``high`` that may be atoms, in order."""
        return ()

    def atom(self, time: Fraction) -> Any:
        return self.arithmetic.number(0)

    def quantile(self, level: Number) -> Any:
        arithmetic = self.arithmetic
        if sign(level) == 0 or sign(1 - level) == 0:
            return (
                arithmetic.infinity()
                if sign(level) and self.moment(1) > 0
                else arithmetic.number(0)
            )
        kind, side = ("sf", -1) if sign(2 * level - 1) == 1 else ("cdf", 1)
        target = arithmetic.number(level if side == 1 else 1 - level)

        def ratio(time: Fraction) -> Any:
            return self.values(kind, [time])[0] / target

        def excess(share: Any) -> Any:
            """Rises with the time, is 0 at the quantile, and is nearly linear in a tail."""
            return arithmetic.settled(arithmetic.log(share + arithmetic.eps**2)) * side

        def reached(time: Fraction) -> bool:
            return not arithmetic.difference(ratio(time), arithmetic.number(1)) * side < 0

        if reached(Fraction(0)):
            return arithmetic.number(0)
        low, high = Fraction(0), as_fraction(float(self.typical)) * Fraction(1009, 997)
        while not reached(high):
            low, high = high, 2 * high
        shrink = 4
        while low == 0 and shrink < 2**4096:  # a quantile far below the typical time
            low, high = (low, high / shrink) if reached(high / shrink) else (high / shrink, high)
            shrink *= shrink
        while low and high > 4 * low:
            middle = low * math.isqrt(high // low)
            low, high = (low, middle) if reached(middle) else (middle, high)
        jumps = self.jumps(low, high)
        index = bisect.bisect_left(jumps, True, key=reached)
        low, high = jumps[index - 1] if index else low, jumps[index] if index < len(jumps) else high
        below_high = ratio(high) - (self.atom(high) / target * side if index < len(jumps) else 0)
        arithmetic.record.amplification = 1.0  # the search so far needed only signs
        if not (below_high - 1) * side > 64 * arithmetic.eps:
            return arithmetic.number(high)
        ends = (low, excess(ratio(low))), (high, excess(abs(below_high)))
        return _root(arithmetic, lambda time: excess(ratio(time)), *ends)


def _root(arithmetic: Arithmetic, function: Any, *ends: tuple[Fraction, Any]) -> Any:
    """The zero of a rising function between two (time, value) pairs, by Anderson and Björck."""
    (old, old_value), (new, new_value) = ((arithmetic.number(time), value) for time, value in ends)
    record, earlier = arithmetic.record, (old, old_value)
    for _ in range(100 + arithmetic.bits):
        point = arithmetic.settled((old * new_value - new * old_value) / (new_value - old_value))
        if not abs(point - new) > abs(point) * arithmetic.eps * 256:
            return point
        record.amplification = 1.0
        value = function(as_fraction(point))
        noise = arithmetic.eps * 16 * record.amplification * record.condition
        if not abs(value) > noise:
            slope = abs((earlier[1] - value) / (earlier[0] - point) * point)
            record.amplification *= max(1, float(1 / slope))
            return point
        if value * new_value < 0:
            old, old_value = new, new_value
        else:
            shrink = 1 - value / new_value
            old_value = arithmetic.settled(old_value * (shrink if shrink > 0.1 else 0.5))
        earlier, new, new_value = (point, value), point, arithmetic.settled(value)
    raise AccuracyError("the search for the quantile does not settle")


class Transformed(Pointwise):
    """A law known by its LST. ``speed`` is a rate on its time scale."""

    speed: Any
    breaks: set[Number]
    rhythms: list[Rhythm]
    least: Any  # the start of the support

    @abstractmethod
    def transforms(self, points: Array) -> Array:
        """The LST at many points."""

    @abstractmethod
    def converges(self, point: Any) -> bool: ...

    @property
    @abstractmethod
    def zero_mass(self) -> Any: ...

    @property
    def typical(self) -> Any:
        mean = self.moment(1) if self.has_mean else 0
        return mean if mean > 0 else 1 / self.speed

    has_mean = True

    def transform(self, point: Any) -> Any:
        arithmetic = self.arithmetic
        if point == 0:
            return arithmetic.number(1)
        arithmetic.record.amplified(min(float(8 + self.speed / abs(point)), 1e300))
        return checked_value(arithmetic, lambda scales: self.transforms(scales * point))

    @lazy
    def decay(self) -> Any:
        """A little less than the rate at which the tail decays; 0 for a heavy tail."""
        low = high = self.speed
        while self.converges(-high):
            if (high := 16 * (low := high)) > self.speed * 1e30:
                return low * 0
        while low is high or not self.converges(-low):
            if (low := (high := low) / 16) < self.speed * 1e-30:
                return low * 0
        while low < high * 0.9999:
            middle = self.arithmetic.settled(np.sqrt(low * high))
            low, high = (middle, high) if self.converges(-middle) else (low, middle)
        return low

    def tail(self) -> tuple[Any, Any]:
        if not (scale := self.decay) > 0:
            raise UnsupportedError(
                "this time has no exponential tail that can be located; use sf()"
            )
        pole, residue = first_pole(
            self.arithmetic,
            lambda z: self.converges((1 - z) * scale),
            lambda z: self.transforms(np.array([(1 - z) * scale]))[0],
        )
        return (pole - 1) * scale, residue * pole / (pole - 1)

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        return np.array([self._value(kind, as_fraction(point)) for point in points])

    def _value(self, kind: str, time: Fraction) -> Any:
        arithmetic = self.arithmetic
        one = arithmetic.number(1)
        if time < self._origin - SAME_TIME:
            return one * (kind == "sf")
        if self.is_beyond(time, kind):
            return one * (kind == "cdf")
        if time == 0 and kind != "pdf":
            return self.zero_mass if kind == "cdf" else arithmetic.difference(one, self.zero_mass)
        if time == 0:
            return self._density_at_zero()
        return self._inverted(kind, time)[0]

    def _inverted(self, kind: str, time: Fraction) -> tuple[Any, Any]:
        origin = self._origin if time > self._origin + SAME_TIME else Fraction(0)
        if origin != self._origin and kind != "pdf" and self._starts_without_atom():
            return self.arithmetic.number(int(kind == "sf")), self.arithmetic.number(0)
        target = Target(self.arithmetic, self.transforms, kind, time, origin, self.rhythms)
        return invert(target, self._kinks, self.decay)

    def _starts_without_atom(self) -> bool:
        """Whether ``exp(s origin) LST(s)`` still falls far out. A higher precision must agree."""
        arithmetic = self.arithmetic
        far = 300 if isinstance(arithmetic, Float64) else 2 ** (arithmetic.bits // 2)
        exponents = np.array([arithmetic.number(far), arithmetic.number(2 * far)])
        values = self.transforms(exponents / arithmetic.number(self._origin)) * np.exp(exponents)
        near, further = arithmetic.settled(real_parts(values))
        falls = not further > near * 0.9
        arithmetic.record.cancelled |= falls
        return falls

    @lazy
    def _kinks(self) -> Kinks:
        return Kinks(map(as_fraction, self.breaks))

    @lazy
    def _origin(self) -> Fraction:
        """The start of the support exactly, as the kink that it is; or else a time before it."""
        if not self.least > 0:
            return Fraction(0)
        rough = as_fraction(self.least)
        slack = rough * Fraction(16, 2**self.arithmetic.bits)
        return (self._kinks.between(rough - slack, rough + slack) or [rough - slack])[0]

    def is_beyond(self, time: Fraction, kind: str) -> bool:
        """Whether the support is known to have ended."""
        return False

    def _density_at_zero(self) -> Any:
        """The limit of ``s (LST(s) - atom)``; float64 cannot take s far enough."""
        arithmetic = self.arithmetic
        arithmetic.record.cancelled |= isinstance(arithmetic, Float64)
        points = np.array(
            [self.speed * arithmetic.number(2) ** (arithmetic.bits * k // 8) for k in (3, 4)]
        )
        near, far = (self.transforms(points) - self.zero_mass) * points
        return (
            arithmetic.infinity()
            if far.real > 2 * near.real > 0
            else far.real * (2 * far.real > near.real)
        )

    def jumps(self, low: Fraction, high: Fraction) -> Sequence[Fraction]:
        return [time for time in self._kinks.between(low, high) or () if low < time]

    def atom(self, time: Fraction) -> Any:
        if self.is_beyond(time, "pdf"):
            return self.arithmetic.number(0)
        return self._inverted("sf", time)[1]
