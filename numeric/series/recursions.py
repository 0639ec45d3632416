"""Linear recursions on the terms of power series. Nothing is subtracted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64
from qderive.numeric.series.memory import LONG, kernel_memory
from qderive.numeric.series.terms import padded, product, trimmed

Product: TypeAlias = Callable[[Array, Array, int], Array]

FFT_KERNEL = 2048  # fast products pay from about this many kernel terms
_BAND_ENTRIES = 400_000
_CHEAP_STEP = 2000
_SPAN = 64
_STRIDE = 8
_BLOCK = 256  # terms that a blocked recursion finds at a time, at least


def renew(
    arithmetic: Arithmetic, source: Array, kernel: Array, count: int, known: Array | None = None
) -> Array:
    """The terms of x with ``x = source + x * kernel``; the kernel's term 0 is not read."""
    kernel, bits = trimmed(kernel[:count]), arithmetic.bits
    if len(kernel) > LONG and not isinstance(arithmetic, Float64):
        if known is None or len(known) < LONG // 3:
            known = _renew(arithmetic, source, kernel[: LONG // 3], LONG // 3, known)
        # The first terms suggest how far the recursion remembers, and all terms confirm it.
        memory = kernel_memory(known, kernel, bits + 32)
        if 3 * memory < 2 * len(kernel):
            terms = _renew(arithmetic, source, trimmed(kernel[:memory]), count, known)
            if kernel_memory(terms, kernel, bits) <= memory:
                return terms
    return _renew(arithmetic, source, kernel, count, known)


def _renew(
    arithmetic: Arithmetic, source: Array, kernel: Array, count: int, known: Array | None
) -> Array:
    if len(kernel) == 1:
        return padded(arithmetic, source, count)
    if (
        kernel.shape[1] == 1
        and isinstance(arithmetic, Float64)
        and len(kernel) * count < _BAND_ENTRIES
    ):
        return _renew_by_band(padded(arithmetic, source, count), kernel)
    if len(kernel) == 2 and suits_doubling(arithmetic, count, source[0].size * kernel.shape[1]):
        return renew_by_doubling(padded(arithmetic, source, count), kernel[1])
    is_long = len(kernel) > FFT_KERNEL and not isinstance(arithmetic, Float64)
    if is_long or (kernel.shape[1] == 1 and count > 16):
        return renew_in_blocks(arithmetic, source, kernel, count, partial(product, arithmetic))
    is_light = len(kernel) > 4 * _STRIDE or kernel.shape[1] <= 4
    if not isinstance(arithmetic, Float64) and count > 4 * _STRIDE and is_light:
        return _renew_in_strides(arithmetic, source, kernel, count, known)
    times = arithmetic.multiplier(np.ascontiguousarray(kernel[:0:-1]).reshape(-1, kernel.shape[1]))
    return renew_by_terms(arithmetic, source, len(kernel) - 1, times, count, known)


def _renew_by_band(source: Array, kernel: Array) -> Array:
    """A scalar recursion is a banded triangular system, whose signs make LAPACK only add."""
    bands = np.empty((len(source), len(kernel)))
    bands[:] = -kernel.ravel()
    found = lapack.dtbtrs(bands.T, source.reshape(len(source), -1), uplo="L", diag="U")[0]
    return np.asarray(found.reshape(source.shape))


def _renew_in_strides(
    arithmetic: Arithmetic, source: Array, kernel: Array, count: int, known: Array | None
) -> Array:
    """Handing the past to flint costs more than multiplying it, so a product serves many terms.

    Within a stride, the terms follow from their inflow by the start of ``(I - kernel)**-1``.
    """
    size, identity = kernel.shape[1], arithmetic.eye(kernel.shape[1])[None]
    start = 0 if known is None else len(known)
    memory = min(len(kernel) - 1, count)
    across = arithmetic.multiplier(_toeplitz(arithmetic, kernel, memory, memory))
    inverse = renew(arithmetic, identity, kernel, _STRIDE)
    within = arithmetic.multiplier(_toeplitz(arithmetic, inverse, _STRIDE, 0))
    parts = [arithmetic.zeros(memory, *source.shape[1:]), source[:0] if known is None else known]
    terms = np.concatenate([*parts, padded(arithmetic, source, count + _STRIDE)[start:]])
    found = terms.swapaxes(0, 1).reshape(source.shape[1], -1)
    for index in range(start, count, _STRIDE):
        first, end = index * size, (memory + index) * size
        stride = found[:, end : end + _STRIDE * size]
        stride[:] = within(stride + across(found[:, first:end]))
    return found.reshape(len(found), -1, size).swapaxes(0, 1)[memory : memory + count]


def _toeplitz(arithmetic: Arithmetic, terms: Array, rows: int, shift: int) -> Array:
    """The block matrix of ``terms[shift + j - i]``, with a column j for each term of a stride."""
    lags = shift + np.arange(_STRIDE) - np.arange(rows)[:, None]
    blocks = padded(arithmetic, terms, shift + rows + 2 * _STRIDE)[lags]
    return np.asarray(blocks.swapaxes(1, 2).reshape(rows * terms.shape[1], -1))


def suits_doubling(arithmetic: Arithmetic, count: int, step_flops: int) -> bool:
    """Whether a step of a recursion costs less in arithmetic than in the call that makes it."""
    return isinstance(arithmetic, Float64) and count > 8 and step_flops < _CHEAP_STEP


def renew_by_doubling(source: Array, matrix: Array) -> Array:
    """``x[n] = source[n] + x[n - 1] matrix``, in as many products as the count has bits."""
    found, rows, span = source.reshape(-1, len(matrix)).copy(), source.shape[1], 1
    while span < len(source):
        found[span * rows :] += found[: -span * rows] @ matrix
        matrix, span = matrix @ matrix, 2 * span
    return found.reshape(source.shape)


def renew_by_terms(
    arithmetic: Arithmetic,
    source: Array,
    memory: int,
    inflow: Callable[[Array], Array],
    count: int,
    known: Array | None = None,
) -> Array:
    """Ramaswami's recursion. ``inflow`` maps the latest terms, side by side, to the next one."""
    rows, size = source.shape[1:]
    known = source[:0] if known is None else known
    terms = [
        arithmetic.zeros(memory, rows, size),
        known,
        padded(arithmetic, source, count)[len(known) :],
    ]
    found, width = np.concatenate(terms).swapaxes(0, 1).reshape(rows, -1), memory * size
    quiet = len(trimmed(source)) + memory + _SPAN if isinstance(arithmetic, Float64) else count
    for index in range(max(1, len(known)), count):
        end = width + index * size
        if (
            index > quiet
            and (index % _SPAN == 0 or index == len(known))
            and _continued(found, end, width, size)
        ):
            break
        found[:, end : end + size] += inflow(found[:, end - width : end])
    return found[:, width:].reshape(rows, count, size).swapaxes(0, 1)


def _continued(found: Array, end: int, width: int, size: int) -> bool:
    """Fill in the rest as a geometric sequence, if all that the recursion remembers is one.

    The recursion is monotone, so every later ratio lies between the present extremes.
    """
    late, early = (
        found[:, end - width : end],
        found[:, end - width - _SPAN * size : end - _SPAN * size],
    )
    present = early > 0
    if not present.any() or late[~present].any() or late[present].min() < 1e-290:
        return False
    ratios = late[present] / early[present]
    if ratios.max() - ratios.min() > 2 * _SPAN * 2.0**-53 * ratios.max():
        return False
    spans = -(-(found.shape[1] - end) // (_SPAN * size))
    factors = ratios.mean() ** np.arange(1, spans + 1)[:, None]
    rest = found[:, None, end - _SPAN * size : end] * factors
    found[:, end:] = rest.reshape(len(found), -1)[:, : found.shape[1] - end]
    return True


def renew_in_blocks(
    arithmetic: Arithmetic, source: Array, kernel: Array, count: int, multiply: Product
) -> Array:
    """The same by series products, a block of terms at a time (Meini's form of the recursion)."""
    found = padded(arithmetic, source, count).copy()
    if count == 1:
        return found
    size = min((count + 1) // 2, max(len(kernel), _BLOCK))
    identity = arithmetic.eye(kernel.shape[1])[None]
    inverse = renew_in_blocks(arithmetic, identity, kernel[:size], size, multiply)
    for start in range(0, count, size):
        block = found[start : start + size]
        if len(past := found[max(0, start - len(kernel)) : start]):
            block += multiply(past, kernel, len(past) + len(block))[len(past) :]
        block[:] = multiply(block, inverse, len(block))
    return found


def fold(arithmetic: Arithmetic, terms: Array, ladder: Array) -> Array:
    """``a[k] = terms[k] + sum of a[k + i] ladder[i]``: each jump, and the way back down."""
    return renew(arithmetic, terms[::-1], ladder, len(terms))[::-1]
