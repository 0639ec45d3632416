"""Counting geometric batches as units, and turning a table of batches into one of customers.

A batch of mean g spans g cells, so the table of batches is g times shorter on each axis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, log2, log_sizes


def batches_for(size: int, ending: Any, arithmetic: Arithmetic) -> int:
    """A first guess at the most batches that can make up a count below this size."""
    mean = size * float(ending)
    return int(mean + math.sqrt(1.6 * arithmetic.bits * mean) + arithmetic.bits / 2)


def by_customers(
    arithmetic: Arithmetic,
    table: Array,
    shape: Sequence[int],
    units: Sequence[Any],
    with_tails: bool,
) -> tuple[Array, list[bool]]:
    """From units to customers; and for each axis, whether its last units still mattered."""
    table = np.cumsum(table[:0:-1], axis=0)[::-1] if with_tails else table
    ends = [table]
    for axis, (size, unit) in enumerate(zip(shape, units, strict=True)):
        count = table.shape[axis]
        if unit is None:
            ends.append(ends[0] * 0)
            continue
        spread = _batch_sums(arithmetic, unit, count + 1, size + 1)
        spread = spread[1:, 1:] / unit if with_tails else spread[:-1, :-1]
        last = spread * (np.arange(count) >= (count - 2 if count < size else count))[:, None]
        ends = [
            *(_along(arithmetic, each, axis, spread) for each in ends),
            _along(arithmetic, ends[0], axis, last),
        ]
    floor = np.maximum(
        log_sizes(ends[0].sum(axis=-1)) - arithmetic.bits, log2(arithmetic.record.tolerance)
    )
    short = [bool((log_sizes(each.sum(axis=-1), -math.inf) > floor).any()) for each in ends[1:]]
    return ends[0], short


def _batch_sums(arithmetic: Arithmetic, ending: Any, batches: int, size: int) -> Array:
    """The probability that b geometric batches hold n customers."""
    table = arithmetic.zeros(size, batches)
    table[0, 0] += 1
    for n in range(1, size):
        table[n, 1:] = table[n - 1, :-1] * ending + table[n - 1, 1:] * (1 - ending)
    return table.T


def _along(arithmetic: Arithmetic, table: Array, axis: int, matrix: Array) -> Array:
    moved = np.moveaxis(table, axis, -1)
    product = arithmetic.matmul(moved.reshape(-1, len(matrix)), matrix)
    return np.moveaxis(product.reshape(*moved.shape[:-1], -1), -1, axis)
