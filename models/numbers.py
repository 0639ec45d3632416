"""Numbers as people give them, turned into exact values and validated."""

import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Rational
from typing import Any, TypeAlias

import numpy as np

from qderive.models.errors import AccuracyError, FormulaError, ModelError
from qderive.models.formula.certify import certified
from qderive.models.formula.text import fraction_text
from qderive.models.formula.tree import MAX_NUMBER_BITS, Formula, Number, Operand, add, lift, plain
from qderive.models.precision import fraction_ball, working_precision

NumberLike: TypeAlias = Any  # int, float, Fraction, Decimal, mpf, sympy expression or text

ROUNDING = 1e-12  # a sum that misses its target by less is put down to float rounding
_MAX_EXPONENT = 100_000
_NOT_FINITE = {"nan", "inf", "infinity"}  # as text, these would pass for symbols
_SIMPLE_TEXT = re.compile(r"\s*-?[0-9]{1,300}(\.[0-9]{1,300}|/[1-9][0-9]{0,300})?\s*")


def as_number(value: NumberLike, name: str) -> Number:
    """An exact real number or a formula. A float means the decimal that it prints as."""
    try:
        read = _read(value, name)
        number = read if isinstance(read, Fraction) else plain(read)
    except FormulaError as error:
        raise FormulaError(f"{name}: {error}", error.position) from None
    if isinstance(number, Formula) and (word := _NOT_FINITE & {*map(str.lower, number.symbols)}):
        raise ModelError(f"{name} must be a finite number, not {min(word)}")
    if isinstance(number, Formula) and not is_symbolic(number):
        value = certified([number], 64)[0]
        if not value.imag.contains(0):
            raise ModelError(f"{name} must be real, and {number} is not")
    return number


def _read(value: NumberLike, name: str) -> Operand:
    if isinstance(value, Formula) or type(value) is Fraction:
        return value
    if isinstance(value, np.ndarray) and value.size == 1:
        return _read(np.asarray(value).flat[0], name)
    if isinstance(value, str):
        return Fraction(value) if _SIMPLE_TEXT.fullmatch(value) else as_formula(value)
    if getattr(value, "is_Float", False) is True:
        return _from_decimal(Decimal(str(value)), name)
    if hasattr(value, "free_symbols") and hasattr(value, "is_Symbol") and not value.is_Matrix:
        return as_formula(value)
    if isinstance(value, Rational) and not isinstance(value, bool):
        if int(value.numerator).bit_length() > MAX_NUMBER_BITS:
            raise ModelError(f"{name} has more than 300,000 digits, which is the limit")
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, float | np.floating | Decimal) or hasattr(value, "_mpf_"):
        return _from_decimal(Decimal(_printed(value)), name)
    raise ModelError(f"{name} must be a number or a formula, not {_brief(value)}")


def _printed(value: Any) -> str:
    """The digits of an inexact number, whatever the print settings of its library are."""
    if isinstance(value, float):
        return float.__repr__(value)
    if isinstance(value, np.floating):
        return np.format_float_scientific(value)
    if isinstance(value, Decimal) or hasattr(value, "digits"):
        return str(value)
    from mpmath.libmp import prec_to_dps, to_str

    # mpmath prints at its current precision, which would cut a number made at a higher one.
    bits, current = value._mpf_[3], value.context.prec
    return str(to_str(value._mpf_, prec_to_dps(current if bits <= current else max(bits, 53))))


def _from_decimal(value: Decimal, name: str) -> Fraction:
    if not value.is_finite():
        raise ModelError(f"{name} must be a finite number, not {value}")
    if value and abs(value.adjusted()) > _MAX_EXPONENT:
        raise ModelError(f"{name} has an exponent beyond {_MAX_EXPONENT:,}, which is the limit")
    return Fraction(value)


def as_formula(
    value: object,
    functions: Collection[str] = (),
    symbols: Collection[str] = (),
    multivariate: Collection[str] = (),
) -> Formula:
    """A formula from text, a sympy expression or a number. Declared names help to read text."""
    if isinstance(value, str):
        from qderive.models.formula.grammar import parse

        return parse(value, functions, symbols, multivariate)
    if hasattr(value, "is_Symbol") and not getattr(value, "is_Matrix", False):
        from qderive.models.formula.bridge import from_sympy

        return from_sympy(value)
    return lift(_read(value, "the formula"))


