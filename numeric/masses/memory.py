"""How many terms of a quickly falling series matter beside a slowly falling one.

float64 drops such terms by underflow. Multiprecision would carry them all, which makes a
product or a recursion quadratic in its length.
"""

from __future__ import annotations

import math

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import as_floats

_SMALLEST = 1e-300
_WARM_UP = 16


def factor_memory(slow: Array, fast: Array, bits: int) -> int:
    """The terms of ``fast`` that settle its product with ``slow``, to the length of ``slow``."""
    sizes = abs(as_floats(slow))
    sizes = sizes[np.argmax(~(slow == 0)) :]
    return _memory(sizes, sizes, abs(as_floats(fast)), bits, is_relative=True)


def kernel_memory(solution: Array, kernel: Array, bits: int) -> int:
    """The terms of the kernel that settle every entry of ``x = source + x * kernel``."""
    fed = ~(kernel == 0).all(axis=(0, 1))
    sizes = as_floats(solution)
    # The first terms may lack phases that fill up later; they only need to be bounded above.
    least = sizes[:, :, fed].min(axis=(1, 2), initial=math.inf)
    least[:_WARM_UP] = least[_WARM_UP]
    found = _memory(least, sizes.sum(axis=(1, 2)), as_floats(kernel).sum(axis=(1, 2)), bits, False)
    return max(found, _WARM_UP)


def _memory(least: Array, most: Array, fast: Array, bits: int, is_relative: bool) -> int:
    """Both series are tilted until the slow one is level; its spread then bounds what is lost."""
    if len(least) < 4 or not (least.min() > _SMALLEST and most.max() < math.inf):
        return len(fast)
    low, high = np.log2(least), np.log2(np.maximum(most, _SMALLEST))
    slope = (low[-1] - low[len(low) // 2]) / (len(low) - 1 - len(low) // 2)
    tilt = slope * np.arange(len(low))
    spread = (high - tilt).max() - (low - tilt).min()
    tilts = slope * np.arange(len(fast))
    tilted = np.log2(np.maximum(fast, _SMALLEST)) - tilts
    peak = np.where(fast > _SMALLEST, tilted, -math.inf).max() if is_relative else 0
    matters = ~(tilted < peak - spread - bits - math.log2(len(fast)))
    return 1 + int(np.flatnonzero(matters).max(initial=0))
