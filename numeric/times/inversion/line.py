"""The line of integration, and the terms of a Fourier series on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64, PrecisionError, log2
from qderive.numeric.arrays import complex_points, real_parts
from qderive.numeric.times.inversion.rhythms import Rhythm

_CHUNK = 1 << 14
_SAMPLES = 6
_SPARE_BITS = 30
_FLOAT_EXPONENT = 680  # beyond it a factor of a term leaves the range of float64


@dataclass(frozen=True)
class Target:
    """The pdf, cdf or sf at a time, of the law with this LST, whose support starts at ``origin``.

    The inversion sees the law moved to start at 0, which removes its first kink.
    """

    arithmetic: Arithmetic
    transform: Callable[[Array], Array]
    kind: str
    time: Fraction
    origin: Fraction
    rhythms: Sequence[Rhythm]

    @property
    def length(self) -> Fraction:
        return self.time - self.origin

    def at(self, points: Array) -> Array:
        values = self.transform(points)
        if not self.origin:
            return values
        origin = self.arithmetic.number(self.origin)
        self.require_in_range(points[0].real * origin)
        return np.asarray(values * np.exp(points * origin))

    def out_of_reach(self) -> AccuracyError:
        return AccuracyError(
            f"the transform of this law cannot be inverted at {float(self.time)}: that is "
            "too near a jump or a sharp peak, or among too many kinks; ask for fewer digits"
        )

    def require_in_range(self, exponent: Any) -> None:
        if isinstance(self.arithmetic, Float64) and not abs(exponent) < _FLOAT_EXPONENT:
            raise PrecisionError("the transform leaves the range of float64")

    def saddle(self, decay: Any) -> tuple[Any, float]:
        """About where Chernoff's bound ``exp(s t) LST(s)`` is least, and its binary logarithm.

        On a line near there the terms are about as large as their sum, so a tail on either
        side keeps its digits. Mostly that is just right of the first singularity, ``-decay``.
        """
        length = self.arithmetic.number(self.length)
        edge = decay * 0 if self.kind == "cdf" else -decay
        most = float(-edge * length) if self.kind == "sf" else 1e9
        if most < 4:
            return edge, 0.0
        bounds: dict[float, float] = {}
        grid = np.array([1.01, 2.02, 4.04, 8.08])  # in units of 1 / length
        for _ in range(40):
            grid = np.unique(np.minimum(grid, most - 1))
            bounds |= zip(grid.tolist(), self._bounds(edge, grid), strict=True)
            tried = sorted(bounds)
            least = min(bounds.values())
            best = next(k for k, x in enumerate(tried) if not bounds[x] > least + 1)
            near = tried[max(best - 1, 0) : best + 2]
            if best >= len(tried) - 2 and bounds[tried[-1]] == least and tried[-1] < most - 1:
                grid = grid * 16
            elif best == 0 or max(bounds[x] for x in near) < least + 3:
                break
            else:
                grid = np.linspace(near[0], near[-1], 6)[1:-1]
        offset = self.arithmetic.rounded([tried[best] * (best > 0)])[0]
        return self.arithmetic.settled(edge + offset / length), least

    def _bounds(self, edge: Any, offsets: Array) -> list[float]:
        length = self.arithmetic.number(self.length)
        points = self.arithmetic.settled(edge + self.arithmetic.rounded(offsets) / length)
        return [
            log2(value) + float(point * length) / math.log(2) if value > 0 else math.inf
            for point, value in zip(points, real_parts(self.at(points)), strict=True)
        ]


@dataclass(frozen=True)
class Terms:
    """Complex terms whose real parts add up to the value, and those that do so to the density."""

    values: Array
    densities: Array
    noise: Any  # the rounding error of their sum

    @staticmethod
    def joined(parts: Sequence[Terms]) -> Terms:
        return Terms(
            np.concatenate([each.values for each in parts]),
            np.concatenate([each.densities for each in parts]),
            sum(each.noise for each in parts),
        )


class Line:
    """A series of this ``period`` also sums the values whole periods later; the line damps them."""

    def __init__(self, target: Target, saddle: Any, period: Fraction) -> None:
        self.target, self.arithmetic, self.period = target, target.arithmetic, period
        self.exponent = self.arithmetic.bits * math.log(2)
        damping = self.arithmetic.number(
            math.ceil(_damped_bits(self.arithmetic) * math.log(2)) / period
        )
        self.abscissa = self.arithmetic.settled(saddle + damping)
        self._circle = 2 * self.arithmetic.log(self.arithmetic.complex(-1, 0)).imag
        growth = self.abscissa * self.arithmetic.number(target.length)
        target.require_in_range(growth)
        self._scale = self.arithmetic.exp(growth)

    def terms(self, period: Fraction, start: int, stop: int) -> Terms:
        """Those of a series on this line. The period over the time must be a short fraction."""
        chunks = [self._chunk(period, k, min(stop - k, _CHUNK)) for k in range(start, stop, _CHUNK)]
        return Terms.joined(chunks)

    def _chunk(self, period: Fraction, start: int, count: int) -> Terms:
        """A few terms are found again at points moved by a rounding error, to show the noise."""
        arithmetic, (sample, shares) = self.arithmetic, _sample(start, count)
        steps = np.arange(count).astype(int if start < 2**31 else object) + start
        frequencies = arithmetic.rounded(steps) * (self._circle / arithmetic.number(period))
        points = complex_points(arithmetic, self.abscissa, frequencies)
        moved = arithmetic.settled(points[sample] * (1 + 4 * arithmetic.eps))
        transforms = self.target.at(np.concatenate([points, moved]))
        weights = self._weights(period, steps)
        densities = transforms[:count] * weights
        values = self._shaped(densities, weights, points)
        again = self._shaped(transforms[count:] * weights[sample], weights[sample], points[sample])
        sizes = abs(values[sample])
        if self.target.kind == "sf":
            sizes = sizes + abs(weights[sample] / points[sample])
        noise = (abs(again - values[sample]) / 4 + sizes * (2 * arithmetic.eps)) @ shares
        if isinstance(arithmetic, Float64) and not np.isfinite(values.sum() + noise):
            raise PrecisionError("the transform leaves the range of float64")
        return Terms(values, densities, arithmetic.settled(noise))

    def _shaped(self, densities: Array, weights: Array, points: Array) -> Array:
        if self.target.kind == "pdf":
            return densities
        numerators = densities if self.target.kind == "cdf" else weights - densities
        return np.asarray(numerators / points)

    def _weights(self, period: Fraction, steps: Array) -> Array:
        """``exp(s t)`` times the spacing. Whole turns are taken out of the angles exactly."""
        arithmetic = self.arithmetic
        turns, parts = (self.target.length / period).as_integer_ratio()
        angles = (steps * (turns % parts) % parts)[:parts]
        radians = arithmetic.rounded(angles) * (self._circle / parts)
        cycle = np.exp(complex_points(arithmetic, self.abscissa * 0, radians))
        weights = np.resize(cycle * (self._scale * arithmetic.number(2 / period)), len(steps))
        weights[: int(steps[0] == 0)] /= 2
        return weights


def _damped_bits(arithmetic: Arithmetic) -> float:
    """Multiprecision has bits to spare, which the next precision will confirm."""
    return 50 if isinstance(arithmetic, Float64) else arithmetic.bits - _SPARE_BITS


def lengths_in_a_period(arithmetic: Arithmetic) -> int:
    """A short period takes few terms, but they are larger than their sum by the damping's root."""
    spare = _SPARE_BITS - 1.5 * math.log2(arithmetic.record.condition)
    if isinstance(arithmetic, Float64) or spare < 1:
        return 8
    return min(8, math.ceil(_damped_bits(arithmetic) / spare))


def _sample(start: int, count: int) -> tuple[Array, Array]:
    """Indices that crowd where the terms are large, and the root of how many each stands for."""
    spread = np.linspace(0, 1, _SAMPLES + 1)
    edges = np.unique((count * spread if start > 1 else count**spread - 1).round().astype(int))
    return edges[:-1], np.sqrt(np.diff(edges)).round().astype(int)
