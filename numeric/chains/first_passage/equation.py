"""The equation ``G = A[0] + A[1] G + A[2] G**2 + ...`` and the steps that solve it.

Only the columns in which the down block has entries can be nonzero in G, so an iterate
holds just those: it is m x r. The rows of those phases form the r x r matrix G_+.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, PrecisionError, as_floats, nonzero
from qderive.numeric.chains.elimination import TrappedError, fundamental
from qderive.numeric.series.recursions import renew_by_doubling, suits_doubling

Correction: TypeAlias = Callable[[Array], Array]

_NUDGE = 1e-7


class Iteration(ABC):
    """What the solvers of ``passage`` need of an equation."""

    arithmetic: Arithmetic
    size: int
    columns: Array
    down: Array  # those columns of the block of the single step
    newton_cost: float  # of a Newton step, in steps of the functional iteration
    is_stochastic = True

    @abstractmethod
    def step(self, iterate: Array, leak: float = 0) -> Array:
        """The U-based iteration. With a ``leak`` the iterate may be far from the solution."""

    @abstractmethod
    def residual(self, iterate: Array) -> Array: ...

    @abstractmethod
    def linearized(self, iterate: Array) -> Correction:
        """Newton's correction as a function of the residual, in float64."""

    @abstractmethod
    def dense(self) -> Equation: ...

    def normalized(self, iterate: Array) -> Array:
        if not self.is_stochastic:
            return iterate
        totals = iterate.sum(axis=1)
        return np.asarray(iterate / np.where(nonzero(totals), totals, totals + 1)[:, None])

    def solution(self, iterate: Array) -> Array:
        """The whole matrix, in the terms of the blocks as they were given."""
        matrix = self.arithmetic.zeros(self.size, self.size)
        matrix[:, self.columns] = iterate
        return matrix


class Equation(Iteration):
    """The equation of dense blocks, of rates or probabilities; ``blocks[0]`` goes down."""

    def __init__(self, arithmetic: Arithmetic, blocks: Array) -> None:
        self.arithmetic, self.size = arithmetic, blocks.shape[1]
        jumps, self.outflow = jump_chain(arithmetic, blocks)
        self.blocks = self.oriented(jumps)
        self.columns = np.flatnonzero(nonzero(self.blocks[0]).any(axis=0))
        self.down = self.blocks[0][:, self.columns]
        rank = len(self.columns)
        self.newton_cost = 3 + 6 * rank * self.size / (len(blocks) * rank + 2 * self.size)

    @staticmethod
    def oriented(blocks: Array) -> Array:
        """From the chain's blocks to the equation's, and back."""
        return blocks

    def dense(self) -> Equation:
        return self

    def folded(self, iterate: Array) -> Array:
        """``A[i] + A[i + 1] G + ...`` for i = 1, 2, ..."""
        if suits_doubling(self.arithmetic, len(self.blocks), self.size**3):
            return renew_by_doubling(self.blocks[:0:-1], Iteration.solution(self, iterate))[::-1]
        folded, times = self.blocks[1:].copy(), self.arithmetic.multiplier(iterate)
        columns: Any = self.columns if len(self.columns) < self.size else slice(None)
        for index in range(len(folded) - 1, 0, -1):
            folded[index - 1][:, columns] += times(folded[index])
        return folded

    def step(self, iterate: Array, leak: float = 0) -> Array:
        exits = self.down.sum(axis=1) + leak
        visits = fundamental(self.arithmetic, self.folded(iterate)[0], exits)
        return self.arithmetic.matmul(visits, self.down)

    def residual(self, iterate: Array) -> Array:
        returns = self.arithmetic.matmul(self.folded(iterate)[0], iterate)
        return np.asarray(self.down + returns - iterate)

    def linearized(self, iterate: Array) -> Correction:
        folded = as_floats(self.folded(iterate))
        folded[0] -= np.eye(self.size)
        top = as_floats(iterate[self.columns])
        return dense_solver(folded, deflated(top) if self.is_stochastic else top)


