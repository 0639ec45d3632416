"""A law on times by itself. Finite and uniform ones need no inversion, nor does mixing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.formula import tree
from qderive.models.formula.tree import Number, Operand
from qderive.models.laws.base import Mixture
from qderive.models.laws.times import Uniform
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import sign
from qderive.numeric.times.durations import Duration
from qderive.numeric.times.inversion.kinks import SAME_TIME
from qderive.numeric.times.inversion.rhythms import Rhythm, rhythms_of
from qderive.numeric.times.laws import Transformed, as_fraction


def plain_times(duration: Duration) -> PlainTimes:
    if isinstance(duration.law, Uniform):
        return _Uniform(duration, duration.law)
    if duration.law._atoms() is not None:
        return _Atoms(duration)
    return _Mixed(duration) if isinstance(duration.law, Mixture) else PlainTimes(duration)


class PlainTimes(Transformed):
    """A law on times by itself."""

    def __init__(self, duration: Duration) -> None:
        self.duration, self.arithmetic = duration, duration.arithmetic
        self.speed, self.least = self.arithmetic.number(duration.speed), duration.least

    @property
    def breaks(self) -> set[Number]:  # type: ignore[override]
        return self.duration.breaks

    @lazy
    def rhythms(self) -> list[Rhythm]:
        return rhythms_of(self.duration.law)

    @property
    def zero_mass(self) -> Any:
        return self.duration.zero_mass

    def moment(self, order: int) -> Any:
        if order >= self.duration.law._moment_limit():
            return self.arithmetic.infinity()
        return (
            self.duration.ticks.moments(order)[order, 0, 0]
            * math.factorial(order)
            / self.speed**order
        )

    def _inverted(self, kind: str, time: Fraction) -> tuple[Any, Any]:
        if kind == "pdf" or time > self._origin + SAME_TIME:
            return super()._inverted(kind, time)
        mass = self.duration.least_mass * (time > self._origin - SAME_TIME)
        rest = self.arithmetic.difference(self.arithmetic.number(1), mass)
        return mass if kind == "cdf" else rest, mass

    def is_beyond(self, time: Fraction, kind: str) -> bool:
        most = self.duration.most
        return most is not None and sign(time - most) in ((1,) if kind == "pdf" else (0, 1))

    def quantile(self, level: Number) -> Any:
        if sign(1 - level) == 0 and self.duration.most is not None:
            return self.arithmetic.number(self.duration.most)
        return self.least if sign(level) == 0 else super().quantile(level)

    def transforms(self, points: Array) -> Array:
        return self.duration.transform(points)

    def converges(self, point: Any) -> bool:
        return self.duration.converges(point)


class _Mixed(PlainTimes):
    """Each component is inverted on its own line, and clear of the others' kinks."""

    @lazy
    def _components(self) -> list[tuple[Any, PlainTimes]]:
        return [(weight, plain_times(part)) for weight, part in self.duration.parts]

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        return np.asarray(sum(law.values(kind, points) * p for p, law in self._components))

    def atom(self, time: Fraction) -> Any:
        return sum(weight * law.atom(time) for weight, law in self._components)


class _Atoms(PlainTimes):
    @lazy
    def _pairs(self) -> list[tuple[Number, Number]]:
        atoms = self.duration.law._atoms() or {}
        return sorted(atoms.items(), key=lambda pair: as_fraction(pair[0]))

    def _exact(self, kind: str, time: Number) -> Operand:
        sides = {"pdf": (), "cdf": (-1, 0), "sf": (1,)}[kind]
        return tree.add(mass for value, mass in self._pairs if sign(value - time) in sides)

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        return np.array([self.arithmetic.number(self._exact(kind, time)) for time in points])

    def atom(self, time: Fraction) -> Any:
        masses = (mass for value, mass in self._pairs if abs(as_fraction(value) - time) < SAME_TIME)
        return self.arithmetic.number(tree.add(masses))

    def quantile(self, level: Number) -> Any:
        reached = (x for x, _ in self._pairs if sign(self._exact("cdf", x) - level) != -1)
        return self.arithmetic.number(next(reached))


class _Uniform(PlainTimes):
    def __init__(self, duration: Duration, law: Uniform) -> None:
        super().__init__(duration)
        self._low, self._high, self._width = law.low, law.high, law.high - law.low

    def _exact(self, kind: str, time: Number) -> Operand:
        if sign(time - self._low) == -1:
            return int(kind == "sf")
        if sign(time - self._high) == 1:
            return int(kind == "cdf")
        lengths: dict[str, Operand] = {"pdf": 1, "cdf": time - self._low, "sf": self._high - time}
        return lengths[kind] / self._width

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        return np.array([self.arithmetic.number(self._exact(kind, time)) for time in points])

    def atom(self, time: Fraction) -> Any:
        return self.arithmetic.number(0)

    def quantile(self, level: Number) -> Any:
        return self.arithmetic.number(self._low + level * self._width)
