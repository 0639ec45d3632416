"""Scoped multiprecision: flint's settings are global, so every use goes through here."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from numbers import Integral
from typing import Any, TypeAlias

from flint import arb, ctx, fmpq

from qderive.models.errors import ModelError

Ball: TypeAlias = Any  # flint's arb or acb: a midpoint with a rigorous radius

MAX_DIGITS = 5000
MAX_BITS = 1 << 17
_NO_SERIES_CAP = 1 << 30  # flint cuts every series at `cap` terms, 10 by default
_LOCK = threading.RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Run a block at this precision, shutting out other threads and restoring the settings."""
    with _LOCK:
        saved = ctx.prec, ctx.cap
        ctx.prec, ctx.cap = bits, _NO_SERIES_CAP
        try:
            yield
        finally:
            ctx.prec, ctx.cap = saved


def current_bits() -> int:
    return int(ctx.prec)


def doubling_bits(least: int, most: int = MAX_BITS) -> Iterator[int]:
    """Precisions to try in turn. Powers of two, so that separate requests share caches."""
    bits = 1 << max(7, (least - 1).bit_length())
    while bits <= most:
        yield bits
        bits *= 2


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10))


def checked_digits(digits: object) -> int:
    if isinstance(digits, bool) or not isinstance(digits, Integral):
        raise ModelError(f"digits must be a whole number, not {digits!r}")
    if not 1 <= int(digits) <= MAX_DIGITS:
        raise ModelError(f"digits must be between 1 and {MAX_DIGITS}")
    return int(digits)


def fraction_ball(value: Fraction) -> Ball:
    return arb(fmpq(value.numerator, value.denominator))


def midpoint_fraction(ball: Ball) -> Fraction:
    mantissa, exponent = ball.mid().man_exp()
    return Fraction(int(mantissa)) * Fraction(2) ** int(exponent)


def raw_mpf(ball: Ball) -> tuple[int, int, int, int]:
    """The midpoint in mpmath's internal form, untouched by mpmath's global precision."""
    from mpmath.libmp import from_man_exp

    mantissa, exponent = ball.mid().man_exp()
    raw: tuple[int, int, int, int] = from_man_exp(int(mantissa), int(exponent))
    return raw


def power_of_two(exponent: int) -> Ball:
    return arb((1, exponent))
