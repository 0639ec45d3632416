"""Scoped multiprecision: flint's settings are global, so every use goes through here."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from fractions import Fraction
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from flint import arb, ctx, fmpq

from qderive.models.errors import ModelError

Ball: TypeAlias = Any  # flint's arb or acb: a midpoint with a rigorous radius

MAX_DIGITS = 5000
MAX_BITS = 1 << 17
_NO_SERIES_CAP = 1 << 30  # flint cuts every series at `cap` terms, 10 by default
_LOCK = threading.RLock()


class _Block:
    """An open ``working_precision``, with the settings that it must restore."""

    def __init__(self) -> None:
        self.thread, self.saved = threading.get_ident(), (ctx.prec, ctx.cap)


_OPEN: list[_Block] = []


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Run a block at this precision, shutting out other threads and restoring the settings.

    Ctrl-C during a long flint call strikes just as the block is left, and skips its exit. Such a
    block is closed by the one around it, or else when it is collected.
    """
    is_inner = [each.thread for each in _OPEN[:1]] == [threading.get_ident()]
    with nullcontext() if is_inner else _LOCK:
        block, is_abandoned = _Block(), False
        try:
            _OPEN.append(block)
            ctx.prec, ctx.cap = bits, _NO_SERIES_CAP
            yield
        except GeneratorExit:
            is_abandoned = True
            raise
        finally:
            _close(block, is_abandoned)


def _close(block: _Block, is_abandoned: bool) -> None:
    if block not in _OPEN:
        return
    depth = _OPEN.index(block)
    if is_abandoned and block is not _OPEN[-1]:  # later work is under way, and restores for it
        _OPEN[depth + 1].saved = block.saved
        del _OPEN[depth]
        return
    ctx.prec, ctx.cap = block.saved
    del _OPEN[depth:]
    if not _OPEN:  # flint leaves floating-point flags set, of which numpy 2.0 would warn later
        np.negative(0.0)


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
