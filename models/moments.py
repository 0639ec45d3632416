"""Conversions between kinds of moment, on any kind of number."""

from collections.abc import Sequence
from functools import cache
from typing import Any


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
