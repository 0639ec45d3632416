"""Conversions between kinds of moment, on any kind of number."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from flint import fmpq_poly


def raw_from_factorial(factorial_moments: Sequence[Any]) -> Any:
    """``E[X**k]`` from the factorial moments of orders 0 to k. No term is negative."""
    weights = _stirling_row(len(factorial_moments) - 1)
    return sum(weight * moment for weight, moment in zip(weights, factorial_moments, strict=True))


@cache
def _stirling_row(order: int) -> tuple[int, ...]:
    row: tuple[int, ...] = (1,)
    for _ in range(order):
        row = tuple(k * a + b for k, (a, b) in enumerate(zip((*row, 0), (0, *row), strict=True)))
    return row


def lagrange_terms(nodes: Sequence[int]) -> list[list[Fraction]]:
    """For each node, the coefficients of the polynomial that is 1 there and 0 at the others."""
    whole = math.prod((fmpq_poly([-node, 1]) for node in nodes), start=fmpq_poly([1]))
    parts = ((whole // fmpq_poly([-node, 1]), node) for node in nodes)
    return [
        [Fraction(int(x.p), int(x.q)) for x in (part / part(node)).coeffs()] for part, node in parts
    ]
