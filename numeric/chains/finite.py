"""Finite chains that fall by at most one level in a step, by block GTH elimination."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from flint import arb

from qderive.models.matrices import Array, closed_classes
from qderive.models.precision import working_precision
from qderive.numeric.arithmetic import Arithmetic, PrecisionError, nonzero
from qderive.numeric.chains.elimination import TrappedError, fundamental, stationary
from qderive.numeric.masses.core import Masses, Polynomial, require_room
from qderive.numeric.series import terms as series


def stationary_levels(arithmetic: Arithmetic, first: Array, rows: Iterable[Array]) -> Array:
    """The stationary rows, as terms, of a chain that starts at level 0.

    ``first[k]`` leads from level 0 to level k; each later row starts with its block down.
    The levels are eliminated from the lowest up, so memory is linear in their number.
    """
    steps, current = [], first
    for row in rows:
        try:
            visits = fundamental(arithmetic, current[0], current[1:].sum(axis=(0, 2)))
        except TrappedError:  # the chain settles at or below this level
            break
        steps.append(arithmetic.matmul(row[0], visits))
        returning = series.each_times(arithmetic, current[1:].swapaxes(1, 2), steps[-1].T)
        count = max(len(row) - 1, len(returning))
        current = series.padded(arithmetic, returning.swapaxes(1, 2), count)
        current = series.trimmed(current + series.padded(arithmetic, row[1:], count))
    return _substituted(arithmetic, _top_row(arithmetic, current), steps)


def capped_levels(first: Masses, blocks: Masses, capacity: int, is_late: bool = False) -> Masses:
    """The stationary rows of an M/G/1-type chain whose jumps stop at a top level.

    If ``is_late``, those from above level 0 stop one level short of it.
    """
    arithmetic = blocks.arithmetic
    require_room(arithmetic, 8 * capacity * blocks.total.size)
    arithmetic.record.used("gth")
    arithmetic.record.phases = max(arithmetic.record.phases, blocks.shape[0])
    at_least = np.concatenate([blocks.total[None], blocks.tails.head(capacity)])
    exactly = blocks.head(len(series.trimmed(at_least)))

    def row(room: int) -> Array:
        return (
            exactly if room >= len(exactly) else np.concatenate([exactly[:room], at_least[[room]]])
        )

    rows = (row(capacity - level + (not is_late)) for level in range(1, capacity + 1))
    return Polynomial(arithmetic, stationary_levels(arithmetic, first.lumped(capacity + 1), rows))


def _top_row(arithmetic: Arithmetic, row: Array) -> Array:
    rises = np.asarray(nonzero(row[1:]).any(axis=(0, 2)))
    classes = [each for each in closed_classes(nonzero(row[0])) if not rises[each].any()]
    if len(classes) != 1:
        raise PrecisionError("the chain has several closed classes, so no one stationary law")
    weights = arithmetic.zeros(1, row.shape[1])
    weights[0, classes[0]] = stationary(arithmetic, row[0][np.ix_(classes[0], classes[0])])
    return weights


def _substituted(arithmetic: Arithmetic, top: Array, steps: list[Array]) -> Array:
    """Back-substitution. The scale of each level is a ball, which cannot overflow."""
    shapes, ratios = [top], []
    for step in reversed(steps):
        row = arithmetic.matmul(shapes[-1], step)
        ratios.append(row.sum())
        shapes.append(row if ratios[-1] == 0 else row / ratios[-1])
    with working_precision(arithmetic.bits + 32):
        scales = np.cumprod(np.array([arb(1), *map(arb, ratios)], dtype=object))
        weights = arithmetic.rounded(scales / scales.sum())
    arithmetic.record.conditioned(len(shapes))
    return np.asarray((np.array(shapes) * weights[:, None, None])[::-1])
