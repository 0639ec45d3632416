"""Power series put into power series, without subtraction."""

from __future__ import annotations

import math

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.series.terms import padded, product, product_shape, trimmed


def compose(arithmetic: Arithmetic, outer: Array, inner: Array, count: int) -> Array:
    """``outer(inner(z))`` for a scalar inner series."""
    return matrix_compose(arithmetic, outer, arithmetic.ones(1, 1, 1), inner, count)


def matrix_compose(
    arithmetic: Arithmetic, outer: Array, lift: Array, inner: Array, count: int
) -> Array:
    """The sum of ``outer[x] lift(z) inner(z)**x``, by Paterson and Stockmeyer's splitting."""
    outer = trimmed(outer)
    rows, size = product_shape(outer.shape[1:], lift.shape[1:])
    step = min(len(outer), math.isqrt(len(outer) * rows * size // inner[0].size) + 1)
    table = [padded(arithmetic, lift, count)]
    for _ in range(step - 1):
        table.append(product(arithmetic, table[-1], inner, count))
    groups = -(-len(outer) // step)
    grouped = padded(arithmetic, outer, groups * step).reshape(groups, step, *outer.shape[1:])
    result, *lower = _combinations(arithmetic, grouped, np.array(table))[::-1]
    stride = _power(arithmetic, inner, step, count) if lower else inner
    for part in lower:
        result = part + product(arithmetic, result, stride, count)
    return np.asarray(result)


def _combinations(arithmetic: Arithmetic, weights: Array, table: Array) -> Array:
    """For each g, the series ``sum of weights[g, j] table[j]``, in one matrix product."""
    (groups, step), count = weights.shape[:2], table.shape[1]
    shape = product_shape(weights.shape[2:], table.shape[2:])
    if table.shape[2:] == (1, 1):
        weights = weights.reshape(groups, step, -1, 1)
    elif weights.shape[2:] == (1, 1):
        table = table.reshape(step, count, 1, -1)
    left = weights.swapaxes(1, 2).reshape(groups * weights.shape[2], -1)
    flat = arithmetic.matmul(left, table.swapaxes(1, 2).reshape(left.shape[1], -1))
    return (
        flat.reshape(groups, weights.shape[2], count, -1)
        .swapaxes(1, 2)
        .reshape(groups, count, *shape)
    )


def _power(arithmetic: Arithmetic, terms: Array, exponent: int, count: int) -> Array:
    if exponent == 1:
        return terms
    half = _power(arithmetic, terms, exponent // 2, count)
    square = product(arithmetic, half, half, count)
    return product(arithmetic, square, terms, count) if exponent % 2 else square
