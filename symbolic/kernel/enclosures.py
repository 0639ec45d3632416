"""Rigorous statements about an analytic function of z, in ball arithmetic."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from fractions import Fraction

from flint import acb, arb

from qderive.models.formula import tree
from qderive.models.formula.calculus import derivative, singular_bases
from qderive.models.formula.rings import Program, balls
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, current_bits, fraction_ball, power_of_two

_MAX_ARCS = 400_000
_SHORTEST_ARC = 2.0**-40


class UncertainError(ArithmeticError):
    """The statement could not be proved on this contour or at this precision."""


def box(center: Ball, radius: Ball) -> Ball:
    spread = arb(0, abs(arb(radius)).upper())
    return center + acb(spread, spread)


def _is_noise(value: Ball) -> bool:
    """Near a real zero the imaginary part shrinks with its own error, and never contains 0."""
    return bool(abs(value.mid()) <= 2 * value.rad())


class Analytic:
    """A function with its derivative. Every method needs ``working_precision``."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula
        slope = derivative(formula, "z")
        self._value, self._slope = Program([formula]), Program([slope])
        self._both = Program([formula, slope])

    def value(self, point: Ball) -> Ball:
        return self._value.run(balls(), {"z": point})[0]

    def with_slope(self, point: Ball) -> list[Ball]:
        return self._both.run(balls(), {"z": point})

    def variation(self, center: Ball, radius: Ball) -> Ball:
        """A bound on how far the function moves within this distance of the center."""
        return abs(self._slope.run(balls(), {"z": box(center, radius)})[0]) * radius

    def taylor(self, center: Ball, count: int) -> list[Ball]:
        series = self._value.expand(balls(), "z", center, count)[0]
        return [series[k] for k in range(count)]

    def multiplicity(self, point: int) -> int:
        """The order of its zero at an integer; 0 if it has none there."""
        for count in (4, 64, 1024):
            series = balls().expand(self.formula, "z", tree.lift(point), count)
            orders = (k for k in range(series.start, series.end) if not series[k].contains(0))
            if (order := next(orders, None)) is not None:
                return max(order, 0)
        raise UncertainError

    def along_circle(self, radius: Fraction) -> Iterator[tuple[Ball, Ball]]:
        """Values in order around a circle, each with a bound, under 0.7 of it, for its arc."""
        arcs, scale = [(k / 8, 1 / 8) for k in reversed(range(8))], fraction_ball(radius)
        for _ in range(_MAX_ARCS):
            if not arcs:
                return
            start, length = arcs.pop()
            center = scale * acb(2 * start + length).exp_pi_i()
            value, bound = self.value(center), self.variation(center, scale * length * 3.1416)
            if bound < abs(value) * 0.7:
                yield value, bound
            elif length < _SHORTEST_ARC:
                break
            else:
                arcs += [(start + length / 2, length / 2), (start, length / 2)]
        raise UncertainError

    def winding_number(self, radius: Fraction) -> int:
        """Zeros minus poles inside a circle, by the argument principle."""
        angles = [
            cmath.phase(complex(value / abs(value))) for value, _ in self.along_circle(radius)
        ]
        turns = zip(angles, [*angles[1:], angles[0]], strict=True)
        return round(sum(math.remainder(end - start, math.tau) for start, end in turns) / math.tau)

    def simple_zero(self, guess: Ball) -> Ball:
        """A ball that holds exactly one zero, by Newton's method and its interval form."""
        point, bits = acb(guess).mid(), current_bits()
        for _ in range(40):
            value, slope = self.with_slope(point)
            step = value / slope
            if not step.is_finite():
                break
            if _is_noise(value) or abs(step) < abs(point) * power_of_two(8 - bits):
                radius = 4 * abs(step).upper() + abs(point) * power_of_two(-bits)
                if abs(value / self.with_slope(box(point, radius))[1]) < radius:
                    return box(point, radius)
                break
            point = (point - step).mid()
        raise UncertainError

    def cluster_center(self, guess: Ball, size: int) -> tuple[Ball, list[Ball]]:
        """Where the last derivative that a cluster shares vanishes, with the series there."""
        point = acb(guess).mid()
        for _ in range(40):
            terms = self.taylor(point, size + 1)
            step = terms[size - 1] / (size * terms[size])
            if _is_noise(step) or abs(step) < power_of_two(8 - current_bits()):
                return point, terms
            point = (point - step).mid()
        raise UncertainError

    def multiple_zero(self, guess: Ball, size: int) -> Ball:
        """A ball that holds exactly ``size`` zeros, by Pellet's test."""
        center, terms = self.cluster_center(guess, size)
        ratios = (abs(terms[k] / terms[size]).upper().root(size - k) for k in range(size))
        radius = 4 * max(ratio.upper() for ratio in ratios) + power_of_two(-current_bits())
        remainder = abs(self.taylor(box(center, radius), size + 2)[-1]) * radius ** (size + 1)
        others = sum(abs(terms[k]) * radius**k for k in range(size))
        if others + remainder < abs(terms[size]) * radius**size:
            return box(center, radius)
        raise UncertainError


def is_analytic(formula: Formula, radius: Fraction) -> bool:
    """Whether no divisor vanishes, and no root or logarithm meets its cut, within the radius."""
    try:
        for base, has_cut in singular_bases(formula, "z"):
            function = Analytic(base)
            if function.winding_number(radius) != 0:
                return False
            # If the image of the circle misses the cut, so does the image of the disk.
            arcs = function.along_circle(radius) if has_cut else ()
            if any(not (value.real > 0 or abs(value.imag) > bound) for value, bound in arcs):
                return False
    except UncertainError:
        return False
    return True
