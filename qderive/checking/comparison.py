"""Comparing a formula with the truth at concrete points, in ball arithmetic."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

import mpmath
from flint import acb, arb

from qderive.checking.budget import Budget
from qderive.checking.formulas.filling import filled
from qderive.models.errors import AccuracyError, FormulaError
from qderive.models.formula.calculus import derivative
from qderive.models.formula.rings import Program, balls
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law
from qderive.models.precision import (
    Ball,
    bits_for,
    current_bits,
    doubling_bits,
    power_of_two,
    raw_mpf,
    working_precision,
)

Point: TypeAlias = Mapping[str, Fraction]
Evaluator: TypeAlias = Callable[[Point], Ball]  # to the working precision, or as well as it can


@dataclass(frozen=True)
class Case:
    """Values for the symbols and laws, and the truth for them at some points."""

    values: dict[str, Fraction]
    laws: dict[str, Law]
    transforms: dict[str, Formula]  # of those laws, in z, by the name that formulas call
    points: list[Point]
    truth: Evaluator
    formula: Formula | None = None  # the truth, if the transform road gives it
    model: Any = field(default=None, compare=False)

    def concrete(self, formula: Formula) -> Formula:
        return filled(formula, self.values, self.transforms)


@dataclass(frozen=True)
class Difference:
    case: Case
    point: Point
    value: Ball
    expected: Ball
    is_fitted: bool = False  # the unknowns could not be fixed, and were fitted to the truth


def formula_evaluator(formula: Formula) -> Evaluator:
    program = Program([formula])

    def evaluate(point: Point) -> Ball:
        ring = balls()
        return program.run(ring, {name: ring.number(each) for name, each in point.items()})[0]

    return evaluate


def remembered(evaluate: Evaluator) -> Evaluator:
    known: dict[Any, Ball] = {}

    def recall(point: Point) -> Ball:
        key = current_bits(), *point.values()
        if key not in known:
            known[key] = evaluate(point)
        return known[key]

    return recall


def ball_around(number: Any, digits: int) -> Ball:
    """A ball around an mpmath number that is correct to these digits."""
    if not mpmath.isfinite(number):
        return acb("nan")
    return acb(arb(number.real), arb(number.imag)) * (1 + arb(0, arb(10) ** -digits))


def function_evaluator(function: Callable[..., Any], case: Case, digits: int) -> Evaluator:
    """A user's function, run at two precisions; their gap is taken as its error."""
    wanted = inspect.signature(function).parameters
    named = {name: value for name, value in case.values.items() if name in wanted}
    laws = {name: partial(_law_at, x) for name, x in case.transforms.items() if name in wanted}
    try:
        inspect.signature(function).bind(*case.points[0], **named, **laws)
    except TypeError:
        names = ", ".join([*case.points[0], *case.values, *case.laws]) or "nothing"
        raise FormulaError(
            f"the function must take the variables, then any symbols and laws by name: {names}"
        ) from None

    def at(point: Point, dps: int) -> Any:
        # mpmath's precision is global too, so it is set under flint's lock.
        with working_precision(bits_for(dps)), mpmath.workdps(dps):
            keywords = {name: mpmath.mpmathify(value) for name, value in named.items()}
            try:
                result = function(*map(mpmath.mpmathify, point.values()), **keywords, **laws)
            except ZeroDivisionError:
                return mpmath.nan
            if not isinstance(result, int | Fraction | mpmath.mpf | mpmath.mpc):
                raise FormulaError(
                    f"the function returns a {type(result).__name__}; compute with mpmath"
                )
            return mpmath.mpmathify(result)

    def evaluate(point: Point) -> Ball:
        rough, fine = (
            ball_around(at(point, digits + extra), digits + extra - 5) for extra in (20, 40)
        )
        return fine + acb(1, 1) * arb(0, abs(fine - rough).upper())

    return evaluate


def _law_at(transform: Formula, x: Any, order: int = 0) -> Any:
    """A law's transform, or a derivative of it, at the precision of mpmath."""
    for _ in range(order):
        transform = derivative(transform, "z")
    x = mpmath.mpmathify(x)
    with working_precision(mpmath.mp.prec + 64):
        ball = balls().value(transform, {"z": acb(arb(x.real), arb(x.imag))})
    if not ball.is_finite():
        return mpmath.nan
    real, imaginary = (mpmath.mpf(raw_mpf(part)) for part in (ball.real, ball.imag))
    return real if ball.imag.contains(0) else mpmath.mpc(real, imaginary)


def difference_at(candidate: Evaluator, case: Case, point: Point, bits: int) -> Difference | None:
    """None if the two agree to these bits; a Difference only if their balls are disjoint."""
    for working in doubling_bits(bits + 64, 16 * bits + 1024):
        with working_precision(working):
            value, expected = candidate(point), case.truth(point)
            if not (value.is_finite() and expected.is_finite()):
                continue
            if not value.overlaps(expected):
                return Difference(case, point, value, expected)
            scale = abs(expected) if not expected.contains(0) else power_of_two(-bits)
            if abs(value - expected) < scale * power_of_two(-bits):
                return None
    raise AccuracyError(
        "the formula, or the true value, cannot be evaluated accurately at a test point"
    )


def bits_to_match(budget: Budget, literal_bits: int = 0) -> int:
    """A long literal can make a small difference, so it raises the bar."""
    return bits_for(budget.digits) + 4 + min(2 * literal_bits, 8192)
