"""Telling the right branch of a sum from a wrong one, and reaching the right one.

The stationary law is an algebraic function of the load. Where a long arrival phase overloads
the server, it has branch points on both sides of the real axis, and beyond them Wynn's estimates
converge, to any number of digits, to the value on another branch. No test on the estimates shows
that, so the matrix method, in float64, says which branch is meant.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from flint import arb, arb_mat, arb_poly

from qderive.models.formula.tree import Number
from qderive.models.laws.times import PhaseType
from qderive.models.lazy import lazy
from qderive.models.matrices import closed_classes, signs
from qderive.models.numbers import to_float
from qderive.models.precision import Ball, current_bits
from qderive.models.queues.continuous import FIFOQueue
from qderive.numeric.arithmetic import log2
from qderive.numeric.power_series.blocks import Queue
from qderive.numeric.power_series.statistics import Statistic
from qderive.numeric.road import matrix_road

_NEAR = 1e-8  # a root is the one meant if it is this close to the guide, relatively
_APART = 1e-6  # and no other root is this close


class Guide:
    """The float64 values of the matrix method at one load."""

    def __init__(self, queue: Queue, load: Number) -> None:
        # A slower server is the same as faster arrivals, but for the unit of time.
        self._speed = queue.load / load
        generator = queue.generator * self._speed
        later, first = (PhaseType(start, generator) for start in (queue.start, queue.first_start))
        model = FIFOQueue(queue.arrivals, later, None if first == later else first)
        self._road = matrix_road(model, None, "auto", False)
        self._recurrent = closed_classes(signs(queue.arrivals._generator) > 0)[0]

    @lazy
    def idle(self) -> dict[int, float]:
        """The chances of an empty queue by recurrent arrival phase, which determine the branch."""
        chances = self._road.inspect(lambda solver: solver.workload.idle)
        return dict(zip(self._recurrent.tolist(), map(float, chances.flat), strict=True))

    def value(self, statistic: Statistic) -> Ball:
        law: Any = self._road.measure((statistic.measure,))
        unit = 1 if statistic.measure == "queue_length" else to_float(self._speed)
        value = arb(getattr(law, statistic.kind)(statistic.argument))
        return value * arb(unit) ** statistic.moments

    def confirms(self, statistic: Statistic, value: Ball) -> bool:
        return bool(abs(value - self.value(statistic)) < abs(value) * _NEAR)


def algebraic_sum(
    terms: Sequence[Ball], point: Ball, degree: int, guide: Ball
) -> tuple[Ball, float]:
    """The sum on the branch near ``guide``, and the bits that fewer terms and the guide confirm."""
    earlier = _root(terms[: 7 * len(terms) // 8], point, degree, guide)
    later = None if earlier is None else _root(terms, point, degree, guide)
    if later is None:
        return guide, 0
    is_near = abs(later - guide) < abs(guide) * _NEAR
    gaps = [later - earlier] if is_near else [later - earlier, later - guide]
    return later, max(0, log2(later) - max(map(log2, gaps)))


def _root(terms: Sequence[Ball], point: Ball, degree: int, guide: Ball) -> Ball | None:
    """The value of a Hermite-Pade approximant that Newton's method reaches from the guide.

    Polynomials with ``P_0 + P_1 f + ... + P_degree f**degree = 0``, as far as the terms go, give
    an equation for f at the point. None if it has no simple root there.
    """
    try:
        equation = arb_poly([each(point).mid() for each in _relation(terms, degree)])
    except ZeroDivisionError:
        return None
    slope, root = equation.derivative(), guide.mid()
    for _ in range(current_bits().bit_length()):
        root = (root - equation(root) / slope(root)).mid()
    is_simple = abs(slope.derivative()(root) * root) * _APART < abs(slope(root))
    return root if is_simple else None


def _relation(terms: Sequence[Ball], degree: int) -> list[Any]:
    """The polynomials, all of one length; the constant term of the last is 1."""
    length = (len(terms) + 1) // (degree + 1)
    count = (degree + 1) * length - 1
    powers = [arb_poly(list(terms[:count]))]
    while len(powers) < degree:
        powers.append((powers[-1] * powers[0]).truncate(count))
    columns = [
        [power[row - shift] for row in range(length, count)]
        for power in powers
        for shift in range(length)
    ]
    fixed = (degree - 1) * length
    right = -arb_mat([columns.pop(fixed)]).transpose().mid()
    found = arb_mat(columns).transpose().mid().solve(right, algorithm="approx").mid().entries()
    found.insert(fixed, arb(1))
    factors = [arb_poly(found[k * length : (k + 1) * length]) for k in range(degree)]
    rest = sum((a * b for a, b in zip(factors, powers, strict=True)), arb_poly([]))
    return [-rest.truncate(length), *factors]
