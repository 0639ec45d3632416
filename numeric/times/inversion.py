"""Laplace inversion by a Fourier series along a vertical line, with a smooth filter.

The filter makes the error fall exponentially in the number of terms, as fast as the distance
to the nearest kink allows. At a kink itself the error is a power series in 1/N, which
Richardson's extrapolation removes. Moving the line left, up to the first singularity, keeps
the far tail accurate relative to itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from qderive.models.errors import AccuracyError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64
from qderive.numeric.arrays import complex_points, real_parts

_MOST_TERMS = {True: 1 << 20, False: 1 << 16}  # in float64, and otherwise
_CHUNK = 1 << 14


@dataclass(frozen=True)
class Place:
    """A time, and what is known of the kinks around it."""

    time: Any
    clearance: float  # the distance to the nearest other kink that may be a jump
    is_kink: bool


def invert(
    arithmetic: Arithmetic, transform: Callable[[Array], Array], kind: str, place: Place, decay: Any
) -> tuple[Any, Any]:
    """The pdf, cdf or sf of the law with this LST, and its atom at the place."""
    value, atom = _Series(arithmetic, transform, kind, place, decay, 4).settled()
    if isinstance(arithmetic, Float64) and value:  # another line shows what rounding has done
        other = _Series(arithmetic, transform, kind, place, decay, 5).settled()[0]
        arithmetic.record.amplified(
            abs(other / value - 1) / arithmetic.eps / arithmetic.record.condition
        )
    return value, atom


class _Series:
    def __init__(
        self,
        arithmetic: Arithmetic,
        transform: Callable[[Array], Array],
        kind: str,
        place: Place,
        decay: Any,
        stretch: int,
    ) -> None:
        self.arithmetic, self.transform, self.kind, self.place = arithmetic, transform, kind, place
        self.exponent = arithmetic.bits * math.log(2)
        self.nodes = arithmetic.bits // 7 - 2  # of the extrapolation; each costs two bits
        self.half_period = place.time * stretch
        self.abscissa = arithmetic.number(math.ceil(0.94 * self.exponent)) / (2 * self.half_period)
        self.abscissa -= decay if kind != "cdf" else 0
        self.turn = arithmetic.log(arithmetic.complex(-1, 0)).imag / self.half_period
        self.terms, self.atom_terms = arithmetic.zeros(0), arithmetic.zeros(0)

    def settled(self) -> tuple[Any, Any]:
        arithmetic, place = self.arithmetic, self.place
        gap = min(float(place.time), place.clearance)
        count = math.ceil(
            (4.5 if place.is_kink else 1.3) * self.exponent * float(self.half_period) / gap
        )
        before = None
        while count <= _MOST_TERMS[isinstance(arithmetic, Float64)]:
            self._extend(count)
            value, atom = (
                self._extrapolated(count) if place.is_kink else (self._filtered(count)[0], 0)
            )
            value, size = arithmetic.settled(value), arithmetic.settled(abs(self.terms).sum())
            noise = size * arithmetic.eps * 4 ** (self.nodes - 1 if place.is_kink else 2)
            if before is not None and abs(value - before) <= noise + abs(value) * self._tolerance:
                arithmetic.record.cut_at(count)
                arithmetic.record.used("fourier inversion")
                if abs(value) <= noise:
                    return arithmetic.difference(size, size), atom
                arithmetic.record.amplified(
                    min(
                        float(abs(1 - before / value) / arithmetic.eps)
                        / arithmetic.record.condition,
                        1e300,
                    )
                )
                return value, atom
            before, count = value, count * 3 // 2 if before is None else 2 * count
        raise AccuracyError(
            f"the time {float(place.time):.12g} is too close to a kink of this law for its "
            "transform to be inverted; ask at the kink, further from it, or for fewer digits"
        )

    @property
    def _tolerance(self) -> Any:
        """Multiprecision has bits to spare, which the next precision will confirm."""
        return self.arithmetic.eps * 2 ** (13 if isinstance(self.arithmetic, Float64) else 36)

    def _extend(self, count: int) -> None:
        arithmetic = self.arithmetic
        for start in range(len(self.terms), count, _CHUNK):
            steps = arithmetic.rounded(np.arange(start, min(count, start + _CHUNK)))
            points = complex_points(arithmetic, self.abscissa, steps * self.turn)
            values = self.transform(points)
            weights = np.exp(points * self.place.time) / self.half_period / (1 + (steps == 0))
            shaped = {"pdf": values, "cdf": values / points, "sf": (1 - values) / points}[self.kind]
            self.terms = np.concatenate([self.terms, real_parts(shaped * weights)])
            self.atom_terms = np.concatenate([self.atom_terms, real_parts(values * weights)])

    def _filtered(self, count: int) -> tuple[Any, Any, Any]:
        """The sum, that for the density, and what a unit atom at the place adds to the latter."""
        steepness = 2 * math.sqrt(self.exponent)
        offsets = (self.arithmetic.rounded(np.arange(count)) / count - 0.5) * steepness
        if isinstance(self.arithmetic, Float64):
            from scipy.special import erfc

            taper = erfc(offsets) / 2
        else:
            taper = np.array([arb(each).erfc() / 2 for each in offsets])
        unit = (taper.sum() - taper[0] / 2) / self.half_period
        return (self.terms[:count] * taper).sum(), (self.atom_terms[:count] * taper).sum(), unit

    def _extrapolated(self, count: int) -> tuple[Any, Any]:
        """At a jump the series gives the middle, so half the atom is added to reach the right."""
        angles = np.linspace(0, np.pi, self.nodes)
        counts = sorted({round(count / (2 - math.cos(angle))) for angle in angles})
        sums = [self._filtered(each) for each in counts]
        atom = _at_infinity(self.arithmetic, counts, [density / unit for _, density, unit in sums])
        if self.kind == "pdf":
            return _at_infinity(
                self.arithmetic, counts, [total - atom * unit for total, _, unit in sums]
            ), atom
        middle = _at_infinity(self.arithmetic, counts, [each[0] for each in sums])
        return middle + (atom if self.kind == "cdf" else -atom) / 2, atom


def _at_infinity(arithmetic: Arithmetic, counts: list[int], values: list[Any]) -> Any:
    """The polynomial in 1/count through the values, at 0."""
    weights = (math.prod(Fraction(n, n - other) for other in counts if other != n) for n in counts)
    return sum(
        arithmetic.number(weight) * value for weight, value in zip(weights, values, strict=True)
    )
