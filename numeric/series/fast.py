"""Ramaswami's recursion by FFT, after Meini, with the tail kept accurate by tilting."""

from __future__ import annotations

from functools import partial

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, Float64
from qderive.numeric.chains.elimination import is_contraction
from qderive.numeric.series import recursions
from qderive.numeric.series import terms as series

_WIDEST_SPREAD = 1e3  # FFT noise is relative to the largest term, so the terms must be alike


def renew_by_fft(arithmetic: Arithmetic, source: Array, kernel: Array, count: int) -> Array | None:
    """As ``recursions.renew``; None if the transform's noise could spoil the small terms."""
    if not isinstance(arithmetic, Float64):  # flint multiplies long polynomials by FFT itself
        multiply = partial(series.product, arithmetic)
        return recursions.renew_in_blocks(arithmetic, source, kernel, count, multiply)
    rate = _decay_rate(arithmetic, kernel)
    if not 0 < rate * count < 700:
        return None
    tilt = np.exp(rate * np.arange(count))[:, None, None]
    source, kernel = source * tilt, kernel * tilt[: len(kernel)]
    level = recursions.renew_in_blocks(arithmetic, source, kernel, count, fft_product)
    if not level.max() < _WIDEST_SPREAD * level.min():
        return None
    arithmetic.record.conditioned(level.max() / level.min())
    return np.asarray(level / tilt)


def _decay_rate(arithmetic: Arithmetic, kernel: Array) -> float:
    """The t at which the kernel, weighted by exp(t k), has spectral radius 1."""
    low, high = 0.0, 700 / len(kernel)
    for _ in range(40):
        middle = (low + high) / 2
        if is_contraction(arithmetic, series.value_at(arithmetic, kernel, np.exp(middle))):
            low = middle
        else:
            high = middle
    return low


def fft_product(left: Array, right: Array, count: int) -> Array:
    """As ``terms.product`` in float64, accurate relative to the largest term only."""
    left, right = left[:count], right[:count]
    length = 1 << (max(len(left) + len(right), count) - 1).bit_length()
    spectrum = np.fft.rfft(left, length, axis=0) @ np.fft.rfft(right, length, axis=0)
    return np.fft.irfft(spectrum, length, axis=0)[:count]
