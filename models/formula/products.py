"""An infinite product along the orbit of a contraction, as a function that formulas can apply."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from flint import acb, arb

from qderive.models.errors import AccuracyError
from qderive.models.formula.calculus import derivative
from qderive.models.formula.rings import Balls, NotRationalError, Program, Ring
from qderive.models.formula.series import Series
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, current_bits, power_of_two

_MOST_FACTORS = 1_000_000
_REMEMBERED = 256  # values; the measures of one queue ask for the same few again and again


@dataclass(frozen=True)
class OrbitProduct:
    """``factor(z) factor(step(z)) factor(step(step(z))) ...``

    The step has no negative Taylor coefficient and draws the disk to its ``fixed`` point, where
    the factor is 1.
    """

    name: str
    factor: Formula
    step: Formula
    fixed: Formula
    _known: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.factor, self.step, self.fixed)

    def __call__(self, argument: Formula) -> Formula:
        return Formula("apply", (argument,), self)

    def evaluate(self, ring: Ring, argument: Any) -> Any:
        """An enclosure: the factors that are left out widen it by a bound on their effect."""
        if not isinstance(ring, Balls):
            raise NotRationalError
        key = current_bits(), getattr(argument, "start", None), *map(_exact_key, _terms(argument))
        if key not in self._known:
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            self._known[key] = self._multiplied(ring, argument)
        return self._known[key]

    def _multiplied(self, ring: Ring, argument: Any) -> Any:
        fixed, program, product = (
            ring.value(self.fixed),
            Program([self.factor, self.step]),
            ring.one,
        )
        radius, growth = self._remainder_bound(ring, fixed)
        for _ in range(_MOST_FACTORS):
            distance = _norm(argument + -fixed)
            if distance < radius and (
                distance < power_of_two(40 - current_bits()) or _is_noise(argument + -fixed)
            ):
                return product * _widened(ring, argument, (distance * growth).expm1())
            if not distance.is_finite():
                return product * _widened(ring, argument, distance)
            factor, argument = program.run(ring, {"z": argument})
            product = factor * product
        raise AccuracyError("the infinite product converges too slowly; use solve")

    def _remainder_bound(self, ring: Ring, fixed: Ball) -> tuple[Ball, Ball]:
        """Within a radius, the rest differs from 1 by at most ``exp(growth * distance) - 1``.

        Cauchy's estimate bounds the factor, and the slope of the step how fast the orbit shrinks.
        """
        radius = power_of_two(-24)
        region = fixed + acb(arb(0, 2 * radius), arb(0, 2 * radius))
        spread = abs(ring.value(self.factor, {"z": region}) - 1)
        slope = abs(ring.value(derivative(self.step, "z"), {"z": fixed + radius}))
        return radius, (spread / radius / (1 - slope)).upper()


def _terms(value: Any) -> list[Ball]:
    return value.terms if isinstance(value, Series) else [value]


def _exact_key(ball: Ball) -> tuple[Any, ...]:
    parts = ball.real.mid(), ball.real.rad(), ball.imag.mid(), ball.imag.rad()
    return tuple(part.man_exp() if part.is_finite() else None for part in parts)


def _norm(value: Any) -> Ball:
    return sum(term.abs_upper() for term in _terms(value)).upper()  # type: ignore[union-attr]


def _is_noise(value: Any) -> bool:
    """Whether further steps would only add rounding errors."""
    return bool(_norm(value) < 64 * sum(term.rad() for term in _terms(value)))


def _widened(ring: Ring, like: Any, error: Ball) -> Any:
    noise = acb(arb(0, error.upper()), arb(0, error.upper())) if error.is_finite() else acb("nan")
    return (
        Series(ring, 0, [noise] * len(like.terms)) + ring.one
        if isinstance(like, Series)
        else 1 + noise
    )
