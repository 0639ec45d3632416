"""The terms of power series, and their products.

Terms are an array of shape (count, rows, columns); a scalar series is 1 x 1. Nothing here
subtracts, so nonnegative terms keep their relative accuracy.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64, nonzero
from qderive.numeric.series.memory import LONG, factor_memory

_PIECE = 4096


def trimmed(terms: Array) -> Array:
    """Without the zero terms at the end, but never empty."""
    if len(terms) == 1 or not terms.item(-1) == 0 or nonzero(terms[-1]).any():  # noqa: SIM201
        return terms
    present = np.flatnonzero(nonzero(terms).any(axis=(1, 2)))
    return terms[: present[-1] + 1 if present.size else 1]


def padded(arithmetic: Arithmetic, terms: Array, count: int) -> Array:
    """Exactly ``count`` terms, cut or filled with zeros."""
    if len(terms) >= count:
        return terms[:count]
    return np.concatenate([terms, arithmetic.zeros(count - len(terms), *terms.shape[1:])])


def tail_sums(arithmetic: Arithmetic, terms: Array) -> Array:
    """For each term, the sum of those after it."""
    return padded(arithmetic, np.cumsum(terms[:0:-1], axis=0)[::-1], len(terms))


def times(arithmetic: Arithmetic, left: Array, right: Array) -> Array:
    """The product of two matrices, where 1 x 1 acts as a scalar."""
    if (1, 1) in (left.shape, right.shape):
        return np.asarray(left * right)
    return arithmetic.matmul(left, right)


def product_shape(left: tuple[int, ...], right: tuple[int, ...]) -> tuple[int, ...]:
    return right if left == (1, 1) else left if right == (1, 1) else (left[0], right[1])


def each_times(arithmetic: Arithmetic, terms: Array, matrix: Array) -> Array:
    """Every term times one matrix."""
    if (1, 1) in (terms.shape[1:], matrix.shape):
        return np.asarray(terms * matrix)
    flat = arithmetic.matmul(terms.reshape(-1, terms.shape[2]), matrix)
    return flat.reshape(len(terms), terms.shape[1], -1)


def product(arithmetic: Arithmetic, left: Array, right: Array, count: int) -> Array:
    """The first ``count`` terms of the product of two series."""
    if len(right) == 1:
        return padded(arithmetic, each_times(arithmetic, left[:count], right[0]), count)
    left, right = trimmed(left[:count]), trimmed(right[:count])
    if left.shape[1:] == right.shape[1:] == (1, 1):
        terms = _convolved(arithmetic, left.ravel(), right.ravel(), count)
        return padded(arithmetic, terms.reshape(-1, 1, 1), count)
    if len(left) < len(right):  # loop over the shorter one
        swapped = product(arithmetic, right.swapaxes(1, 2), left.swapaxes(1, 2), count)
        return swapped.swapaxes(1, 2)
    shape = product_shape(left.shape[1:], right.shape[1:])
    result = arithmetic.zeros(count, *shape)
    present = np.flatnonzero(nonzero(right).any(axis=(1, 2)))
    is_scalar = (1, 1) in (left.shape[1:], right.shape[1:])
    if math.prod(shape) * (1 if is_scalar else left.shape[2]) < len(present):
        _convolve_entries(arithmetic, left, right, result, is_scalar)
    else:
        for index in present:
            part = each_times(arithmetic, left[: count - index], right[index])
            result[index : index + len(part)] += part
    return result


def _convolved(arithmetic: Arithmetic, left: Array, right: Array, count: int) -> Array:
    if min(len(left), len(right)) > LONG and not isinstance(arithmetic, Float64):
        if abs(left[-1]) < abs(right[-1]):
            left, right = right, left
        if len(left) >= count:
            right = right[: factor_memory(left, right, arithmetic.bits)]
        if min(len(left), len(right)) > _PIECE:
            return _convolved_in_pieces(arithmetic, left, right, count)
    return arithmetic.convolve(left, right, count)


def _convolved_in_pieces(arithmetic: Arithmetic, left: Array, right: Array, count: int) -> Array:
    """Ctrl-C has to wait for flint, whose product is quadratic if the terms fall unevenly."""
    result, size = arithmetic.zeros(count), max(_PIECE, count // 16)
    for i in range(0, len(left), size):
        for j in range(0, min(len(right), count - i), size):
            part = arithmetic.convolve(left[i : i + size], right[j : j + size], count - i - j)
            result[i + j : i + j + len(part)] += part
    return result


def _convolve_entries(
    arithmetic: Arithmetic, left: Array, right: Array, result: Array, is_scalar: bool
) -> None:
    for i, j in np.ndindex(result.shape[1:]):
        if is_scalar:
            pairs = [(_entry(left, i, j), _entry(right, i, j))]
        else:
            pairs = [(left[:, i, k], right[:, k, j]) for k in range(left.shape[2])]
        for first, second in pairs:
            part = _convolved(arithmetic, first, second, len(result))
            result[: len(part), i, j] += part


def _entry(terms: Array, row: int, column: int) -> Array:
    return terms[:, 0, 0] if terms.shape[1:] == (1, 1) else terms[:, row, column]


def powers(arithmetic: Arithmetic, base: Any, count: int) -> Array:
    """``base**0, ..., base**(count - 1)``."""
    if isinstance(arithmetic, Float64):
        return np.asarray(base ** np.arange(count))
    result = arithmetic.ones(1)
    while len(result) < count:
        result, base = np.concatenate([result, result[: count - len(result)] * base]), base * base
    return np.asarray(arithmetic.settled(result))


def value_at(arithmetic: Arithmetic, terms: Array, point: Any) -> Array:
    """The polynomial with these terms, at a real or complex point."""
    terms = trimmed(terms)
    weights = powers(arithmetic, point, len(terms))[None]
    return arithmetic.matmul(weights, terms.reshape(len(terms), -1)).reshape(terms.shape[1:])
