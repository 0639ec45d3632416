"""Moments of the counts without summing the ticks to their end."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from qderive.models.matrices import Array
from qderive.models.moments import lagrange_terms, raw_from_factorial
from qderive.numeric.arithmetic import Float64
from qderive.numeric.masses.core import Masses
from qderive.numeric.masses.operations import dropped
from qderive.numeric.series import terms as series

Take: TypeAlias = Callable[[Masses], Array]


def with_polynomial_tail(
    everything: Masses, mixing: float, degree: int, compute: Callable[[Take], Array]
) -> Array:
    """``compute(take)``, where ``take`` turns a part of ``everything`` into a few masses with
    the same sum of ``P(1 + t)**m``.

    Once the phase has mixed, the terms of that power up to ``t**degree`` are polynomials in m.
    So the masses beyond can be moved to a few nodes, with weights that keep their moments.
    """
    arithmetic = everything.arithmetic
    gap = max(16.0, mixing * (1 + degree / 8))
    reach = everything.iterated_tails(degree)[-1].affordable_reach(0, gap)
    if 2 * reach < gap:  # everything is over before the phase has mixed
        return compute(lambda masses: masses.lumped(2 * reach + 8 * degree))
    start = int(gap)
    weights = arithmetic.array(np.array(lagrange_terms([k * start for k in range(degree + 1)])))
    values = compute(partial(_moved, start, weights))
    if isinstance(arithmetic, Float64):  # the weights have signs; without them nothing cancels
        scale = compute(partial(_moved, start, abs(weights)))
        arithmetic.record.amplified((scale / abs(values)).max(where=scale > 0, initial=1))
        arithmetic.record.grew(8 * degree + min(gap, 1000))
    return values


def _moved(start: int, weights: Array, masses: Masses) -> Array:
    arithmetic, degree = masses.arithmetic, len(weights) - 1
    moments = [x * math.factorial(k) for k, x in enumerate(dropped(masses, start).moments(degree))]
    raw = np.array([raw_from_factorial(moments[: k + 1])[0] for k in range(degree + 1)])
    terms = series.padded(arithmetic, masses.head(start), (degree + 1) * start + 1)
    terms[start::start, 0] = arithmetic.matmul(weights, raw)
    return terms
