"""Gaussian elimination without subtraction, after Grassmann, Taksar and Heyman.

A chain is given by its moves between different states, as rates or probabilities. The diagonal
is never read: it is whatever balances the row. So every entry of a result is accurate
relative to its own size.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from qderive.models.errors import ModelError
from qderive.models.matrices import Array, require_one_closed_class
from qderive.numeric.arithmetic import Arithmetic, Float64, PrecisionError, as_floats, nonzero

_SAFE_JUMPS = 64  # LAPACK loses about one rounding error for each jump before the exit
_LONGEST_MIXING = 1 << 22


class TrappedError(ModelError):
    """Some states never reach an exit."""


def product_of(arithmetic: Arithmetic) -> Callable[[Array, Array], Array]:
    """``arithmetic.matmul``, in float64 with a third of its overhead on small matrices."""
    return np.ndarray.dot if isinstance(arithmetic, Float64) else arithmetic.matmul


def fundamental(arithmetic: Arithmetic, moves: Array, exits: Array) -> Array:
    """The expected time in each state before an exit is taken, from each state."""
    size = len(moves)
    if size == 1:
        if exits[0] == 0:
            raise TrappedError("some phases of the chain never lead down to the level below")
        return np.asarray(arithmetic.settled(1 / exits[:, None]))
    if isinstance(arithmetic, Float64):
        quick = _of_two_states(moves, exits) if size == 2 else _by_lapack(moves, exits)
        if quick is not None:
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


def _of_two_states(moves: Array, exits: Array) -> Array | None:
    """The same by Cramer's rule, which need not subtract here; None if it leaves the range."""
    ((_, across), (back, _)), (first, second) = moves.tolist(), exits.tolist()
    determinant = first * (second + back) + second * across
    if not 1e-200 < determinant < 1e200:
        return None
    return np.asarray(np.array([[second + back, across], [back, first + across]]) / determinant)


def _by_lapack(moves: Array, exits: Array) -> Array | None:
    """The same by LU, where only the pivots subtract; None if they could have lost digits."""
    size = len(moves)
    matrix = np.negative(moves, order="C")
    diagonal, (ones, unpermuted) = matrix.ravel()[:: size + 1], _constants(size)
    diagonal.fill(0.0)
    outflow = diagonal[:] = exits - matrix.dot(ones)
    factors, pivots, singular = lapack.dgetrf(matrix.T, True)  # in place; keywords are slow
    if singular or pivots.tolist() != unpermuted:
        return None
    inverse: Array = lapack.dgetri(factors, pivots, 64 * size, True)[0].T
    for jumps in inverse.dot(outflow).tolist():
        if not 0 < jumps < _SAFE_JUMPS:
            return None
    return inverse


@lru_cache(64)
def _constants(size: int) -> tuple[Array, list[int]]:
    return np.ones(size), list(range(size))


def stationary(arithmetic: Arithmetic, moves: Array, name: str = "the chain") -> Array:
    """The stationary vector of a finite chain, which may have transient states."""
    if len(moves) == 1:
        return arithmetic.ones(1)
    links = nonzero(moves)
    is_full = np.count_nonzero(links) == links.size
    if not is_full and len(states := require_one_closed_class(links, name)) < len(moves):
        weights = arithmetic.zeros(len(moves))
        weights[states] = stationary(arithmetic, moves[np.ix_(states, states)])
        return weights
    # The times until a return to the anchor. If it is often entered, they do not overflow.
    anchor = as_floats(moves.sum(axis=0)).argmax()
    others = moves.copy()
    others[:, anchor] = arithmetic.zeros(1)
    exits = moves[:, anchor].copy()
    exits[anchor] = sum(others[anchor].tolist())  # any rate gives the same proportions
    weights = fundamental(arithmetic, others, exits)[anchor]
    return np.asarray(weights / weights.sum())


def geometric_sum(arithmetic: Arithmetic, matrix: Array) -> Array:
    """``I + H + H**2 + ...`` for a nonnegative H of spectral radius below 1."""
    scale = _summed_powers(arithmetic, matrix)
    if scale is None:
        raise PrecisionError("the load is too close to 1 for this precision")
    # Scaled by its own row sums the matrix is substochastic, with known exits.
    ratios = scale / scale.T
    inverse = fundamental(arithmetic, matrix / ratios, 1 / scale[:, 0])
    arithmetic.record.conditioned(as_floats(inverse.sum(axis=1)).max())
    return np.asarray(inverse * ratios)


def is_contraction(arithmetic: Arithmetic, matrix: Array) -> bool:
    """Whether a nonnegative matrix has a spectral radius below 1."""
    return _summed_powers(arithmetic, matrix) is not None


def _summed_powers(arithmetic: Arithmetic, matrix: Array) -> Array | None:
    """The column ``(I - H)**-1 1``, if it exists and is positive."""
    size = len(matrix)
    if isinstance(arithmetic, Float64) and matrix.dtype == float:
        system = np.negative(matrix, order="C")
        system.ravel()[:: size + 1] += 1.0
        *_, sums, singular = lapack.dgesv(system, _constants(size)[0][:, None])
        return sums if not singular and sums.min() > 0 else None
    try:
        sums = arithmetic.solve(arithmetic.eye(size) - matrix, arithmetic.ones(size, 1))
    except PrecisionError:
        return None
    return sums if (sums > 0).all() else None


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
