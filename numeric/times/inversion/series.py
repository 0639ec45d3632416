"""Summing the series.

Partial sums are averaged under a smooth window, so the error falls exponentially in the number
of terms, as fast as the distance to the nearest kink allows. A sum stands once the next band of
frequencies adds nothing, in its imaginary part too: that shows even a jump at the time itself.
There the error is a power series in 1/N, which Richardson's extrapolation removes.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64
from qderive.numeric.arrays import real_parts
from qderive.numeric.times.inversion.kinks import Kinks
from qderive.numeric.times.inversion.line import Line, Target, Terms, lengths_in_a_period
from qderive.numeric.times.inversion.zoom import Estimate, Zoom

_MOST_TERMS = {True: 1 << 20, False: 1 << 17}  # in float64, and otherwise
_UNDERFLOW_BITS = -1200


def invert(target: Target, kinks: Kinks, decay: Any) -> tuple[Any, Any]:
    """The value, and the atom at the time. The tail falls at least at the rate ``decay``."""
    arithmetic, record = target.arithmetic, target.arithmetic.record
    saddle, bound = target.saddle(decay)
    record.used("fourier inversion")
    if isinstance(arithmetic, Float64) and bound < _UNDERFLOW_BITS:
        return arithmetic.number(0), 0
    found = _Series(
        Line(target, saddle, lengths_in_a_period(arithmetic) * target.length), kinks
    ).settled()
    if not abs(found.value) > 8 * found.noise:
        return arithmetic.difference(found.noise, found.noise), found.atom
    error = found.change + found.noise
    if isinstance(arithmetic, Float64):  # another line shows what the later periods have added
        other = _Series(Line(target, saddle, 10 * target.length), kinks).settled()
        error = max(error, abs(other.value - found.value))
    record.amplified(
        min(float(error / abs(found.value) / arithmetic.eps) / record.condition, 1e300)
    )
    # The rounding of the model moves the decay rate, and with it all lines alike.
    record.amplified(min(float(-saddle) * target.length, 1e300))
    return found.value, found.atom


class _Series:
    def __init__(self, line: Line, kinks: Kinks) -> None:
        self.line, self.kinks, self.arithmetic = line, kinks, line.arithmetic
        self.most = _MOST_TERMS[isinstance(self.arithmetic, Float64)]
        self.least = self._width(line.target.length)
        self._tried: set[int] = set()
        self.terms = line.terms(line.period, 0, 3 * self.least // 2)

    def _width(self, gap: Fraction) -> int:
        """That of a window which hides a kink this far from the time."""
        return 2 * math.ceil(Fraction(0.163 * self.line.exponent) * self.line.period / gap)

    def _extend(self, count: int) -> None:
        self.arithmetic.record.cut_at(count)
        if count > (known := len(self.terms.values)):
            self.terms = Terms.joined([self.terms, self.line.terms(self.line.period, known, count)])

    def _first_width(self) -> int:
        """That of a window whose band reaches every ripple of the smooth parts."""
        line, target = self.line, self.line.target
        time, tilt = float(target.length), max(0.0, -float(line.abscissa))
        tops = (each.frequency(time, line.exponent, tilt) for each in target.rhythms)
        steps = max(tops, default=0) * float(line.period) / (2 * math.pi)
        return max(self.least, 2 * math.ceil(steps / 2))

    def settled(self) -> Estimate:
        line, width, zoom = self.line, self._first_width(), Zoom(self.line, self.kinks)
        while 3 * width // 2 <= self.most:
            self._extend(3 * width // 2)
            found = self._estimate(width)
            if not found.is_settled(self.arithmetic) and width > self.least:
                # A short window lies higher, where kinks of a high order have died out.
                found = self._estimate(width // 4 * 2)
            if found.is_settled(self.arithmetic) and not self._ripples(width, found):
                return found
            if width > self.least and (special := self._near_a_kink(width, zoom)) is not None:
                return special
            width = 2 * (3 * width // 4)
        raise line.target.out_of_reach()

    def _estimate(self, width: int) -> Estimate:
        value, band = _averages(self.arithmetic, self.terms.values, width)
        return Estimate(value.real, abs(band), self.terms.noise)

    def _ripples(self, width: int, found: Estimate) -> bool:
        """Whether the next harmonic of a constant part, above the sum so far, adds something."""
        line, count = self.line, 3 * self.least // 2
        for period in self.kinks.periods:
            spacing = line.period / period
            if 8 * spacing < width:  # the last band held several harmonics
                continue
            start = round(spacing * (width // spacing + 1)) - count // 2
            terms = line.terms(line.period, start, start + count)
            band = abs(_averages(self.arithmetic, terms.values, self.least)[1])
            if not Estimate(found.value, band, found.noise + terms.noise).is_settled(
                self.arithmetic
            ):
                return True
        return False

    def _near_a_kink(self, width: int, zoom: Zoom) -> Estimate | None:
        """The value by a way that costs less than going on, if there is one by now."""
        if not self.kinks.steps or not (gaps := self.kinks.around(self.line.target.time)):
            return None
        if gaps[0] == 0:
            needed = 7 * self._width(min(gaps[1], self.line.target.length)) // 2
            if needed > 3 * width and 2 * needed < self.most:
                return None
            if (found := self._at_the_kink(needed)) is not None:
                return found
        elif self._width(gaps[0]) < 8 * width:
            return None
        return zoom.beyond(self.terms)

    def _at_the_kink(self, count: int) -> Estimate | None:
        """None if the extrapolation does not settle, as behind a fractional power."""
        if count in self._tried:
            return None
        self._tried.add(count)
        before, nodes = None, self.arithmetic.bits // 7 - 2  # each costs two bits
        while count <= self.most:
            self._extend(count)
            value, atom = self._extrapolated(count, nodes)
            if before is not None:
                noise = self.terms.noise * 4 ** (nodes - 3)
                found = Estimate(value, abs(value - before), noise, atom)
                if found.is_settled(self.arithmetic):
                    return found
            before, count = value, count * 3 // 2 if before is None else 2 * count
        return None

    def _extrapolated(self, count: int, nodes: int) -> tuple[Any, Any]:
        """At a jump the series gives the middle, so half the atom is added to reach the right."""
        arithmetic, kind = self.arithmetic, self.line.target.kind
        angles = np.linspace(0, np.pi, nodes)
        counts = sorted({round(count / (2 - math.cos(angle))) for angle in angles})
        totals, densities = (
            np.cumsum(real_parts(terms[:count]))
            for terms in (self.terms.values, self.terms.densities)
        )
        windows = [_window(arithmetic, each) for each in counts]
        sums, peaks = (
            np.array([window @ partial[: len(window)] for window in windows])
            for partial in (totals, densities)
        )
        # What a unit atom at the time adds to the density.
        units = np.array([arithmetic.number(each / self.line.period) for each in counts])
        atom = _at_infinity(arithmetic, counts, peaks / units)
        if kind == "pdf":
            return _at_infinity(arithmetic, counts, sums - units * atom), atom
        return _at_infinity(arithmetic, counts, sums) + (atom if kind == "cdf" else -atom) / 2, atom


def _window(arithmetic: Arithmetic, width: int) -> Array:
    """The exponential of a semicircle (Barnett, Magland and af Klinteberg), scaled to sum to 1."""
    odd = np.arange(1, width + 1, 2)
    slope = arithmetic.number(Fraction(math.ceil(arithmetic.bits * math.log(2)), width))
    heights = np.sqrt(arithmetic.rounded(odd * (2 * width - odd))) - width
    half = np.exp(heights * slope)
    window = np.concatenate([half, half[::-1][width % 2 :]])
    return np.asarray(window / window.sum())


def _averages(arithmetic: Arithmetic, terms: Array, width: int) -> tuple[Any, Any]:
    """The mean of the last partial sums, and how far it lies from that half a window earlier."""
    sums, window = np.cumsum(terms)[-3 * width // 2 :], _window(arithmetic, width)
    # Rounding errors then scale with the partial sums about their limit, not with the limit.
    sums, last = sums - sums[-1], sums[-1]
    early, late = window @ sums[:width], window @ sums[-width:]
    return arithmetic.settled(late + last), arithmetic.settled(late - early)


def _at_infinity(arithmetic: Arithmetic, counts: list[int], values: Array) -> Any:
    """The polynomial in 1/count through the values, at 0."""
    weights = (math.prod(Fraction(n, n - other) for other in counts if other != n) for n in counts)
    pairs = zip(weights, values, strict=True)
    return arithmetic.settled(sum(arithmetic.number(weight) * value for weight, value in pairs))
