"""Comparing a formula with the truth at concrete points, in ball arithmetic."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

import mpmath
from flint import acb, arb

from qderive.models.errors import AccuracyError, FormulaError
from qderive.models.formula.calculus import with_functions
from qderive.models.formula.rings import Program, balls
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law
from qderive.models.numbers import positive, to_float, whole
from qderive.models.precision import (
    Ball,
    bits_for,
    checked_digits,
    current_bits,
    doubling_bits,
    power_of_two,
    working_precision,
)

Point: TypeAlias = Mapping[str, Fraction]
Evaluator: TypeAlias = Callable[[Point], Ball]  # to the working precision, or as well as it can


class OutOfTimeError(Exception):
    """The time budget of a check is spent."""


@dataclass(frozen=True)
class Budget:
    digits: int
    seed: int
    deadline: float

    @classmethod
    def of(cls, digits: object, seed: object, timeout: object) -> Budget:
        seconds = to_float(positive(timeout, "timeout"))
        return cls(checked_digits(digits), whole(seed, 0, "seed"), time.monotonic() + seconds)

    def spend(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError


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
        return with_functions(formula, self.transforms).substitute(self.values)


@dataclass(frozen=True)
class Difference:
    case: Case
    point: Point
    value: Ball
    expected: Ball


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

    try:
        inspect.signature(function).bind(*case.points[0], **named)
    except TypeError:
        names = ", ".join([*case.points[0], *case.values]) or "nothing"
        raise FormulaError(
            f"the function must take the variables, then any symbols by name: {names}"
        ) from None

    def at(point: Point, dps: int) -> Any:
        with mpmath.workdps(dps):
            keywords = {name: mpmath.mpmathify(value) for name, value in named.items()}
            result = function(*map(mpmath.mpmathify, point.values()), **keywords)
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
