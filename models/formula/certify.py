"""Values of formulas to a requested accuracy, by raising the precision of ball arithmetic."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

from flint import acb

from qderive.models.errors import AccuracyError
from qderive.models.formula.rings import NotRationalError, Program, Rationals, balls
from qderive.models.formula.series import ZeroDivisorError
from qderive.models.formula.tree import Formula
from qderive.models.precision import (
    MAX_BITS,
    Ball,
    doubling_bits,
    power_of_two,
    working_precision,
)

_GUARD_BITS = 32
_ZERO_BITS = 1000


def certified(formulas: Sequence[Formula], bits: int) -> list[Ball]:
    """Complex balls for the formulas, each with this relative accuracy or exactly 0."""
    program = Program(formulas)
    literal = max(formula.literal_bits for formula in formulas)
    order = max(
        (
            node.label[1]
            for formula in formulas
            for node in formula.nodes()
            if node.operation == "coefficient"
        ),
        default=0,
    )
    return refine(lambda: program.run(balls(), {}), bits, literal, order)


def refine(compute: Callable[[], list[Ball]], bits: int, literal: int, order: int) -> list[Ball]:
    """Repeat a ball computation at doubling precision until each result is accurate.

    No precision proves that a value is 0. One is taken to be 0 once it is far smaller than
    a series term of this order can be made from literals of this many bits.
    """
    zero_bits = bits + _ZERO_BITS + min((order + 2) * (literal + order.bit_length()), MAX_BITS // 4)
    for working in doubling_bits(bits + _GUARD_BITS + min(2 * literal, MAX_BITS // 4)):
        with working_precision(working):
            try:
                found = compute()
            except ZeroDivisorError:
                if working > zero_bits:
                    raise
                continue
            values = [
                acb(0) if value.contains(0) and abs(value) < power_of_two(-zero_bits) else value
                for value in found
            ]
            if all(value.is_finite() and value.rel_accuracy_bits() >= bits for value in values):
                return values
    raise AccuracyError(
        f"a value is still uncertain at {MAX_BITS:,} bits of working precision; "
        "the formula may divide by zero there, or solve() may reach it without cancellation"
    )


def rational(formula: Formula) -> Fraction | None:
    """The exact value, if the whole evaluation stays in the rationals."""
    with working_precision(53):
        try:
            value = _rationals().value(formula)
        except NotRationalError:
            return None
    return Fraction(int(value.p), int(value.q))


@cache
def _rationals() -> Rationals:
    """One ring for all calls, so that they share its expansions."""
    return Rationals()
