"""How many terms of a quickly falling series matter beside a slowly falling one.

float64 drops such terms by underflow. Multiprecision would carry them all, which makes a
product or a recursion quadratic in its length.
"""

from __future__ import annotations

import math

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import log_sizes, nonzero

LONG = 192  # terms, from which it pays to look for negligible ones
_WARM_UP = 16


def factor_memory(slow: Array, fast: Array, bits: int) -> int:
    """The terms of ``fast`` that settle its product with ``slow``, to the length of ``slow``."""
    logs = log_sizes(slow[np.argmax(nonzero(slow)) :], -math.inf)
    return _memory(logs, logs, fast, bits, is_relative=True)


def kernel_memory(solution: Array, kernel: Array, bits: int) -> int:
    """The terms of the kernel that settle every entry of ``x = source + x * kernel``."""
    logs, fed = log_sizes(solution, -math.inf), nonzero(kernel).any(axis=(0, 1))
    least = logs[:, :, fed].min(axis=(1, 2))
    least[:_WARM_UP] = least[_WARM_UP]  # phases may fill up late; these terms lose nothing
    most = logs.max(axis=(1, 2)) + math.log2(kernel.shape[1])
    return max(_memory(least, most, kernel.sum(axis=(1, 2)), bits, is_relative=False), _WARM_UP)


def _memory(least: Array, most: Array, fast: Array, bits: int, is_relative: bool) -> int:
    """Both series are tilted until the slow one is level; its spread then bounds what is lost.

    ``least`` and ``most`` are bounds on the logarithms of the slow terms.
    """
    if len(least) < 4 or not np.isfinite(least).all():
        return len(fast)
    middle = len(least) // 2
    slope = (least[-1] - least[middle]) / (len(least) - 1 - middle)
    tilt = slope * np.arange(len(least))
    spread = (most - tilt).max() - (least - tilt).min()
    tilted = log_sizes(fast, -math.inf) - slope * np.arange(len(fast))
    floor = (tilted.max() if is_relative else 0) - spread - bits - math.log2(len(fast))
    return 1 + int(np.flatnonzero(tilted >= floor).max(initial=0))
