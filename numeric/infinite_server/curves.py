"""The survival and distribution functions of the laws that have a density."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from qderive.models.errors import AccuracyError
from qderive.models.formula.certify import certified
from qderive.models.formula.tree import Number, lift, plain
from qderive.models.laws import base, times
from qderive.models.laws.density import Density
from qderive.models.laws.phases import Phases
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import to_float
from qderive.models.precision import doubling_bits, midpoint_fraction, working_precision
from qderive.numeric.arithmetic import Arithmetic, Float64, PrecisionError, as_floats, log2
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.infinite_server.exponential import Exponent
from qderive.numeric.infinite_server.families import FAMILIES, gamma_chances
from qderive.numeric.inputs import Stages
from qderive.numeric.times.quadrature import Quadrature

_OCTAVES = 900


def exact_time(time: Number, arithmetic: Arithmetic) -> Fraction:
    """An irrational time is rounded far below the working precision."""
    time = plain(time)
    if isinstance(time, Fraction):
        return time
    return midpoint_fraction(certified([time], 2 * arithmetic.bits)[0].real)


class Curve:
    """A time that starts at 0. This base class is the time 0 itself."""

    is_bounded = True  # whether the support ends at the horizon
    has_integral = True
    kinks: Sequence[Number] = (Fraction(0),)
    shortest = math.inf

    def __init__(self, law: Any, arithmetic: Arithmetic) -> None:
        self.law, self.arithmetic = law, arithmetic

    def values(self, points: Array) -> Array:
        """The rows (sf, cdf) at positive times."""
        return np.array([points * 0, points * 0 + 1])

    def integral(self, time: Any) -> Any:
        """The integral of the sf from 0."""
        return time * 0

    @lazy
    def mean(self) -> Any:
        return self.arithmetic.number(self.law._moment(1))

    @lazy
    def horizon(self) -> Fraction:
        if self.is_bounded:
            return exact_time(self.kinks[-1], self.arithmetic)
        arithmetic, time = self.arithmetic, Fraction(2) ** math.ceil(log2(self.mean))
        for _ in range(_OCTAVES):
            point = arithmetic.number(time)
            if self._is_negligible(self.values(np.array([point]))[0, 0], point):
                return time
            time *= 2
        raise AccuracyError(f"the mean of {self.law} converges too slowly; use at(t)")

    def _is_negligible(self, chance: Any, time: Any) -> bool:
        """By the Cauchy-Schwarz inequality, or by the decay of a power tail."""
        if self.law._moment_limit() < math.inf:
            return bool(chance * time < self.mean * self.arithmetic.eps / 4096)
        return log2(chance * self._spread) < -2 * self.arithmetic.bits

    @lazy
    def _spread(self) -> Any:
        return self.arithmetic.number(self.law._moment(2) / self.law._moment(1) ** 2)

    def _special(self, function: Callable[..., Any], points: Array, *shapes: Number) -> Array:
        """The values of a function on balls, at a precision that outlasts its cancellation."""
        arithmetic = self.arithmetic
        centers = [arb(point).mid() for point in points]
        for bits in doubling_bits(arithmetic.bits + 16):
            given = [each.real for each in certified([*map(lift, shapes)], bits)]
            with working_precision(bits):
                pairs = [function(center, *given) for center in centers]
            if all(x.rel_accuracy_bits() >= arithmetic.bits for pair in pairs for x in pair):
                return arithmetic.rounded(pairs).T
        raise PrecisionError(f"the distribution function of {self.law} cannot be evaluated")


class _Uniform(Curve):
    def __init__(self, law: times.Uniform, arithmetic: Arithmetic) -> None:
        super().__init__(law, arithmetic)
        self.kinks, self.shortest = (Fraction(0), law.high), to_float(law.high)

    def values(self, points: Array) -> Array:
        shares = self.arithmetic.settled(points / (2 * self.mean))
        return np.array([abs(1 - shares), shares])

    def integral(self, time: Any) -> Any:
        return time - time * time / (4 * self.mean) if time < 2 * self.mean else self.mean


class _Gamma(Curve):
    is_bounded = False

    def __init__(self, law: times.Gamma, arithmetic: Arithmetic) -> None:
        super().__init__(law, arithmetic)
        self.rate, self.shortest = arithmetic.number(law.rate), to_float(law._moment(1))

    def values(self, points: Array) -> Array:
        return self._special(gamma_chances, points * self.rate, self.law.shape)

    def integral(self, time: Any) -> Any:
        points = np.array([time])
        below = self._special(gamma_chances, points * self.rate, self.law.shape + 1)[1, 0]
        return self.mean * below + time * self.values(points)[0, 0]


class _Scipy(Curve):
    """A family that scipy evaluates, in float64."""

    has_integral = False

    def __init__(self, law: Density, arithmetic: Arithmetic) -> None:
        super().__init__(law, arithmetic)
        if law.family not in FAMILIES:
            Quadrature(law, arithmetic)  # it notes that scipy has float64 only, and refuses more
        end, self.scale = float(law.standard.support()[1]), arithmetic.number(law.scale)
        self.is_bounded = end < math.inf
        self.kinks = (Fraction(0), *([Fraction(end) * law.scale] if self.is_bounded else []))
        self.shortest = float(law.standard.median()) * to_float(law.scale)

    def values(self, points: Array) -> Array:
        self.arithmetic.record.conditioned(64)
        standard = self.law.standard
        return np.array([standard.sf(points / self.scale), standard.cdf(points / self.scale)])

    def _is_negligible(self, chance: Any, time: Any) -> bool:
        return bool(chance * time < self.mean * self.arithmetic.eps / 4096)


class _Written(_Scipy):
    """A family of scipy.stats that has closed forms here, to any number of digits."""

    has_integral = True

    def values(self, points: Array) -> Array:
        chances = FAMILIES[self.law.family].chances
        return self._special(chances, points / self.scale, *self.law.shapes)

    def _scaled(self, function: Callable[[Any, Any], Any], time: Any) -> Any:
        points = np.array([time / self.scale])
        found = self._special(lambda y, c: (function(y, c),), points, *self.law.shapes)
        return found[0, 0] * self.scale

    def integral(self, time: Any) -> Any:
        return self._scaled(FAMILIES[self.law.family].integral, time)

    @lazy
    def mean(self) -> Any:
        return self._scaled(lambda _, c: FAMILIES[self.law.family].mean(c), self.scale)


class _Phased(Curve):
    """Two more states collect the chance of the end, and the time until then."""

    is_bounded = False

    def __init__(self, law: base.Law, form: Phases, arithmetic: Arithmetic) -> None:
        super().__init__(law, arithmetic)
        stages, extra = Stages.of(form, arithmetic), arithmetic.zeros(2)
        size, start = stages.size, np.concatenate([stages.start[0], extra])
        moves = arithmetic.zeros(size + 2, size + 2)
        moves[:size] = np.hstack([stages.moves, stages.exits, arithmetic.ones(size, 1)])
        start[size] = arithmetic.number(form.zero_mass)
        self._exponent = Exponent(arithmetic, start, moves, np.concatenate([stages.outflow, extra]))
        self.shortest = float(1 / self._exponent.speed)
        stays = fundamental(arithmetic, stages.moves, stages.exits[:, 0]).sum(axis=1)
        longest = as_floats(stays).max()
        arithmetic.record.conditioned(8 * longest / self.shortest)
        # Any time of twice the longest stay halves the chance, by Markov's inequality.
        self._end = 2 * longest * (1100 if isinstance(arithmetic, Float64) else 8 * arithmetic.bits)

    def _rows(self, points: Array) -> Array:
        end = self.arithmetic.number(Fraction(self._end))
        return self._exponent.at(np.where(as_floats(points) < self._end, points, end))

    def values(self, points: Array) -> Array:
        rows = self._rows(points)
        going, over = rows[:, :-2].sum(axis=1) * (as_floats(points) < self._end), rows[:, -2]
        return np.array([going, np.where(as_floats(going) < 0.5, 1 - going, over)])

    def integral(self, time: Any) -> Any:
        return self._rows(np.array([time]))[0, -1] if time < self._end else self.mean


def closed_curve(law: base.Law, arithmetic: Arithmetic) -> Curve | None:
    """The curve of a law that has a closed form."""
    match law:
        case times.Uniform():
            return _Uniform(law, arithmetic)
        case times.Gamma():
            return _Gamma(law, arithmetic)
        case times.Erlang():
            return _Gamma(times.Gamma(law.stages, law.rate), arithmetic)
        case times.Exponential():
            return _Gamma(times.Gamma(1, law._form.exits[0]), arithmetic)
        case Density():
            return (_Written if law.family in FAMILIES else _Scipy)(law, arithmetic)
    if (form := law._phases()) is not None:
        return _Phased(law, form, arithmetic)
    return None
