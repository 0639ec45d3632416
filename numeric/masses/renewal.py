"""The two steps of Ramaswami's formula, as operations on masses."""

from __future__ import annotations

import math
from functools import reduce
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64, log2
from qderive.numeric.chains.elimination import geometric_sum, is_contraction, mixing_time
from qderive.numeric.masses.core import Masses, Polynomial, constant
from qderive.numeric.series import recursions
from qderive.numeric.series import terms as series
from qderive.numeric.series.common import renew_with_common_matrix
from qderive.numeric.series.fast import renew_by_fft

_FIRST_LOOK = 512  # jumps, after which a long tail is tried for being geometric
_LONGEST_PERIOD = 32
_PERIODS_SEEN = 16
_NOISE = 256  # rounding errors


def folded(jumps: Masses, ladder: Array, mixing: float | None = None) -> Masses:
    """Where a jump leaves the chain, counting every level that it then comes down through.

    ``ladder[i]`` is the probability that the first passage below a level drops by i: for an
    M/G/1-type chain it is ``[0, G]``, and the result is ``sum of A[k + j] G**j``.
    """
    if isinstance(jumps, Polynomial):
        return Polynomial(jumps.arithmetic, recursions.fold(jumps.arithmetic, jumps.terms, ladder))
    if mixing is None:
        mixing = mixing_time(jumps.arithmetic, ladder[1]) if len(ladder) == 2 else math.inf
    return _Folded(jumps, ladder, mixing)


class _Folded(Masses):
    def __init__(self, jumps: Masses, ladder: Array, mixing: float) -> None:
        super().__init__(jumps.arithmetic, jumps.shape, jumps.degree)
        self.jumps, self.ladder, self.mixing = jumps, ladder, mixing

    def _head(self, count: int) -> Array:
        found = recursions.fold(self.arithmetic, series.trimmed(self._jumps(count)), self.ladder)
        return series.padded(self.arithmetic, found, count)

    def _jumps(self, count: int) -> Array:
        """Finitely many jumps that have the same effect on the first masses."""
        # Once the way down has forgotten where it began, all longer jumps act alike.
        mixed, limit = count + self.mixing + 1, count + min(_FIRST_LOOK, self._fading)
        while (length := self.jumps.reach(count, min(mixed, limit))) == limit < mixed:
            if limit - count >= self._fading and self._has_faded(count, limit):
                break
            if len(self.ladder) == 2 and (rest := self._geometric_rest(limit)) is not None:
                return np.concatenate([self.jumps.head(limit), rest[None]])
            limit += limit - count
        return self.jumps.lumped(max(count + 1, length))

    @lazy
    def _fading(self) -> int:
        """The drop that a scalar ladder with a leak hardly ever completes."""
        rate = -log2(self.ladder.sum()) if self.ladder.size == 2 else 0
        return math.ceil((self.arithmetic.bits + 24) / rate) + 1 if rate > 1e-6 else 1 << 60

    def _has_faded(self, count: int, limit: int) -> bool:
        arithmetic, stay = self.arithmetic, self.ladder.sum()
        kept = series.value_at(arithmetic, self.jumps.head(limit)[count - 1 :], stay)
        rest = self.jumps.tails.head(limit)[-1] * stay ** (limit - count)
        return bool((rest <= kept * arithmetic.eps).all())

    def _geometric_rest(self, start: int) -> Array | None:
        """The folded mass at ``start``, if the jumps from there on fall geometrically.

        They do if each period of them is the same share of the exact tail sum that follows.
        """
        arithmetic, step = self.arithmetic, self.ladder[1]
        terms = self.jumps.head(start + _LONGEST_PERIOD)
        tails = self.jumps.tails.head(start + _LONGEST_PERIOD)
        for period in range(1, min(_LONGEST_PERIOD, start // _PERIODS_SEEN) + 1):
            last = terms[start : start + period]
            share = last.sum() / tails[start - 1].sum()
            ratio = tails[start - 1 + period].sum() / tails[start - 1].sum()
            earlier = terms[start - _PERIODS_SEEN * period : start]
            later = terms[start + period - len(earlier) : start + period]
            is_steady = share > 0 and _alike(arithmetic, later, earlier * ratio)
            if is_steady and _alike(arithmetic, last.sum(axis=0), tails[start - 1] * share):
                stride = reduce(arithmetic.matmul, [step] * period) * ratio
                first = recursions.fold(arithmetic, last, self.ladder)[0]
                return series.times(arithmetic, first, geometric_sum(arithmetic, stride))
        return None

    def _tails(self) -> Masses:
        return folded(self.jumps.tails, self.ladder, self.mixing)

    def _moments(self, order: int) -> Array:
        firsts = np.stack([each.head(1)[0] for each in self.iterated_tails(order + 1)])
        return np.asarray(firsts[:-1] + firsts[1:])

    def _at(self, point: Any) -> Array:
        arithmetic, depth = self.arithmetic, len(self.ladder) - 1
        if not abs(point) > 1 + 8 * arithmetic.eps:
            return self.series_at(point)
        # The defining recursion, summed over k: a(z) (I - ladder(1/z)) = jumps(z) - start(1/z).
        start = series.product(arithmetic, self.head(depth), self.ladder[::-1], depth)
        left = arithmetic.subtracted(
            self.jumps.at(point), series.value_at(arithmetic, start[::-1], 1 / point) / point
        )
        divisor = arithmetic.eye(self.shape[1]) - series.value_at(
            arithmetic, self.ladder, 1 / point
        )
        return arithmetic.solve(divisor.T, left.T).T

    def converges(self, point: Any) -> bool:
        return self.jumps.converges(point)


def _alike(arithmetic: Arithmetic, left: Array, right: Array) -> bool:
    return bool((abs(left - right) <= left * (_NOISE * arithmetic.eps)).all())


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
        pays = len(kernel) > recursions.FFT_KERNEL and isinstance(self.arithmetic, Float64)
        wants_fft = self.method == "fft" or (self.method == "auto" and pays)
        if (
            wants_fft
            and (terms := renew_by_fft(self.arithmetic, source, kernel, count)) is not None
        ):
            self.arithmetic.record.used("fft")
            return terms
        return recursions.renew(self.arithmetic, source, kernel, count, self._known)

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
