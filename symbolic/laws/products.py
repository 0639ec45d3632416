"""An infinite product along the orbit of a contraction, in ball arithmetic."""

from __future__ import annotations

from typing import Any

from flint import acb, arb

from qderive.models.errors import AccuracyError
from qderive.models.formula.calculus import derivative
from qderive.models.formula.rings import Program, Ring
from qderive.models.formula.series import Series
from qderive.models.formula.tree import Formula
from qderive.models.precision import Ball, current_bits, power_of_two

_MOST_FACTORS = 1_000_000
_REMEMBERED = 256  # values; the measures of one queue ask for the same few again and again


_RADIUS_BITS = 24  # the product is bounded within 2**-24 of the fixed point
_TAYLOR_TERMS = 24


class OrbitProduct:
    """``factor(z) factor(step(z)) factor(step(step(z))) ...``

    The step has no negative Taylor coefficient and draws the disk to its ``fixed`` point, where
    the factor is 1. Near that point the Taylor series of the product stands for all the rest.
    """

    def __init__(self, factor: Formula, step: Formula, fixed: Formula) -> None:
        self._factor, self._step, self._fixed = factor, step, fixed
        self._program = Program([factor, step])
        self._known: dict[Any, Any] = {}
        self._near: dict[int, tuple[list[Ball], Ball]] = {}

    def at(self, ring: Ring, argument: Any) -> Any:
        """An enclosure of the product at a ball, or at a series of balls."""
        key = current_bits(), isinstance(argument, Series), *map(_exact_key, _terms(argument))
        if key not in self._known:
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            self._known[key] = self._multiplied(ring, argument)
        return self._known[key]

    def _multiplied(self, ring: Ring, argument: Any) -> Any:
        fixed, product = ring.value(self._fixed), ring.one
        near = power_of_two(-_RADIUS_BITS - 1 - current_bits() // _TAYLOR_TERMS)
        for _ in range(_MOST_FACTORS):
            distance = _norm(gap := argument + -fixed)
            if distance < near or not distance.is_finite() or _is_noise(gap):
                return product * self._rest(ring, fixed, gap)
            factor, argument = self._program.run(ring, {"z": argument})
            product = factor * product
        raise AccuracyError("the infinite product converges too slowly; use solve")

    def _rest(self, ring: Ring, fixed: Ball, gap: Any) -> Any:
        """The product at ``fixed + gap``. Cauchy's estimate bounds the terms that are left out."""
        if (bits := current_bits()) not in self._near:
            self._near[bits] = self._taylor(ring, fixed), self._bound(ring, fixed)
        terms, bound = self._near[bits]
        ratio = _norm(gap) * power_of_two(_RADIUS_BITS)
        error = (bound * ratio ** len(terms) / (1 - ratio)).upper()
        noise = acb(arb(0, error), arb(0, error)) if ratio < 1 and error.is_finite() else acb("nan")
        total = Series(ring, 0, [noise] * len(_terms(gap))) if isinstance(gap, Series) else noise
        head = terms[-1]
        for term in reversed(terms[:-1]):
            head = gap * head + term
        return total + head

    def _taylor(self, ring: Ring, fixed: Ball) -> list[Ball]:
        """Term by term from ``product(z) = factor(z) product(step(z))``."""
        power, step = self._program.expand(ring, "z", fixed, _TAYLOR_TERMS)
        step = Series(ring, 1, [step[k] for k in range(1, _TAYLOR_TERMS)])
        terms, right = [ring.one], power
        for k in range(1, _TAYLOR_TERMS):
            power = power * step
            terms.append(right[k] / (1 - power[k]))
            right += power.scaled(terms[-1])
        return terms

    def _bound(self, ring: Ring, fixed: Ball) -> Ball:
        """How far the product is from 1 within the radius, where the slope shrinks the orbit."""
        radius = power_of_two(-_RADIUS_BITS)
        region = fixed + acb(arb(0, 2 * radius), arb(0, 2 * radius))
        spread = abs(ring.value(self._factor, {"z": region}) - 1)
        slope = abs(ring.value(derivative(self._step, "z"), {"z": fixed + radius}))
        if not (slope < 1 and spread.is_finite()):
            raise AccuracyError("the infinite product converges too slowly; use solve")
        return (spread / (1 - slope)).expm1().upper()


def _terms(value: Any) -> list[Ball]:
    return value.taylor_terms() if isinstance(value, Series) else [value]


def _exact_key(ball: Ball) -> tuple[Any, ...]:
    parts = ball.real.mid(), ball.real.rad(), ball.imag.mid(), ball.imag.rad()
    return tuple(part.man_exp() if part.is_finite() else None for part in parts)


def _norm(value: Any) -> Ball:
    return sum(term.abs_upper() for term in _terms(value)).upper()  # type: ignore[union-attr]


def _is_noise(value: Any) -> bool:
    """Whether further steps would only add rounding errors."""
    return bool(_norm(value) < 64 * sum(term.rad() for term in _terms(value)))
