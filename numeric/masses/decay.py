"""The geometric tail of a law, from the first pole of its PGF."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, PrecisionError
from qderive.numeric.masses.core import Masses

_RESOLVING_BITS = 200


def geometric_tail(masses: Masses) -> Array:
    """The decay, the constant and the rate of ``sf(n) ~ constant * decay**n``."""
    pole, residue = first_pole(masses.arithmetic, masses.converges, lambda z: masses.at(z)[0, 0])
    return np.array([1 / pole, residue / (pole - 1), masses.arithmetic.log(pole)])


def first_pole(
    arithmetic: Arithmetic, converges: Callable[[Any], bool], value_at: Callable[[Any], Any]
) -> tuple[Any, Any]:
    """The pole above 1, and the c with which the function is near ``c / (1 - z / pole)``."""
    record = arithmetic.record
    # Tiny parameters can put another singularity next to the pole; they have to be resolved.
    record.least_bits = 3 * record.scale_bits + 40 if record.scale_bits > 16 else 0
    if arithmetic.bits < record.least_bits:
        raise PrecisionError("the first pole of the transform may have a close neighbour")
    before, pole = record.amplification, _radius(arithmetic, converges)
    record.amplification = before  # the search needed only signs
    gap = pole - 1
    # Just off the axis, rounding moves the pole along the axis and spares the residue.
    steps = [arithmetic.number(2) ** -(arithmetic.bits * share // 100) for share in (45, 60)]
    far, near = ((value_at(arithmetic.complex(pole, pole * h)) * h).imag for h in steps)
    if not abs(near - far) < abs(near) / 100:
        if arithmetic.bits < _RESOLVING_BITS:
            raise PrecisionError("the first pole of the transform is not resolved")
        raise _no_geometric_tail()
    record.amplification *= (
        1 + float(1 / gap) ** 2 + min(float(abs(near / far - 1) / arithmetic.eps), 1e300)
    )
    return pole, far


def _radius(arithmetic: Arithmetic, converges: Callable[[Any], bool]) -> Any:
    low, high = arithmetic.number(1), arithmetic.number(2)
    while converges(high):
        if high > 1e100:
            raise _no_geometric_tail()
        low, high = high, high * high
    while high > 2 * low:
        middle = arithmetic.settled(np.sqrt(low * high))
        low, high = (middle, high) if converges(middle) else (low, middle)
    for _ in range(arithmetic.bits):
        middle = arithmetic.settled((low + high) / 2)
        low, high = (middle, high) if converges(middle) else (low, middle)
    return high


def _no_geometric_tail() -> UnsupportedError:
    return UnsupportedError(
        "this law has no purely geometric tail: the first singularity of its transform is not a "
        "simple pole; use sf()"
    )
