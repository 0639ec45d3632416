"""Summing a series in the load: the conformal map, pole extrapolation and Wynn's algorithm.

Equation numbers are those of van den Hout and Blanc. Everything here works on flint balls.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from itertools import accumulate, pairwise

from flint import arb, arb_poly

from qderive.models.precision import Ball
from qderive.numeric.arithmetic import log2


def map_parameter(terms: Sequence[Ball]) -> Ball:
    """A G that moves the singularity nearest to 0 out of the unit disk, if it is negative.

    Terms that grow like ``g**k`` put it at ``-1/g``, which calls for ``G >= (g - 1) / 2``.
    """
    quarter = len(terms) // 4
    early, late = (max(map(log2, terms[k * quarter : (k + 1) * quarter])) for k in (1, 3))
    if not math.isfinite(late - early) or late <= early:
        return arb(0)
    return ((arb(2) ** ((late - early) / (2 * quarter)) - 1) * 0.625).mid()


def mapped(terms: Sequence[Ball], stretch: Ball) -> list[Ball]:
    """The terms in ``theta = (1 + G) rho / (1 + G rho)``, (3.36), where G is ``stretch``.

    ``(1 + G)**n v_n = sum_k binomial(n - 1, k - 1) G**(n - k) u_k``, which is one convolution.
    """
    if stretch == 0:
        return list(terms)
    count = len(terms) - 1
    factorials = list(accumulate(range(1, count), operator.mul, initial=arb(1)))
    scaled = arb_poly(list(map(operator.truediv, terms[1:], factorials)))
    product = scaled * arb_poly(list(map(operator.truediv, _powers(stretch, count), factorials)))
    shrinking = _powers(1 / (1 + stretch), count + 1)
    return [terms[0], *(product[n] * factorials[n] * shrinking[n + 1] for n in range(count))]


def without_pole(terms: Sequence[Ball], pole: int) -> list[Ball]:
    """The terms of ``(1 - x)**pole`` times the series."""
    for _ in range(pole):
        terms = [terms[0], *(later - earlier for earlier, later in pairwise(terms))]
    return list(terms)


def extrapolated_sums(terms: Sequence[Ball], theta: Ball, pole: int) -> list[Ball]:
    """The partial sums, each with the rest that a pole of this order at 1 would give.

    Summing ``(1 - theta)**pole`` times the series is (4.4) and (4.5), for a pole of any order.
    """
    terms, scale = without_pole(terms, pole), 1 / (1 - theta) ** pole
    sums = accumulate(map(operator.mul, terms, _powers(theta, len(terms))))
    return [each * scale for each in sums]


def epsilon(sums: Sequence[Ball], noise: Ball) -> list[Ball]:
    """Wynn's estimates of the limit, from the first 1, 3, 5, ... sums.

    They end early, with the limit repeated, where a column settles within the noise: the
    function is then rational, and a further column would divide by rounding errors.
    """
    before, column = [arb(0)] * len(sums), [each.mid() for each in sums]
    estimates, wanted = [column[0]], (len(sums) + 1) // 2
    while len(column) > 2:
        if len(column) > 8 and _is_settled(column[len(column) // 4 :], noise):
            return estimates + [column[-1]] * (wanted - len(estimates))
        before, column = column, _next_column(before, column, noise)
        before, column = column, _next_column(before, column, (1 / sums[-1].abs_upper()).mid())
        estimates.append(column[0])
    return estimates


def _is_settled(column: Sequence[Ball], noise: Ball) -> bool:
    return all(abs(each - column[-1]) <= noise for each in column)


def _next_column(before: Sequence[Ball], column: Sequence[Ball], tiny: Ball) -> list[Ball]:
    """The rhombus rule. ``tiny`` stands in for a difference that is exactly 0."""
    gaps = ((later - earlier).mid() for earlier, later in pairwise(column))
    return [
        (base + 1 / (tiny if gap.is_zero() else gap)).mid()
        for base, gap in zip(before[1:], gaps, strict=False)
    ]


def _powers(base: Ball, count: int) -> list[Ball]:
    return list(accumulate([base] * (count - 1), operator.mul, initial=arb(1)))
