"""The coefficients as balls, whose radii tell when the working precision is too low."""

from __future__ import annotations

from collections.abc import Sequence

from flint import arb, arb_poly

from qderive.models.formula.tree import Number, Operand
from qderive.models.laws.base import Law
from qderive.models.lazy import lazy
from qderive.models.precision import Ball, power_of_two
from qderive.numeric.arithmetic import Multiprecision
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.power_series.blocks import Poly

_GUARD_BITS = 32  # for the inputs, which come without a radius


class Balls:
    """Needs ``working_precision(bits)`` around every use."""

    def __init__(self, bits: int) -> None:
        self.bits, self._arithmetic = bits, Multiprecision(bits)

    @lazy
    def _blur(self) -> Ball:
        return arb(1, power_of_two(_GUARD_BITS - self.bits))

    def number(self, value: Operand) -> Ball:
        return self._arithmetic.number(value) * self._blur

    def polynomial(self, terms: Sequence[Ball]) -> Poly:
        return arb_poly(list(terms))

    def taylor(self, batch: Law, center: int, count: int) -> list[Ball]:
        masses = masses_of(batch, self._arithmetic)
        count = int(min(count, masses.degree + 1))
        terms = masses.moments(count - 1) if center else masses.head(count)
        return [term.mid() * self._blur for term in terms[:, 0, 0]]

    def pgf(self, batch: Law, point: Number) -> Ball:
        masses = masses_of(batch, self._arithmetic)
        value = masses.head(1)[0] if point == 0 else masses.at(self._arithmetic.number(point))
        return value[0, 0].real.mid() * self._blur