def _brief(value: object) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else f"a {type(value).__name__}"


def is_symbolic(number: Operand) -> bool:
    return isinstance(number, Formula) and bool(number.symbols or number.functions)


def sign(number: Operand) -> int | None:
    """-1, 0 or 1; None if it depends on a symbol."""
    number = number if isinstance(number, Fraction) else plain(number)
    if isinstance(number, Fraction):
        return (number.numerator > 0) - (number.numerator < 0)
    if is_symbolic(number):
        return None
    value = certified([number], 16)[0].real
    return int(value > 0) - int(value < 0)


def to_float(number: Operand) -> float:
    number = number if isinstance(number, Fraction) else plain(number)
    try:
        return float(number if isinstance(number, Fraction) else certified([number], 60)[0].real)
    except OverflowError:
        raise AccuracyError(
            f"{show(number)} is beyond the range of float64; choose other units"
        ) from None


def show(number: Operand) -> str:
    """A short text for messages: the exact value, or ten digits of a long one."""
    number = plain(number)
    if isinstance(number, Formula):
        return str(number)
    if number and not 1e-300 < abs(number) < 1e300:
        with working_precision(64):
            return str(fraction_ball(number).str(10, radius=False))
    text = fraction_text(number)
    return text if len(text) <= 8 else f"{float(number):.10g}"


def exact_result(number: Operand) -> Any:
    """A number as users get it back: a Fraction, or a sympy expression."""
    number = plain(number)
    if isinstance(number, Fraction):
        return number
    from qderive.models.formula.bridge import simplest

    return simplest(number)


def at_least(value: NumberLike, least: int, name: str) -> Number:
    number = as_number(value, name)
    if sign(number - least) == -1:
        raise ModelError(f"{name} must be at least {show(least)}, not {show(number)}")
    return number


def positive(value: NumberLike, name: str) -> Number:
    number = as_number(value, name)
    if sign(number) in (-1, 0):
        raise ModelError(f"{name} must be positive, not {show(number)}")
    return number


def probability(value: NumberLike, name: str) -> Number:
    number = as_number(value, name)
    if -1 in (sign(number), sign(1 - number)):
        raise ModelError(f"{name} must be a probability between 0 and 1, not {show(number)}")
    return number


def whole(value: NumberLike, least: int, name: str) -> int:
    number = at_least(value, least, name)
    if not isinstance(number, Fraction) or number.denominator != 1:
        raise ModelError(f"{name} must be a whole number, not {show(number)}")
    return int(number)


def whole_or_symbol(value: NumberLike, least: int, name: str) -> Number:
    number = as_number(value, name)
    return number if is_symbolic(number) else Fraction(whole(number, least, name))


def vanishes(number: Operand) -> bool:
    """Whether a formula is 0 whatever its symbols are, judged at a point with no pattern."""
    formula = lift(number)
    names = sorted(formula.symbols)
    point = {
        name: Fraction(7919 + 104729 * k * k, 1299709 * (k + 2)) for k, name in enumerate(names)
    }
    return sign(formula.substitute(point)) == 0


def unit_sum(weights: Sequence[Number], name: str, normalize: bool) -> tuple[Number, ...]:
    """Weights that sum to exactly 1. Rounding is repaired; a larger gap only on request."""
    total = plain(add(weights))
    if vanishes(total - 1):
        return tuple(weights)
    if vanishes(total):
        raise ModelError(f"{name} sum to 0")
    if not normalize and is_symbolic(total):
        raise ModelError(
            f"{name} sum to {total}, not 1; write the last as 1 minus the others, "
            "or pass normalize=True"
        )
    if not normalize and abs(gap := to_float(total - 1)) > ROUNDING:
        raise ModelError(
            f"{name} sum to {show(total)}, which misses 1 by {abs(gap):.3g}; "
            "they must sum to 1, unless you pass normalize=True to rescale them"
        )
    return tuple(plain(weight / total) for weight in weights)
