"""Poisson weights and sums over them: the one uniformization routine of this road."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb

from qderive.models.matrices import Array
from qderive.models.precision import working_precision
from qderive.numeric.arithmetic import Arithmetic, log2


def uniform_speed(outflows: Array) -> Fraction:
    """A rate a little above every outflow, the same at all precisions.

    The margin keeps the uniformized chain aperiodic, and its diagonal free of cancellation.
    """
    return Fraction(f"{1.07 * float(max(outflows)):.2e}") or Fraction(1)


def poisson_weights(arithmetic: Arithmetic, mean: Any, count: int) -> Array:
    """The first Poisson probabilities. Built outward from the mode, they suit any mean."""
    weights, mode = arithmetic.zeros(count), min(int(float(mean)), count - 1)
    with working_precision(arithmetic.bits + 64):
        exact = arb(mean).mid()
        peak = (
            (mode * exact.log() - exact - arb(mode + 1).lgamma()).exp() if mode else (-exact).exp()
        )
    weights[mode] = arithmetic.rounded([peak])[0]
    counts = arithmetic.rounded(np.arange(count))
    weights[mode + 1 :] = np.cumprod(mean / counts[mode + 1 :]) * weights[mode]
    weights[:mode] = np.cumprod(counts[mode:0:-1] / mean)[::-1] * weights[mode] if mode else []
    return weights


def poisson_reach(mean: float, bits: float) -> int:
    """A count of weights beyond which lies less than ``2**-bits``, by Chernoff's bound."""
    count = math.floor(mean) + 1
    while mean and count * math.log(count / mean) - count + mean < bits * math.log(2):
        count += 1 + math.isqrt(count) // 4
    return count + 1


def mixed_over_time(arithmetic: Arithmetic, means: Sequence[Any], terms: Iterable[Array]) -> Array:
    """For each point k, the sum over m of ``Poisson(m; means[k]) * terms[m][k]``.

    The terms lie between 0 and 1, and are drawn until the rest is negligible beside each sum.
    """
    drawn, source, bits = list[Array](), iter(terms), float(arithmetic.bits)
    while True:
        count = poisson_reach(max(map(float, means)), bits)
        drawn += [next(source) for _ in range(count - len(drawn))]
        table = np.array(drawn)
        sums = np.array(
            [poisson_weights(arithmetic, mean, count) @ table[:, k] for k, mean in enumerate(means)]
        )
        smallest = min((log2(each) for each in sums.flat if each > 0), default=0)
        if bits >= arithmetic.bits - smallest - 1:
            arithmetic.record.cut_at(count)
            arithmetic.record.grew(count)
            return sums
        bits = arithmetic.bits - smallest
