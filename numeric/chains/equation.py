"""The equation ``G = A[0] + A[1] G + A[2] G**2 + ...`` and the steps that solve it.

Only the columns in which the down block has entries can be nonzero in G, so an iterate
holds just those: it is m x r. The rows of those phases form the r x r matrix G_+.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, PrecisionError, as_floats, nonzero
from qderive.numeric.chains.elimination import TrappedError, fundamental

Correction: TypeAlias = Callable[[Array], Array]


class Equation:
    """The equation of dense blocks, of rates or probabilities; ``blocks[0]`` goes down."""

    def __init__(self, arithmetic: Arithmetic, blocks: Array) -> None:
        self.arithmetic = arithmetic
        self.blocks = jump_chain(arithmetic, blocks)
        self.size: int = blocks.shape[1]
        self.columns = np.flatnonzero(nonzero(blocks[0]).any(axis=0))
        self.down = self.blocks[0][:, self.columns]

    @property
    def newton_cost(self) -> float:
        """The cost of a Newton step, in steps of the functional iteration."""
        rank, count = len(self.columns), len(self.blocks)
        return 3 + 6 * rank * self.size / (count * rank + 2 * self.size)

    def full(self, iterate: Array) -> Array:
        matrix = self.arithmetic.zeros(self.size, self.size)
        matrix[:, self.columns] = iterate
        return matrix

    def folded(self, iterate: Array) -> Array:
        """``A[i] + A[i + 1] G + ...`` for i = 1, 2, ..."""
        folded, multiply = self.blocks[1:].copy(), self.arithmetic.matmul
        columns: Any = self.columns if len(self.columns) < self.size else slice(None)
        for index in range(len(folded) - 1, 0, -1):
            folded[index - 1][:, columns] += multiply(folded[index], iterate)
        return folded

    def step(self, iterate: Array, leak: float = 0) -> Array:
        """The U-based iteration. With a ``leak`` the iterate need not be stochastic."""
        exits = self.down.sum(axis=1) + leak
        visits = fundamental(self.arithmetic, self.folded(iterate)[0], exits)
        return self.arithmetic.matmul(visits, self.down)

    def residual(self, iterate: Array) -> Array:
        returns = self.arithmetic.matmul(self.folded(iterate)[0], iterate)
        return np.asarray(self.down + returns - iterate)

    def linearized(self, iterate: Array) -> Correction:
        """Newton's correction as a function of the residual, in float64."""
        folded = as_floats(self.folded(iterate))
        folded[0] -= np.eye(self.size)
        side_by_side = np.hstack(list(folded))

        def column_solver(weights: Array) -> Correction:
            matrix = (weights @ folded.reshape(len(folded), -1)).reshape(self.size, self.size)
            return lu_solver(matrix)

        return schur_solver(
            deflated(as_floats(iterate[self.columns])),
            len(folded),
            column_solver,
            lambda stacked: side_by_side @ stacked.ravel(),
        )


def jump_chain(arithmetic: Arithmetic, blocks: Array) -> Array:
    """The blocks of the chain observed at its jumps, which has the same G."""
    blocks = blocks.copy()
    np.fill_diagonal(blocks[1], arithmetic.number(0))
    outflow = blocks.sum(axis=(0, 2))
    if not nonzero(outflow).all():
        raise TrappedError("a phase of the chain is never left")
    return np.asarray(blocks / outflow[:, None])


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
