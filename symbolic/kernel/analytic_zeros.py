"""The zeros in the closed unit disk of a kernel that is not rational.

The argument principle counts the zeros inside a slightly larger circle. There the kernel is
a polynomial times exp(h), and h' follows from the circle, so Aberth's method for polynomials
applies. Each zero is then enclosed in a ball; disjoint balls that reach the count are a proof.
"""

from __future__ import annotations

from contextlib import suppress
from fractions import Fraction
from itertools import combinations, dropwhile

import numpy as np
import sympy
from flint import acb
from scipy.sparse.csgraph import connected_components

from qderive.models.errors import AccuracyError
from qderive.models.formula.tree import Formula
from qderive.models.matrices import Array
from qderive.models.precision import Ball, doubling_bits, working_precision
from qderive.symbolic.kernel.enclosures import Analytic, UncertainError, is_analytic
from qderive.symbolic.kernel.found import Found

RADII = [1 + Fraction(1, k) for k in (31, 47, 197, 1009, 10007, 1000003)]
_MOST_GROWTH = 30
_CLUSTER = 1e-6  # closer approximations are resolved in high precision


class AnalyticZeros:
    reason = "counted by the argument principle, and each enclosed by interval arithmetic"

    def __init__(self, kernel: Formula, expected: int | None) -> None:
        """With a count from Rouche's theorem, the kernel is known to be analytic in the disk."""
        self._function = Analytic(kernel)
        with working_precision(next(doubling_bits(192 + 4 * kernel.literal_bits))):
            with suppress(UncertainError):
                self.found = self._at_integers() if expected else []
                if expected == sum(each.multiplicity for each in self.found):
                    return
            for radius in dropwhile(lambda each: self._is_too_far(each, expected), RADII):
                if expected is None and not is_analytic(kernel, radius):
                    continue
                try:
                    self.found = [each for each in self._within(radius) if not abs(each.ball) > 1]
                except UncertainError:
                    continue
                if expected in (None, sum(each.multiplicity for each in self.found)):
                    return
        raise AccuracyError("the zeros of the kernel could not all be certified; use solve")

    def _is_too_far(self, radius: Fraction, expected: int | None) -> bool:
        """Whether the kernel outgrows its degree, as an exponential with many more zeros does."""
        if expected is None or radius == RADII[-1]:
            return False
        outside, inside = (self._function.value(acb(x)) for x in (float(radius), 1 / float(radius)))
        return bool(abs(outside) > abs(inside) * _MOST_GROWTH * float(radius) ** (2 * expected))

    def refined(self) -> list[Ball]:
        """The zeros at the working precision, in the order of ``found``."""
        return [self._refined(each) for each in self.found]

    def _refined(self, zero: Found) -> Ball:
        try:
            if zero.exact is not None:
                return zero.ball
            if zero.multiplicity == 1:
                return self._function.simple_zero(zero.ball)
            return self._function.multiple_zero(zero.ball, zero.multiplicity)
        except UncertainError:
            return zero.ball

    def _at_integers(self) -> list[Found]:
        orders = {point: self._function.multiplicity(point) for point in (1, 0, -1)}
        return [Found(acb(x), order, sympy.Integer(x)) for x, order in orders.items() if order]

    def _within(self, radius: Fraction) -> list[Found]:
        count = self._function.winding_number(radius)
        found = self._at_integers()
        fixed = [int(each.exact or 0) for each in found for _ in range(each.multiplicity)]
        if count > len(fixed):
            points = _aberth(self._function, float(radius), count, fixed)
            found += self._enclosed([acb(complex(point)) for point in points], points)
        if count < len(fixed) or any(a.ball.overlaps(b.ball) for a, b in combinations(found, 2)):
            raise UncertainError
        return found

    def _enclosed(self, guesses: list[Ball], scaled: Array) -> list[Found]:
        """Enclose the zeros near the guesses, grouping those that ``scaled`` shows as close."""
        groups, labels = connected_components(abs(scaled[:, None] - scaled) < _CLUSTER)
        found = []
        for group in range(groups):
            members = [guesses[k] for k in np.flatnonzero(labels == group)]
            if len(members) == 1:
                found.append(Found(self._function.simple_zero(members[0]), 1))
            else:
                found += self._cluster(sum(members) / len(members), len(members))
        return found

    def _cluster(self, guess: Ball, size: int) -> list[Found]:
        center, terms = self._function.cluster_center(guess, size)
        spreads = [abs(terms[k] / terms[size]).upper().root(size - k).mid() for k in range(size)]
        if all(term.contains(0) for term in terms[: size - 1]) or max(spreads) == 0:
            return [Found(self._function.multiple_zero(center, size), size)]
        scale = max(spreads)
        local = [complex(term / terms[size] * scale ** (k - size)) for k, term in enumerate(terms)]
        roots = np.roots(local[::-1])
        if not abs(roots - roots[0]).max() > _CLUSTER * size:
            raise UncertainError
        return self._enclosed([center + scale * acb(complex(root)) for root in roots], roots)


def _log_slopes(function: Analytic, points: Array) -> Array:
    pairs = (function.with_slope(acb(complex(point))) for point in points)
    return np.array(
        [1e300 if value.contains(0) else complex(slope / value) for value, slope in pairs]
    )


def _aberth(function: Analytic, radius: float, count: int, fixed: list[int]) -> Array:
    """Approximations to the zeros inside the radius, other than the fixed ones."""
    length = 1 << (1024 + 16 * count).bit_length()
    circle = radius * np.exp(2j * np.pi * np.arange(length) / length)
    smooth = np.fft.fft(_log_slopes(function, circle))[: length // 4] / length
    free = count - len(fixed)
    points = np.concatenate([0.8 * np.exp(2j * np.pi * (np.arange(free) + 0.37) / free), fixed])
    active = np.arange(free)
    with np.errstate(all="ignore"):
        for _ in range(300 + 30 * count):
            here = points[active]
            repulsion = 1 / (here[:, None] - points)
            repulsion[np.arange(len(active)), active] = 0
            background = np.vander(here / radius, len(smooth), increasing=True) @ smooth
            steps = 1 / (_log_slopes(function, here) - background - repulsion.sum(axis=1))
            moved = here - np.nan_to_num(steps, nan=1e-3)
            points[active] = np.where(
                abs(moved) < radius, moved, moved / abs(moved) * (radius + abs(here)) / 2
            )
            if not (active := active[~(abs(steps) < 1e-11)]).size:
                return points[:free]
    raise UncertainError
