"""The uniformized chain of a customer among rivals, run forward from where it starts.

This is (5.10) of Masuyama's thesis transposed: one run serves all times, and the probability
that the truncations lose is added up on the way, for batches too.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from flint import arb, arb_poly

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64
from qderive.numeric.series import terms as series
from qderive.numeric.times.sharing.rivals import Rivals

# The probabilities that the time goes on, that the next step ends it, and that it leaves the top.
Step: TypeAlias = tuple[Any, Any, Any]

_SHORT_BATCH = 6


def steps(rivals: Rivals, start: Array, batches: Array) -> Iterator[Step]:
    """``start`` has a row for each level that is kept, and ``batches`` the rates by batch size."""
    moves = batches / rivals.speed
    moves[0] += np.diag(1 - rivals.outflow / rivals.speed)
    walk = _in_arrays if isinstance(rivals.arithmetic, Float64) else _in_polynomials
    return walk(rivals, start, moves)


def _in_arrays(rivals: Rivals, start: Array, moves: Array) -> Iterator[Step]:
    (levels, size), rows = start.shape, start.ravel()
    others = np.repeat(np.arange(levels), size)
    ending = rivals.rate / rivals.speed / (others + 1)
    falling = (ending * others)[size:]
    while True:
        moved = _after_batches(rivals, rows.reshape(levels, size), moves)
        moved[: len(falling)] += rows[size:] * falling
        yield rows.sum(), rows @ ending, moved[len(rows) :].sum()
        rows = moved[: len(rows)]


def _after_batches(rivals: Rivals, rows: Array, moves: Array) -> Array:
    count = len(rows) + len(moves) - 1
    if len(moves) > _SHORT_BATCH or rivals.size == 1:
        return series.product(rivals.arithmetic, rows[:, None], moves, count).ravel()
    moved = np.zeros((count, rivals.size))
    for batch, matrix in enumerate(moves):
        moved[batch : batch + len(rows)] += rows @ matrix
    return moved.ravel()


def _in_polynomials(rivals: Rivals, start: Array, moves: Array) -> Iterator[Step]:
    """With the level as the power of z, sharing the server is an integral and a derivative."""
    levels, phases, served = len(start), range(rivals.size), rivals.rate / rivals.speed
    rows = [arb_poly(start[:, i].tolist()) for i in phases]
    entering = [[arb_poly(moves[:, i, j].tolist()) for i in phases] for j in phases]
    while True:
        shares = [row.integral().right_shift(1) for row in rows]
        moved = [
            sum((a * b for a, b in zip(rows, column, strict=True)), share.derivative() * served)
            for column, share in zip(entering, shares, strict=True)
        ]
        above = [each.right_shift(levels) for each in moved]
        yield _total(rows), _total(shares) * served, _total(above)
        rows = [each.truncate(levels) for each in moved]


def _total(rows: list[Any]) -> Any:
    return sum((row(arb(1)) for row in rows), arb(0)).mid()
