"""mpmath numbers that print with the digits they were computed to."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import mpmath
from flint import acb
from mpmath.libmp import to_str

from qderive.models.precision import Ball, raw_mpf


class Real(mpmath.mpf):  # type: ignore[misc]
    """An mpf of ``digits`` correct digits. Arithmetic on it uses mpmath's own precision."""

    digits: int
    _mpf_: tuple[int, int, int, int]

    def __str__(self) -> str:
        return str(to_str(self._mpf_, self.digits, strip_zeros=False, min_fixed=-5))

    __repr__ = __str__

    def __format__(self, specification: str) -> str:
        return format(Decimal(str(self)), specification) if specification else str(self)

    def __reduce__(self) -> tuple[Any, ...]:
        sign, mantissa, exponent, size = self._mpf_
        return _real, ((sign, int(mantissa), exponent, size), self.digits)


class Complex(mpmath.mpc):  # type: ignore[misc]
    """An mpc whose modulus has ``digits`` correct digits."""

    digits: int
    _mpc_: tuple[Any, Any]

    def __str__(self) -> str:
        real, imaginary = (str(_real(part, self.digits)) for part in self._mpc_)
        return f"({real} + {imaginary}j)".replace("+ -", "- ")

    __repr__ = __str__

    def __reduce__(self) -> tuple[Any, ...]:
        return _complex, tuple(_real(part, self.digits) for part in self._mpc_)


def _real(raw: tuple[int, int, int, int], digits: int) -> Real:
    number = object.__new__(Real)
    number._mpf_, number.digits = (raw[0], mpmath.libmp.MPZ(raw[1]), *raw[2:]), digits
    return number


def _complex(real: Real, imaginary: Real) -> Complex:
    number = object.__new__(Complex)
    number._mpc_, number.digits = (real._mpf_, imaginary._mpf_), real.digits
    return number


def with_digits(ball: Ball, digits: int) -> Real | Complex:
    if isinstance(ball, acb):
        return _complex(_real(raw_mpf(ball.real), digits), _real(raw_mpf(ball.imag), digits))
    return _real(raw_mpf(ball) if ball.is_finite() else mpmath.libmp.finf, digits)
