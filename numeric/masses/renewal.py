"""The two steps of Ramaswami's formula, as operations on masses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.chains.elimination import geometric_sum, is_contraction, mixing_time
from qderive.numeric.masses import terms as series
from qderive.numeric.masses.common import renew_with_common_matrix
from qderive.numeric.masses.core import Masses, Polynomial, constant
from qderive.numeric.masses.fast import renew_by_fft

_FFT_KERNEL = 2048  # the FFT form pays from about this many kernel terms


def folded(jumps: Masses, ladder: Array, mixing: float | None = None) -> Masses:
    """Where a jump leaves the chain, counting every level that it then comes down through.

    ``ladder[i]`` is the probability that the first passage below a level drops by i: for an
    M/G/1-type chain it is ``[0, G]``, and the result is ``sum of A[k + j] G**j``.
    """
    if isinstance(jumps, Polynomial):
        return Polynomial(jumps.arithmetic, series.fold(jumps.arithmetic, jumps.terms, ladder))
    if mixing is None:
        mixing = mixing_time(jumps.arithmetic, ladder[1]) if len(ladder) == 2 else math.inf
    return _Folded(jumps, ladder, mixing)


class _Folded(Masses):
    def __init__(self, jumps: Masses, ladder: Array, mixing: float) -> None:
        super().__init__(jumps.arithmetic, jumps.shape, jumps.degree)
        self.jumps, self.ladder, self.mixing = jumps, ladder, mixing

    def _head(self, count: int) -> Array:
        # Once the way down has forgotten where it began, all longer jumps act alike.
        length = max(count + 1, self.jumps.reach(count, count + self.mixing + 1))
        terms = self.jumps.lumped(length)
        found = series.fold(self.arithmetic, series.trimmed(terms), self.ladder)
        return series.padded(self.arithmetic, found, count)

    def _tails(self) -> Masses:
        return folded(self.jumps.tails, self.ladder, self.mixing)

    def _moments(self, order: int) -> Array:
        firsts = np.stack([each.head(1)[0] for each in self.iterated_tails(order + 1)])
        return np.asarray(firsts[:-1] + firsts[1:])

    def _at(self, point: Any) -> Array:
        arithmetic, depth = self.arithmetic, len(self.ladder) - 1
        if not abs(point) > 1 + 8 * arithmetic.eps:
            return series.value_at(arithmetic, self.head(self.reach_at(point)), point)
        # The defining recursion, summed over k: a(z) (I - ladder(1/z)) = jumps(z) - start(1/z).
        start = series.product(arithmetic, self.head(depth), self.ladder[::-1], depth)
        left = self.jumps.at(point) - series.value_at(arithmetic, start[::-1], 1 / point) / point
        divisor = arithmetic.eye(self.shape[1]) - series.value_at(
            arithmetic, self.ladder, 1 / point
        )
        return arithmetic.solve(divisor.T, left.T).T

    def converges(self, point: Any) -> bool:
        return self.jumps.converges(point)


def renewal(source: Masses, kernel: Masses, method: str = "auto") -> Masses:
    """The masses ``source * (I - kernel)**-1``, for a kernel without mass at 0."""
    if source.is_zero or kernel.is_zero:
        return source
    return _Renewal(source, kernel, method)


class _Renewal(Masses):
    def __init__(self, source: Masses, kernel: Masses, method: str) -> None:
        super().__init__(source.arithmetic, source.shape, math.inf)
        self.source, self.kernel, self.method = source, kernel, method
        self._inverse: list[Array] = []  # of I - kernel(1), shared with the tails

    def _head(self, count: int) -> Array:
        source = self.source.head(count)
        kernel = series.trimmed(self.kernel.head(int(min(count, self.kernel.degree + 1))))
        if self.method == "block-sylvester":
            return renew_with_common_matrix(self.arithmetic, source, kernel, count)
        wants_fft = self.method == "fft" or (self.method == "auto" and len(kernel) > _FFT_KERNEL)
        if (
            wants_fft
            and (terms := renew_by_fft(self.arithmetic, source, kernel, count)) is not None
        ):
            self.arithmetic.record.used("fft")
            return terms
        return series.renew(self.arithmetic, source, kernel, count, self._known)

    def _tails(self) -> Masses:
        source = self.source.tails + constant(self.arithmetic, self.total) * self.kernel.tails
        tails = _Renewal(source, self.kernel, self.method)
        tails._inverse = self._inverse
        return tails

    def _moments(self, order: int) -> Array:
        arithmetic = self.arithmetic
        if not self._inverse:
            self._inverse.append(geometric_sum(arithmetic, self.kernel.total))
        kernel, found = self.kernel.moments(order), self.source.moments(order).copy()
        for k in range(order + 1):
            inflow = found[k] + sum(arithmetic.matmul(found[j], kernel[k - j]) for j in range(k))
            found[k] = arithmetic.matmul(inflow, self._inverse[0])
        return found

    def _at(self, point: Any) -> Array:
        divisor = self.arithmetic.eye(self.shape[1]) - self.kernel.at(point)
        return self.arithmetic.solve(divisor.T, self.source.at(point).T).T

    def converges(self, point: Any) -> bool:
        return (
            self.source.converges(point)
            and self.kernel.converges(point)
            and is_contraction(self.arithmetic, self.kernel.at(point))
        )
