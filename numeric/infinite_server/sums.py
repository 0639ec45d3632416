"""The curves of sums of times, and of laws that are known by their transform."""

from __future__ import annotations

import math
from fractions import Fraction
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np
from flint import acb, arb

from qderive.models.errors import AccuracyError
from qderive.models.laws import base, times
from qderive.models.laws.density import Density
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import to_float
from qderive.models.precision import power_of_two, working_precision
from qderive.numeric.arithmetic import Arithmetic, Float64, Multiprecision, log2
from qderive.numeric.arrays import real_parts
from qderive.numeric.infinite_server.curves import Curve, closed_curve, exact_time
from qderive.numeric.times.durations import Duration
from qderive.numeric.times.inversion.rhythms import rhythms_of

_LONGEST_SERIES = 1 << 13
_FINEST_LEVEL = 10


def curve_of(terms: tuple[base.Law, ...], arithmetic: Arithmetic) -> Curve:
    """The curve of the sum of these laws. A uniform one starts at 0."""
    if not terms:
        return Curve(base.Deterministic(0), arithmetic)
    law = terms[0] if len(terms) == 1 else base.Sum(terms)
    kind = _Convolved if any(isinstance(term, Density) for term in terms) else _Inverted
    return closed_curve(law, arithmetic) or kind(law, terms, arithmetic)


