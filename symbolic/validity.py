"""Whether a formula without symbols is a PGF."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from qderive.models.errors import FormulaError
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.certify import certified
from qderive.models.formula.rings import Program, balls, is_zero_ball
from qderive.models.formula.series import SingularError
from qderive.models.formula.tree import Formula, lift
from qderive.models.precision import working_precision
from qderive.symbolic.constants import ComputedComplex
from qderive.symbolic.kernel.analytic_zeros import RADII
from qderive.symbolic.kernel.enclosures import is_analytic
from qderive.symbolic.kernel.polynomial_zeros import is_rational
from qderive.symbolic.kernel.zeros import disk_zeros
from qderive.symbolic.values import at_one, term

EXAMINED_TERMS = 200


@dataclass(frozen=True)
class Fault:
    """The first property of a PGF that fails: where, with which value, and which one is due."""

    reason: str
    place: str
    value: Expr
    expected: Expr | None = None


class NotAnalyticError(FormulaError):
    """The formula has a singularity other than a pole in or next to the closed unit disk."""


def numerator_and_denominator(formula: Formula) -> tuple[Formula, Formula]:
    numerator, denominator = to_sympy(formula).as_numer_denom()
    return from_sympy(numerator), from_sympy(denominator)


def first_fault(formula: Formula) -> Fault | None:
    """Tests the value at 1, the poles in the closed disk, and the first coefficients."""
    try:
        return _value_fault(formula) or _pole_fault(formula) or coefficient_fault(formula)
    except (SingularError, NotAnalyticError):
        if (fault := _coefficient_fault_if_any(formula)) is not None:
            return fault
        raise NotAnalyticError(
            "the formula has a branch point or an essential singularity in the closed unit "
            "disk, or too close to it; only PGFs that converge beyond z = 1 are served"
        ) from None


def _value_fault(formula: Formula) -> Fault | None:
    with working_precision(256 + 2 * formula.literal_bits):
        if balls().expand(formula, "z", lift(1), 1).has_pole():
            return Fault("it has a pole at z = 1", "z = 1", sympy.zoo, sympy.S.One)
    if certified([at_one(formula) - 1], 16)[0] != 0:
        total = ComputedComplex("", at_one(formula))
        return Fault("its value at z = 1 is not 1", "z = 1", total, sympy.S.One)
    return None


def _pole_fault(formula: Formula) -> Fault | None:
    numerator, denominator = numerator_and_denominator(formula)
    with working_precision(512 + 4 * formula.literal_bits):
        if not (
            is_rational(formula) or any(is_analytic(numerator * denominator, r) for r in RADII)
        ):
            raise NotAnalyticError("")
        zeros, program = disk_zeros(denominator, None), Program([numerator])
        for ball, (zero, order) in zip(zeros.balls(), zeros.named(), strict=True):
            series = program.expand(balls(), "z", ball, order)[0]
            if not all(is_zero_ball(series[k]) for k in range(order)):
                place = f"z = {zero if zero.is_Rational else zero.evalf(12)}"
                return Fault("it has a pole in the unit disk", place, sympy.zoo)
    return None


def coefficient_fault(formula: Formula, count: int = EXAMINED_TERMS) -> Fault | None:
    terms = [term(formula, n) for n in range(count)]
    for n, value in enumerate(reversed(certified(terms[::-1], 8))):
        if value.real < 0 or not value.imag.contains(0):
            reason = f"the coefficient of z^{n} is {'negative' if value.real < 0 else 'not real'}"
            return Fault(reason, f"the coefficient of z^{n}", ComputedComplex("", terms[n]))
    return None


def _coefficient_fault_if_any(formula: Formula) -> Fault | None:
    try:
        return coefficient_fault(formula)
    except SingularError:
        return Fault("it has no power series at z = 0", "z = 0", sympy.nan)
