"""A time very near a kink, at a cost that grows with the logarithm of 1 / distance.

The high frequencies are added band by band. What a smooth band adds is confined to the
neighbourhood of the kinks, the more narrowly the higher the band. So it can be summed with a
short period, which takes few terms, if only no kink lies whole periods from the time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64
from qderive.numeric.times.inversion.kinks import Kinks
from qderive.numeric.times.inversion.line import Line, Terms

_MOST_TERMS = {True: 1 << 22, False: 1 << 18}  # of all bands, in float64 and otherwise
_MOST_KINKS = 2000
_RATIO = 3  # of the top frequencies of successive bands
_PARTS = 1 << 30  # the time is a whole number of such parts of a period
_TRIALS = 16  # periods tried in each octave


@dataclass(frozen=True)
class Estimate:
    value: Any
    change: Any  # what the last step added
    noise: Any
    atom: Any = 0

    def is_settled(self, arithmetic: Arithmetic) -> bool:
        """Multiprecision has bits to spare, which the next precision will confirm."""
        spare = 2 ** (10 if isinstance(arithmetic, Float64) else 32)
        allowed = 8 * self.noise + abs(self.value) * arithmetic.eps * spare
        return bool(arithmetic.settled(self.change) <= arithmetic.settled(allowed))


class Zoom:
    def __init__(self, line: Line, kinks: Kinks) -> None:
        self.line, self.kinks, self.arithmetic = line, kinks, line.arithmetic

    @lazy
    def _offsets(self) -> list[Fraction] | None:
        """From the time to the kinks; the line damps those more than a period later."""
        target = self.line.target
        kinks = self.kinks.between(target.origin, target.time + self.line.period)
        if kinks is None or len(kinks) > _MOST_KINKS:
            return None
        return [kink - target.time for kink in kinks]

    def beyond(self, terms: Terms) -> Estimate | None:
        """The sum that goes on from these terms; None if that does not pay yet."""
        arithmetic, line, count = self.arithmetic, self.line, len(terms.values)
        top = count / line.period  # a frequency
        if self._offsets is None or len(self._offsets) * 2 * line.exponent > count:
            return None
        if (period := self._period(top)) is None or 4 * period > line.period:
            return None
        value = (_taper(arithmetic, count, Fraction(count)) @ terms.values).real
        noise, left = terms.noise, _MOST_TERMS[isinstance(arithmetic, Float64)]
        while period is not None and (count := math.ceil(_RATIO * top * period)) <= left:
            terms, edge = line.terms(period, 1, count), top * period
            weights = _taper(arithmetic, count, _RATIO * edge)
            weights[: math.ceil(edge)] -= _taper(arithmetic, math.ceil(edge), edge)
            band, noise = weights[1:] @ terms.values, noise + terms.noise
            value, top, left = value + band.real, _RATIO * top, left - count
            if (found := Estimate(value, abs(band), noise)).is_settled(arithmetic):
                return found
            period = self._period(top)
        raise line.target.out_of_reach()

    def _period(self, top: Fraction) -> Fraction | None:
        """A short one for the band that starts below this frequency."""
        reach = Fraction(0.65 * self.line.exponent) / top
        scaled = [int(offset / reach * 1024) for offset in self._offsets or ()]
        for trial in range(12 * _TRIALS):
            size = int(2060 * 2 ** (trial / _TRIALS)) | 1
            if all(_is_clear(offset, size) for offset in scaled):
                length = self.line.target.length
                return length * _PARTS / round(length * _PARTS * 1024 / (reach * size))
        return None


def _is_clear(offset: int, period: int) -> bool:
    """Whether each copy of a kink, but the kink itself, lies more than 1024 from the time."""
    return 2 * abs(offset) <= period or 1025 < offset % period < period - 1025


def _taper(arithmetic: Arithmetic, count: int, edge: Fraction) -> Array:
    """Weights that fall from 1 to 0 at the ``edge``: the same curve, however densely sampled."""
    steepness = arithmetic.number(Fraction(2 * math.sqrt(arithmetic.bits * math.log(2))))
    offsets = (arithmetic.rounded(np.arange(count)) / arithmetic.number(edge) - 0.5) * steepness
    if isinstance(arithmetic, Float64):
        from scipy.special import erfc

        return np.asarray(erfc(offsets) / 2)
    return np.array([arb(each).mid().erfc() / 2 for each in offsets])
