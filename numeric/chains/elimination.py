"""Gaussian elimination without subtraction, after Grassmann, Taksar and Heyman.

A chain is given by its moves between different states, as rates or probabilities. The diagonal
is never read: it is whatever balances the row. So every entry of a result is accurate
relative to its own size.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack

from qderive.models.errors import ModelError
from qderive.models.matrices import Array, closed_classes, require_one_closed_class
from qderive.numeric.arithmetic import Arithmetic, Float64, PrecisionError, as_floats, nonzero

_SAFE_JUMPS = 64  # LAPACK loses about one rounding error for each jump before the exit
_LONGEST_MIXING = 1 << 22


class TrappedError(ModelError):
    """Some states never reach an exit."""


def fundamental(arithmetic: Arithmetic, moves: Array, exits: Array) -> Array:
    """The expected time in each state before an exit is taken, from each state."""
    size = len(moves)
    if size == 1:
        if exits[0] == 0:
            raise TrappedError("some phases of the chain never lead down to the level below")
        return np.asarray(arithmetic.settled(1 / exits[:, None]))
    if isinstance(arithmetic, Float64) and (quick := _by_lapack(moves, exits)) is not None:
        return quick
    half, multiply = size // 2, arithmetic.matmul
    across, back = moves[:half, half:], moves[half:, :half]
    first = fundamental(arithmetic, moves[:half, :half], exits[:half] + across.sum(axis=1))
    entering, leaving = multiply(first, across), multiply(back, first)
    second = fundamental(
        arithmetic,
        moves[half:, half:] + multiply(back, entering),
        exits[half:] + multiply(leaving, exits[:half, None])[:, 0],
    )
    lower = multiply(second, leaving)
    upper = [first + multiply(entering, lower), multiply(entering, second)]
    return np.concatenate([np.hstack(upper), np.hstack([lower, second])])


def _by_lapack(moves: Array, exits: Array) -> Array | None:
    """The same by LU, where only the pivots subtract; None if they could have lost digits."""
    matrix = -moves
    np.fill_diagonal(matrix, 0.0)
    outflow = exits - matrix.sum(axis=1)
    np.fill_diagonal(matrix, outflow)
    factors, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
    if singular or (pivots != np.arange(len(pivots))).any():
        return None
    inverse: Array = lapack.dgetri(factors, pivots, lwork=64 * len(pivots), overwrite_lu=True)[0].T
    jumps = inverse @ outflow
    return inverse if jumps.min() > 0 and jumps.max() < _SAFE_JUMPS else None


def stationary(arithmetic: Arithmetic, moves: Array, name: str = "the chain") -> Array:
    """The stationary vector of a finite chain, which may have transient states."""
    if len(moves) == 1:
        return arithmetic.ones(1)
    links = nonzero(moves)
    require_one_closed_class(links, name)
    states = closed_classes(links)[0]
    # Weights relative to a state that is often entered do not overflow.
    anchor = states[np.argmax(as_floats(moves[np.ix_(states, states)].sum(axis=0)))]
    others = states[states != anchor]
    weights = arithmetic.zeros(len(moves))
    weights[anchor] += 1
    if others.size:
        visits = fundamental(arithmetic, moves[np.ix_(others, others)], moves[others, anchor])
        weights[others] = arithmetic.matmul(moves[[anchor]][:, others], visits)[0]
    return np.asarray(weights / weights.sum())


def geometric_sum(arithmetic: Arithmetic, matrix: Array) -> Array:
    """``I + H + H**2 + ...`` for a nonnegative H of spectral radius below 1."""
    size = len(matrix)
    scale = arithmetic.solve(arithmetic.eye(size) - matrix, arithmetic.ones(size, 1))[:, 0]
    if not (scale > 0).all():
        raise PrecisionError("the load is too close to 1 for this precision")
    # Scaled by its own row sums the matrix is substochastic, with known exits.
    inverse = fundamental(arithmetic, matrix * scale / scale[:, None], 1 / scale)
    arithmetic.record.conditioned(as_floats(inverse.sum(axis=1)).max())
    return np.asarray(inverse * scale[:, None] / scale)


def is_contraction(arithmetic: Arithmetic, matrix: Array) -> bool:
    """Whether a nonnegative matrix has a spectral radius below 1."""
    size = len(matrix)
    try:
        sums = arithmetic.solve(arithmetic.eye(size) - matrix, arithmetic.ones(size, 1))
    except PrecisionError:
        return False
    return bool((sums > 0).all())


def mixing_time(arithmetic: Arithmetic, matrix: Array) -> float:
    """A power at which the rows of a stochastic matrix agree in every entry, or inf."""
    power, steps = as_floats(matrix), 1
    while len(power) > 1 and steps < _LONGEST_MIXING:
        lowest = power.min(axis=0)
        if (spread := 1 - lowest.sum()) < 0.1:  # it shrinks at least as fast as its powers
            rarest = math.log2(max(lowest[lowest > 0].min(), 1e-300))
            return steps * math.ceil(
                (arithmetic.bits + 4 - rarest) / -math.log2(max(spread, 1e-12))
            )
        power, steps = power @ power, 2 * steps
    return 0 if len(power) == 1 else math.inf
