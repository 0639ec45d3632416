"""Blocks that are multiples of one common matrix (Perez and Van Houdt, Remark 1)."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, nonzero
from qderive.numeric.series import terms as series


def common_factor(blocks: Array, tolerance: Any) -> tuple[Array, Array] | None:
    """Weights c and a matrix K with ``blocks[i] = c[i] K`` in every entry, if there are such."""
    matrix = blocks.sum(axis=0)
    total = matrix.sum()
    if total == 0:
        return blocks.reshape(len(blocks), -1).sum(axis=1), matrix
    weights = blocks.reshape(len(blocks), -1).sum(axis=1) / total
    present = nonzero(matrix)
    gaps = abs(blocks[:, present] - weights[:, None] * matrix[present])
    return None if (gaps > blocks[:, present] * tolerance).any() else (weights, matrix)


def no_common_matrix(method: str) -> UnsupportedError:
    return UnsupportedError(
        f"method {method!r} needs blocks beyond the local one that are multiples of one matrix, "
        "to the working precision; use method='auto'"
    )


def renew_with_common_matrix(
    arithmetic: Arithmetic, source: Array, kernel: Array, count: int
) -> Array:
    """As ``recursions.renew`` for a row, by the Sylvester equation (20), in blocks of levels.

    Its left factor is strictly triangular, so it is already a Schur form, and substitution
    solves it without signs.
    """
    if len(kernel) == 1:
        return series.padded(arithmetic, source, count)
    if (factors := common_factor(kernel[1:], 256 * arithmetic.eps)) is None:
        raise no_common_matrix("block-sylvester")
    weights, times = factors[0], arithmetic.multiplier(factors[1])
    size = len(weights)
    lags = np.arange(size)[:, None] + size - np.arange(2 * size)
    table = np.concatenate([arithmetic.zeros(1), weights, arithmetic.zeros(2 * size)])[lags]
    earlier, within = table[:, :size], table[:, size:]
    rows = series.padded(arithmetic, source, -(-count // size) * size)[:, 0].copy()
    for start in range(0, len(rows), size):
        block = rows[start : start + size]
        if start:
            block += times(arithmetic.matmul(earlier, rows[start - size : start]))
        for row in range(1, size):
            block[row] += times(arithmetic.matmul(within[[row], :row], block[:row]))[0]
    return rows[:count, None]
