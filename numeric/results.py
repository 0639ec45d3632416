"""The Distributions of the matrix road. Each value is a task that the runner evaluates."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.formula.tree import Number
from qderive.models.matrices import Array
from qderive.models.moments import raw_from_factorial
from qderive.models.numbers import sign, to_float
from qderive.models.queues.parts import no_correlation
from qderive.models.results.arguments import concrete
from qderive.models.results.distribution import MAX_COUNT, CountDistribution, Tail
from qderive.models.results.joint import JointDistribution
from qderive.models.results.solution import Path, follow, path_name
from qderive.numeric.arithmetic import Arithmetic, as_floats, nonzero
from qderive.numeric.masses.core import Masses
from qderive.numeric.masses.decay import geometric_tail
from qderive.numeric.masses.joint import JointMasses
from qderive.numeric.runner import Runner


class Measured:
    """A measure of a solver, found again at each precision by its path."""

    def __init__(self, runner: Runner, path: Path) -> None:
        self._runner, self._path, self.name = runner, path, path_name(path)

    def _evaluate(self, task: Callable[[Any, Arithmetic], Any]) -> Any:
        return self._runner.evaluate(lambda each: task(follow(each, self._path), each.arithmetic))


class NumericCounts(Measured, CountDistribution):
    def var(self) -> Any:
        """The variance."""
        return self._evaluate(lambda masses, _: masses.variance)

    def std(self) -> Any:
        """The standard deviation."""
        return self._evaluate(lambda masses, _: np.sqrt(masses.variance))

    def tail(self) -> Tail:
        """The decay and the constant of the geometric tail."""
        return Tail(*self._evaluate(lambda masses, _: geometric_tail(masses)).tolist())

    def _moment(self, order: int) -> Any:
        return self._evaluate(
            lambda masses, _: _raw(masses.moments(order)[:, 0, 0], masses.arithmetic)
        )

    def _factorial_moment(self, order: int) -> Any:
        def task(masses: Masses, arithmetic: Arithmetic) -> Any:
            arithmetic.record.amplified(order)
            return masses.moments(order)[order, 0, 0] * math.factorial(order)

        return self._evaluate(task)

    def _probabilities(self, kind: str, counts: Array) -> Array:
        return np.asarray(self._evaluate(lambda masses, _: _probabilities(masses, kind, counts)))

    def _constant(self, value: int) -> Any:
        return self._runner.constant(value)

    def _pgf(self, z: Any) -> Any:
        def task(masses: Masses, arithmetic: Arithmetic) -> Any:
            return transform(
                arithmetic,
                [z],
                lambda points: masses.at(points[0])[0, 0],
                lambda sizes: masses.converges(sizes[0]),
            )

        return self._evaluate(task)

    def _quantile(self, level: Number, guess: int = 0) -> Any:
        if sign(1 - level) == 0 or sign(level) == 0:
            return super()._quantile(level)
        # One long table is cheaper than many growing ones; the search then stays inside it.
        rest = min(to_float(1 - level), 0.5)
        guess = self._runner.inspect(lambda solver: _first_below(follow(solver, self._path), rest))
        return super()._quantile(level, guess if rest < 0.5 else 0)

    def _compare(self, kind: str, count: int, level: Number) -> int:
        def task(masses: Masses, arithmetic: Arithmetic) -> int:
            value = _probabilities(masses, kind, np.array([count]))[0]
            gap = arithmetic.difference(value, arithmetic.number(level))
            return int(gap > 0) - int(gap < 0)

        return int(self._evaluate(task))

    def _largest_value(self) -> float:
        def task(solver: Any) -> float:
            masses = follow(solver, self._path)
            if masses.degree == math.inf:
                return math.inf
            return int(np.flatnonzero(nonzero(masses.head(int(masses.degree) + 1)))[-1])

        largest: float = self._runner.inspect(task)
        return largest


def _first_below(masses: Masses, level: float) -> int:
    """About where the tail falls to this level, by extending it as if it were geometric."""
    count = 64
    while True:
        tails = as_floats(masses.tails.head(count)[:, 0, 0])
        if tails[-1] <= level:
            return int(np.argmax(tails <= level))
        slope = math.log(tails[count // 2] / tails[-1]) / (count // 2)
        ahead = math.log(tails[-1] / level) / slope if slope > 0 else math.inf
        count += int(min(1.03 * ahead + 8, 15 * count))
        if count > 2 * MAX_COUNT:
            return MAX_COUNT + 1


def _probabilities(masses: Masses, kind: str, counts: Array) -> Array:
    count = int(counts.max()) + 1
    terms = (masses.tails if kind == "sf" else masses).head(count)[:, 0, 0]
    masses.arithmetic.record.grew(count * masses.arithmetic.record.drift)
    values = (np.cumsum(terms) if kind == "cdf" else terms)[counts]
    return np.where(values > 1, masses.arithmetic.number(1), values)


def _raw(binomial_moments: Array, arithmetic: Arithmetic) -> Any:
    """The raw moment of the highest order, along the first axis."""
    arithmetic.record.amplified(len(binomial_moments) - 1)
    if arithmetic.record.infinite and np.isinf(as_floats(binomial_moments[-1])).all():
        return binomial_moments[-1]
    return raw_from_factorial([each * math.factorial(k) for k, each in enumerate(binomial_moments)])


def as_point(value: Any, arithmetic: Arithmetic) -> Any:
    """A real or complex argument in this arithmetic."""
    if hasattr(value, "as_real_imag"):
        parts = value.as_real_imag() if value.is_number else (value, 0)
    else:
        parts = (value, 0) if isinstance(value, str | Fraction) else (value.real, value.imag)
    real, imaginary = (arithmetic.number(concrete(part, "the argument")) for part in parts)
    return real if imaginary == 0 else arithmetic.complex(real, imaginary)


def transform(
    arithmetic: Arithmetic,
    arguments: Sequence[Any],
    value_at: Callable[[Sequence[Any]], Any],
    converges: Callable[[Sequence[Any]], bool],
) -> Any:
    """A PGF at a point, refused where its series diverges."""
    points = [as_point(argument, arithmetic) for argument in arguments]
    sizes = [arithmetic.settled(abs(point)) for point in points]
    outside = [size - 1 for size in sizes if size > 1 + 8 * arithmetic.eps]
    if outside and not converges(sizes):
        raise ModelError(f"the PGF diverges at {', '.join(map(str, arguments))}")
    value = value_at(points)
    # Rounding errors scale with the sum of the moduli, and the closed forms divide by z - 1.
    bound = abs(value_at(sizes))
    if arithmetic.difference(bound + abs(value), bound) == 0:
        value = value * 0
    arithmetic.record.grew(float(bound) * 64 + sum(float(1 / gap) ** 2 for gap in outside))
    return value.real if all(point.imag == 0 for point in points) else value


class NumericJoint(Measured, JointDistribution):
    def __init__(self, runner: Runner, path: Path, dimensions: int) -> None:
        super().__init__(runner, path)
        self.dimensions = dimensions

    def _zero(self) -> Any:
        return self._runner.constant(0)

    def _table(self, shape: tuple[int, ...], tolerance: float) -> Array:
        def task(joint: JointMasses, arithmetic: Arithmetic) -> Array:
            arithmetic.record.tolerance = tolerance
            return joint.table(shape)

        return np.asarray(self._evaluate(task))

    def _probabilities(self, points: Array) -> Array:
        shape = tuple(int(size) for size in points.max(axis=0) + 1)
        return np.asarray(self._evaluate(lambda joint, _: joint.table(shape)[tuple(points.T)]))

    def _pgf(self, *points: Any) -> Any:
        return self._evaluate(
            lambda joint, arithmetic: transform(arithmetic, points, joint.at, joint.converges)
        )

    def _moment(self, orders: tuple[int, ...]) -> Any:
        return self._evaluate(lambda joint, arithmetic: _joint_moment(joint, orders, arithmetic))

    def _covariance(self, first: int, second: int) -> Any:
        return self._evaluate(lambda joint, each: _covariance(joint, first, second, each))

    def _correlation(self, first: int, second: int) -> Any:
        def task(joint: JointMasses, arithmetic: Arithmetic) -> Any:
            spread = math.prod(_covariance(joint, k, k, arithmetic) for k in (first, second))
            if spread == 0:
                raise no_correlation()
            return _covariance(joint, first, second, arithmetic) / np.sqrt(spread)

        return self._evaluate(task)


def _joint_moment(joint: JointMasses, orders: tuple[int, ...], arithmetic: Arithmetic) -> Any:
    table = joint.binomial_moments(orders)
    if arithmetic.record.infinite and math.isinf(float(table[orders])):
        return table[orders]
    for _ in orders:
        table = _raw(table, arithmetic)
    return table


def _covariance(joint: JointMasses, first: int, second: int, arithmetic: Arithmetic) -> Any:
    def moment(*indices: int) -> Any:
        orders = tuple(indices.count(k) for k in range(joint.dimensions))
        return _joint_moment(joint, orders, arithmetic)

    return arithmetic.difference(moment(first, second), moment(first) * moment(second))