class _Inverted(Curve):
    """The cdf by Abate and Whitt's Euler inversion, with enough spare bits to give the sf too.

    Uniform terms would put kinks in its way. They are differences of an integral instead.
    """

    has_integral = False

    def __init__(self, law: base.Law, terms: tuple[base.Law, ...], arithmetic: Arithmetic) -> None:
        super().__init__(law, arithmetic)
        uniform = (term.high for term in terms if isinstance(term, times.Uniform))
        self.widths = [exact_time(width, arithmetic) for width in uniform]
        self.smooth = [term for term in terms if not isinstance(term, times.Uniform)]
        self.is_bounded = not self.smooth
        self._subsets = [x for k in range(len(terms) + 1) for x in combinations(self.widths, k)]
        self.kinks = sorted({sum(chosen, Fraction(0)) for chosen in self._subsets})
        self.shortest = min(to_float(term._moment(1)) for term in terms) or math.inf
        self.bits = arithmetic.bits + 32 + math.ceil(log2(self._spread))
        lost = sum(max(log2(self.mean * self._spread) - math.log2(w), 0) + 10 for w in self.widths)
        self.order = (self.bits + math.ceil(lost)) // 2 + 4  # each gains two bits
        self.wide = Multiprecision(7 * self.order // 2 + 32)
        with working_precision(self.wide.bits):
            self.durations = [Duration(term, self.wide, Fraction(1)) for term in self.smooth]
            assert not any(each.breaks for each in self.durations)  # it refuses a hidden constant

    def _is_negligible(self, chance: Any, time: Any) -> bool:
        is_small = chance * time < self.mean * self.arithmetic.eps / 4096
        return bool(is_small and time > self.mean * self._spread)

    def values(self, points: Array) -> Array:
        with working_precision(self.wide.bits):
            cdfs = [self._cdf(arb(point).mid()) for point in points]
            noise = power_of_two(-self.bits)
            pairs = [(1 - x, max(x, arb(0))) if 1 - x > noise else (0, 1) for x in cdfs]
        return self.arithmetic.rounded(pairs).T

    def _cdf(self, time: Any) -> Any:
        number, total = self.wide.number, arb(0)
        for chosen in self._subsets:
            if (rest := (time - number(sum(chosen))).mid()) > 0:
                total += self._integrated(rest) * (-1) ** len(chosen)
        return (total / number(math.prod(self.widths))).mid()

    @lazy
    def _averaging(self) -> Array:
        ways = [math.comb(self.order, k) for k in range(self.order + 1)]
        return np.asarray(self.wide.rounded(ways) * power_of_two(-self.order))

    def _first_count(self, time: float) -> int:
        """The terms before the averaged ones must reach every ripple of the law."""
        exponent, rhythms = self.bits * math.log(2), rhythms_of(self.law)
        top = max((each.frequency(time, exponent, 0) for each in rhythms), default=0)
        return max(self.order, math.ceil(top * time / math.pi)) + self.order + 2

    def _integrated(self, time: Any) -> Any:
        """The cdf of the smooth terms, integrated once for each uniform one."""
        power = len(self.widths)
        largest = time**power / math.factorial(power)
        if not self.smooth:
            return largest
        shift, count = arb(10).log() * self.order / 3, self._first_count(float(time))
        while count < _LONGEST_SERIES:
            turns = np.arange(count)
            points = np.array([acb(shift, arb.pi() * k) / time for k in range(count)])
            transforms = math.prod(each.transform(points) for each in self.durations)
            terms = real_parts(np.asarray(transforms / points ** (power + 1))) * (-1) ** turns
            sums = (np.cumsum(terms) - terms[0] / 2) * (shift.exp() / time)
            early, late = (sums[-self.order - k :][: self.order + 1] for k in (2, 1))
            if abs(((late - early) @ self._averaging).mid()) < largest * power_of_two(
                8 - 2 * self.order
            ):
                return late @ self._averaging
            count *= 2
        raise AccuracyError(f"the transform of {self.law} cannot be inverted at {float(time):.3g}")


class _Convolved(Curve):
    """A scipy.stats law plus other times, by tanh-sinh quadrature in float64."""

    has_integral = False

    def __init__(self, law: base.Law, terms: tuple[base.Law, ...], arithmetic: Arithmetic) -> None:
        super().__init__(law, arithmetic)
        arithmetic.record.float_only = True
        if not isinstance(arithmetic, Float64):
            raise AccuracyError(f"the sum {law} is served in float64 only; leave digits out")
        place = next(k for k, term in enumerate(terms) if isinstance(term, Density))
        self.first = curve_of(terms[place : place + 1], arithmetic)
        self.rest = curve_of(terms[:place] + terms[place + 1 :], arithmetic)
        self.is_bounded = self.first.is_bounded and self.rest.is_bounded
        sides = (
            [exact_time(x, arithmetic) for x in each.kinks] for each in (self.first, self.rest)
        )
        self.kinks = sorted({a + b for a, b in product(*sides)})
        self.shortest = min(self.first.shortest, self.rest.shortest)
        arithmetic.record.conditioned(512)

    @lazy
    def mean(self) -> Any:
        return self.first.mean + self.rest.mean

    def _is_negligible(self, chance: Any, time: Any) -> bool:
        return bool(chance * time < self.mean * self.arithmetic.eps / 4096)

    def values(self, points: Array) -> Array:
        found = np.array([self._convolution(time) for time in points]).T
        found[0] += self.first.values(points)[0]
        return np.asarray(found)

    def _convolution(self, time: float) -> Array:
        """Each edge is a time for the first term and the rest, which may both be small."""
        edges = {(to_float(x), time - to_float(x)) for x in self.first.kinks}
        edges |= {(time - to_float(x), to_float(x)) for x in self.rest.kinks}
        inside = sorted((x for x in edges if min(x) >= 0), key=lambda x: (x[0], -x[1]))
        total: Array = np.zeros(2)
        for level in range(2, _FINEST_LEVEL):
            steps = np.arange(-(5 << level), (5 << level) + 1)
            steps = steps if level == 2 else steps[1::2]
            new = sum(self._piece(*piece, steps / 2**level) for piece in pairwise(inside))
            earlier, total = total, total / 2 + new / 2**level
            if level > 3 and (abs(total - earlier) <= 1e-13 * total + 1e-250).all():
                return np.asarray(total)
        raise AccuracyError(f"the sum {self.law} is too rough to integrate")

    def _piece(self, start: tuple[float, float], end: tuple[float, float], steps: Array) -> Array:
        width = end[0] - start[0] if end[0] < start[1] else start[1] - end[1]
        ahead, behind = (1 / (1 + np.exp(side * math.pi * np.sinh(steps))) for side in (-1, 1))
        law, scale = self.first.law.standard, to_float(self.first.law.scale)
        weights = law.pdf((start[0] + width * ahead) / scale) * ahead * behind * np.cosh(steps)
        rests = end[1] + width * behind
        is_over = self.rest.is_bounded and end[1] >= to_float(self.rest.kinks[-1])
        chances = np.array([0 * rests, 0 * rests + 1]) if is_over else self.rest.values(rests)
        return np.asarray(chances @ weights * (math.pi * width / scale))
