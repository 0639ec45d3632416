"""The exponential of a matrix with no negative entry off its diagonal, without subtraction."""

from __future__ import annotations

import math

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, PrecisionError, as_floats
from qderive.numeric.uniformization import poisson_reach, poisson_weights, uniform_speed


class Exponent:
    """``start @ exp(A t)`` for ``A = moves - diag(outflow)``.

    Uniformization (Masuyama, appendix A) covers one tick, and squaring covers the rest. Every
    entry has a relative error of about one rounding for each tick.
    """

    def __init__(self, arithmetic: Arithmetic, start: Array, moves: Array, outflow: Array) -> None:
        self.arithmetic, self.start = arithmetic, start
        self.speed = arithmetic.number(uniform_speed(outflow))
        self._step = (moves + arithmetic.eye(len(moves)) * (self.speed - outflow)) / self.speed
        self._squares: list[Array] = []

    def _terms(self, first: Array, ticks: int = 1) -> list[Array]:
        """``first @ step**n``, for as long as any entry matters within so many ticks."""
        arithmetic, times = self.arithmetic, self.arithmetic.multiplier(self._step)
        terms, total, weight = [first], first, arithmetic.number(1)
        least = poisson_reach(ticks, arithmetic.bits)
        while True:
            weight = weight * ticks / len(terms)
            terms.append(times(terms[-1]))
            total = arithmetic.settled(total + (latest := terms[-1] * weight))
            if total.dtype != object and not np.isfinite(total).all():
                raise PrecisionError("a moment overflows in float64")
            if len(terms) >= least and not (latest > total * arithmetic.eps).any():
                return terms

    @lazy
    def _rows(self) -> Array:
        return np.concatenate(self._terms(self.start[None]))

    def _square(self, index: int) -> Array:
        """The exponential over ``2**index`` ticks."""
        arithmetic, squares = self.arithmetic, self._squares
        if not squares:
            terms = self._terms(arithmetic.eye(len(self._step)))
            weights = poisson_weights(arithmetic, arithmetic.number(1), len(terms))
            squares.append(np.tensordot(weights, np.array(terms), 1))
        while len(squares) <= index:
            squares.append(arithmetic.matmul(squares[-1], squares[-1]))
        return squares[index]

    def at(self, times: Array) -> Array:
        """One row for each time."""
        arithmetic = self.arithmetic
        ticks = arithmetic.settled(times * self.speed)
        if not as_floats(ticks).max() < 2.0 ** min(arithmetic.bits - 12, 1000):
            raise PrecisionError("the time is too long beside the fastest rate")
        if len(ticks) == 1 and (few := math.ceil(float(ticks[0]))) <= min(8 * len(self._step), 200):
            rows = np.concatenate(self._terms(self.start[None], few))
            return arithmetic.matmul(poisson_weights(arithmetic, ticks[0], len(rows))[None], rows)
        whole = [math.floor(x) if isinstance(x, float) else int(x.floor().fmpq()) for x in ticks]
        rests = [each - count for each, count in zip(ticks, whole, strict=True)]
        weights = [poisson_weights(arithmetic, rest, len(self._rows)) for rest in rests]
        rows = arithmetic.matmul(np.array(weights), self._rows)
        for index in range(max(whole).bit_length()):
            if chosen := [k for k, count in enumerate(whole) if count >> index & 1]:
                rows[chosen] = arithmetic.matmul(rows[chosen], self._square(index))
        return rows