class RateEquation(Equation):
    """``R = A[0] + R A[1] + R**2 A[2] + ...``, where ``A[0]`` goes up. Transposed, it is G's."""

    is_stochastic = False

    @staticmethod
    def oriented(blocks: Array) -> Array:
        return np.ascontiguousarray(blocks.swapaxes(-1, -2))

    def step(self, iterate: Array, leak: float = 0) -> Array:
        folded = self.folded(iterate)
        falls = folded[1:].sum(axis=(0, 1)) + leak
        visits = fundamental(self.arithmetic, folded[0].T, falls)
        return self.arithmetic.matmul(visits.T, self.down)

    def sensitivity(self, iterate: Array) -> float:
        """By what factor an error in the solution can exceed the step that it causes.

        R has no known row sums to hold it, so in a stiff chain a wrong R can be nearly a fixed
        point. Newton's system gives the direction of such an error, and a step shows how much of
        it stays. Entries that the signs of that system would blur are left out.
        """
        visible = iterate > 1e-12 * iterate.max()
        shares = abs(self.linearized(iterate)(self.down)[visible]) / iterate[visible]
        moved = iterate.copy()
        moved[visible] *= 1 + _NUDGE * shares / shares.max()
        staying = abs(self.step(moved)[visible] / iterate[visible] - 1).max() / _NUDGE
        return float(max(1, min(shares.max(), 1 / max(1 - staying, 1e-16))))

    def solution(self, iterate: Array) -> Array:
        return np.asarray(super().solution(iterate).T * self.outflow[:, None] / self.outflow)


def dense_solver(blocks: Array, matrix: Array) -> Correction:
    """Solves ``sum of blocks[i] X matrix**i = -R`` for X."""
    flat, side_by_side = blocks.reshape(len(blocks), -1), np.hstack(list(blocks))
    return schur_solver(
        matrix,
        len(blocks),
        lambda weights: lu_solver((weights @ flat).reshape(blocks.shape[1:])),
        lambda stacked: side_by_side @ stacked.ravel(),
    )


def jump_chain(arithmetic: Arithmetic, blocks: Array) -> tuple[Array, Array]:
    """The blocks of the chain observed at its jumps, which has the same G, and the jump rates."""
    blocks = blocks.copy()
    np.fill_diagonal(blocks[1], arithmetic.number(0))
    outflow = blocks.sum(axis=(0, 2))
    if not nonzero(outflow).all():
        raise TrappedError("a phase of the chain is never left")
    return blocks / outflow[:, None], outflow


def deflated(matrix: Array) -> Array:
    """A stochastic matrix with its eigenvalue 1 moved to 0.

    A correction has zero row sums, so it cannot tell the two apart; and without that
    eigenvalue Newton's system stays well-conditioned as the load nears 1.
    """
    return np.asarray(matrix - matrix.mean(axis=0))


def lu_solver(matrix: Array) -> Correction:
    factorize, substitute = scipy.linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, singular = factorize(matrix)
    if singular:
        raise PrecisionError("Newton's system for G is singular")
    return lambda right: substitute(factors, pivots, right)[0]


def schur_solver(
    matrix: Array,
    count: int,
    column_solver: Callable[[Array], Correction],
    apply_blocks: Callable[[Array], Array],
) -> Correction:
    """Solves ``sum of B[i] X matrix**i = -R`` for i below ``count``, a column at a time.

    This is (8)-(10) of Perez and Van Houdt; the complex Schur form needs no 2 x 2 step.
    ``column_solver(w)`` inverts the sum of ``w[i] B[i]``, and ``apply_blocks(v)`` is the sum
    of ``B[i] v[i]``.
    """
    triangle, basis = scipy.linalg.schur(matrix, check_finite=False)
    if np.diagonal(triangle, -1).any():
        triangle, basis = scipy.linalg.rsf2csf(triangle, basis, check_finite=False)
    powers = np.empty((count, *triangle.shape), dtype=triangle.dtype)
    powers[0] = np.eye(len(triangle))
    for index in range(1, count):
        powers[index] = powers[index - 1] @ triangle
    solvers = [column_solver(powers[:, k, k]) for k in range(len(triangle))]

    def solve(residual: Array) -> Array:
        columns = (-residual @ basis).T.copy()
        for k, solver in enumerate(solvers):
            columns[k] = solver(columns[k] - apply_blocks(powers[:, :k, k] @ columns[:k]))
        return np.asarray((columns.T @ basis.conj().T).real)

    return solve
