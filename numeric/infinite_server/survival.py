"""The chance that a service is still going on, and the chance that it is over.

Each is computed by itself, so that both keep their relative accuracy. A law is taken apart into
branches: with some weight, a constant delay followed by a time that has a density.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.laws import base, times
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import sign
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.infinite_server.curves import Curve, exact_time
from qderive.numeric.infinite_server.sums import curve_of
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.times.durations import Duration

_MOST_BRANCHES = 20_000


@dataclass(frozen=True)
class _Branch:
    weight: Any
    delay: Fraction
    terms: tuple[base.Law, ...] = ()


def _branches(law: base.Law, arithmetic: Arithmetic) -> list[_Branch]:
    number, one = arithmetic.number, arithmetic.number(1)
    if (atoms := law._atoms()) is not None:
        return [_Branch(number(p), exact_time(x, arithmetic)) for x, p in atoms.items()]
    match law:
        case times.HyperExponential():
            rates = map(times.Exponential, law._form.exits)
            return _branches(base.Mixture(zip(law._form.start, rates, strict=True)), arithmetic)
        case base.Mixture():
            return [
                _Branch(each.weight * number(weight), each.delay, each.terms)
                for weight, part in law.components
                if sign(weight)
                for each in _branches(part, arithmetic)
            ]
        case base.Sum():
            return _sums([_branches(term, arithmetic) for term in law.terms])
        case times.Uniform():
            rest = times.Uniform(0, law.high - law.low)
            return [_Branch(one, exact_time(law.low, arithmetic), (rest,))]
        case times.TimeLaw() if law._moment_limit() < math.inf or sign(law._moment(1)):
            return [_Branch(one, Fraction(0), (law,))]
        case times.TimeLaw():  # a phase-type law with all its mass at 0
            return [_Branch(one, Fraction(0))]
    masses = masses_of(law, arithmetic)
    count = masses.tails.reach(1) + 1
    _require_few(count)
    return [_Branch(p, Fraction(n)) for n, p in enumerate(masses.lumped(count)[:, 0, 0]) if p > 0]


def _sums(terms: list[list[_Branch]]) -> list[_Branch]:
    _require_few(math.prod(map(len, terms)))
    return [
        _Branch(
            math.prod(each.weight for each in chosen),
            sum((each.delay for each in chosen), Fraction(0)),
            tuple(term for each in chosen for term in each.terms),
        )
        for chosen in product(*terms)
    ]


def _require_few(count: int) -> None:
    if count > _MOST_BRANCHES:
        raise AccuracyError(
            f"a service law has {count:,} atoms or shifted parts, and the limit is "
            f"{_MOST_BRANCHES:,}; use a law with a density in its place"
        )


class Survival:
    """One service law."""

    def __init__(self, law: base.Law, arithmetic: Arithmetic) -> None:
        self.law, self.arithmetic = law, arithmetic
        self._known: dict[tuple[Fraction, Fraction, int], Array] = {}

    @lazy
    def _parts(self) -> list[tuple[Any, Fraction, Curve]]:
        branches = _branches(self.law, self.arithmetic)
        curves = {terms: curve_of(terms, self.arithmetic) for terms in {x.terms for x in branches}}
        return [(each.weight, each.delay, curves[each.terms]) for each in branches]

    @lazy
    def breaks(self) -> set[Fraction]:
        """The times at which the law may not be smooth."""
        return {
            delay + exact_time(kink, self.arithmetic)
            for _, delay, curve in self._parts
            for kink in curve.kinks
        }

    @lazy
    def horizon(self) -> Fraction:
        """A time beyond which lies a negligible share of the mean of every branch."""
        return max(delay + curve.horizon for _, delay, curve in self._parts)

    @lazy
    def shortest(self) -> float:
        """A time within which no branch changes much."""
        return min(curve.shortest for _, _, curve in self._parts)

    @lazy
    def mean(self) -> Any:
        return self._averaged(lambda delay, curve: self.arithmetic.number(delay) + curve.mean)

    def mean_until(self, time: Fraction) -> Any:
        """The mean of the service cut off at this time; None if it has no closed form."""
        if not all(curve.has_integral for _, _, curve in self._parts):
            return None
        number = self.arithmetic.number
        return self._averaged(
            lambda delay, curve: (
                number(delay) + curve.integral(number(time - delay))
                if delay < time
                else number(time)
            )
        )

    def _averaged(self, value: Callable[[Fraction, Curve], Any]) -> Any:
        return sum(weight * value(delay, curve) for weight, delay, curve in self._parts)

    def within(self, low: Fraction, high: Fraction, nodes: Array) -> Array:
        """The rows (going on, over) at these fractions of a panel that has no break inside."""
        key, arithmetic = (low, high, len(nodes)), self.arithmetic
        if key not in self._known:
            offsets, rows = nodes * arithmetic.number(high - low), arithmetic.zeros(2, len(nodes))
            flat = [arithmetic.number(0)] * 2
            for weight, delay, curve in self._parts:
                if delay > low or (curve.is_bounded and low >= delay + curve.horizon):
                    flat[delay <= low] += weight
                else:
                    rows += curve.values(offsets + arithmetic.number(low - delay)) * weight
            self._known[key] = arithmetic.settled(rows + np.array(flat)[:, None])
        return self._known[key]

    @property
    def takes_time(self) -> bool:
        return any(delay or curve.shortest < math.inf for _, delay, curve in self._parts)

    @lazy
    def positive_mass(self) -> Any:
        """The chance of a service that takes any time."""
        return 1 - Duration(self.law, self.arithmetic, Fraction(1)).zero_mass
