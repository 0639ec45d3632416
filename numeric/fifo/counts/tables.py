"""Products and recursions on tables ``[counts..., row, column]`` of several counts."""

from __future__ import annotations

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, nonzero
from qderive.numeric.series import recursions
from qderive.numeric.series import terms as series


def fitted(arithmetic: Arithmetic, table: Array, shape: tuple[int, ...]) -> Array:
    """The table, cut or filled with zeros to this shape of counts."""
    result = arithmetic.zeros(*shape, *table.shape[len(shape) :])
    shared = tuple(slice(min(sizes)) for sizes in zip(shape, table.shape, strict=False))
    result[shared] = table[shared]
    return result


def times_matrix(arithmetic: Arithmetic, table: Array, matrix: Array) -> Array:
    flat = arithmetic.matmul(table.reshape(-1, len(matrix)), matrix)
    return flat.reshape(*table.shape[:-1], matrix.shape[1])


def spread(arithmetic: Arithmetic, table: Array, axis: int, masses: Array) -> Array:
    """The convolution with scalar masses along one axis, within the table."""
    size, present = table.shape[axis], np.flatnonzero(nonzero(masses[: table.shape[axis]]))
    moved = np.moveaxis(table, axis, -1)
    if len(present) <= 2:
        result = moved * 0
        for shift in present:
            result[..., shift:] += moved[..., : size - shift] * masses[shift]
    else:
        lags = np.arange(size) - np.arange(size)[:, None]
        result = times_matrix(
            arithmetic, moved, fitted(arithmetic, masses[:size], (2 * size,))[lags]
        )
    return np.moveaxis(result, -1, axis)


def convolved(arithmetic: Arithmetic, left: Array, right: Array) -> Array:
    """The product of two tables, within the first."""
    if left.ndim == 3:
        return series.product(arithmetic, left, right, len(left))
    result = arithmetic.zeros(*left.shape[:-1], right.shape[-1])
    for index, part in enumerate(right[: len(left)]):
        if nonzero(part).any():
            for place in range(index, len(left)):
                result[place] += convolved(arithmetic, left[place - index], part)
    return result


def renewed(arithmetic: Arithmetic, source: Array, kernel: Array) -> Array:
    """The x with ``x = source + x * kernel``; the kernel's cell at the origin is not read."""
    if source.ndim == 3:
        return recursions.renew(arithmetic, source, kernel, len(source))
    result = source.copy()
    later = [index for index in range(1, len(kernel)) if nonzero(kernel[index]).any()]
    for place in range(len(result)):
        for index in (each for each in later if each <= place):
            result[place] += convolved(arithmetic, result[place - index], kernel[index])
        result[place] = renewed(arithmetic, result[place], kernel[0])
    return result
