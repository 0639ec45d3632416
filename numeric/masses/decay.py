"""The geometric tail of a law, from the first pole of its PGF."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64, PrecisionError
from qderive.numeric.masses.core import Masses


def geometric_tail(masses: Masses) -> Array:
    """The decay and the constant of ``sf(n) ~ constant * decay**n``."""
    arithmetic = masses.arithmetic
    pole = _radius(masses)
    gap = pole - 1
    # Just off the axis, rounding moves the pole along the axis and spares the residue.
    step = gap / pole * arithmetic.number(2) ** (-arithmetic.bits // 3)
    near, far = (
        (masses.at(arithmetic.complex(pole, pole * each))[0, 0] * each).imag
        for each in (step, 2 * step)
    )
    if not abs(near - far) < abs(near) / 100:
        if isinstance(arithmetic, Float64):
            raise PrecisionError("the first pole of the PGF is not resolved in float64")
        raise _no_geometric_tail()
    arithmetic.record.amplified(
        1 + float(1 / gap) ** 2 + float(abs(near / far - 1) / arithmetic.eps)
    )
    return np.array([1 / pole, (4 * near - far) / 3 / gap])


def _radius(masses: Masses) -> Any:
    arithmetic = masses.arithmetic
    low, high = arithmetic.number(1), arithmetic.number(2)
    while masses.converges(high):
        if high > 1e100:
            raise _no_geometric_tail()
        low, high = high, high * high
    while high > 2 * low:
        middle = arithmetic.settled(np.sqrt(low * high))
        low, high = (middle, high) if masses.converges(middle) else (low, middle)
    for _ in range(arithmetic.bits):
        middle = arithmetic.settled((low + high) / 2)
        low, high = (middle, high) if masses.converges(middle) else (low, middle)
    return high


def _no_geometric_tail() -> UnsupportedError:
    return UnsupportedError(
        "this law has no purely geometric tail: the first singularity of its PGF is not a "
        "simple pole; use sf()"
    )
