"""The equation for G on sparse blocks."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.chains.elimination import TrappedError, fundamental
from qderive.numeric.chains.first_passage.equation import (
    Correction,
    Equation,
    Iteration,
    deflated,
    schur_solver,
)
from qderive.numeric.chains.sparse.algebra import (
    Sparse,
    Visits,
    rows_divided,
    signed_solver,
    without_diagonal,
)
from qderive.numeric.masses.core import require_room
from qderive.numeric.series.common import common_factor


def nonzero_columns(block: Sparse) -> Array:
    return np.asarray(np.unique(block.tocoo().col))


class SparseEquation(Iteration):
    newton_cost = 20.0

    def __init__(self, arithmetic: Arithmetic, blocks: Sequence[Sparse]) -> None:
        blocks = [blocks[0], without_diagonal(blocks[1]), *blocks[2:]]
        self.arithmetic, self.size = arithmetic, blocks[0].shape[0]
        self.outflow = np.sum([block.sum(axis=1) for block in blocks], axis=0)
        if not self.outflow.all():
            raise TrappedError("a phase of the chain is never left")
        self.blocks = [rows_divided(block, self.outflow) for block in blocks]
        self.rates = blocks
        self.columns = nonzero_columns(blocks[0])
        self.down = self.blocks[0][:, self.columns].toarray()
        self._rising = scipy.sparse.vstack(self.blocks[2:], format="csr")
        leaving = self.down.sum(axis=1) + self._rising.sum(axis=1).reshape(-1, self.size).sum(
            axis=0
        )
        self.within_level = Visits(arithmetic, self.blocks[1], leaving)
        self._straight_down = self.within_level.times(self.down)

    def dense(self) -> Equation:
        require_room(self.arithmetic, 16 * len(self.blocks) * self.size**2)
        return Equation(self.arithmetic, np.array([block.toarray() for block in self.blocks]))

    def returns(self, iterate: Array) -> Array:
        """The dense columns of the folded blocks 1, 2, ...; those of the last are 0."""
        found = np.zeros((len(self.blocks) - 1, *iterate.shape))
        found[:-1] = (self._rising @ iterate).reshape(-1, *iterate.shape)
        for index in range(len(found) - 2, 0, -1):
            found[index - 1] += found[index] @ iterate[self.columns]
        return found

    def revisits(self, returns: Array, leak: float = 0) -> Array:
        """Y with ``visits to a level = (I + Y S) within_level``, where S picks the columns."""
        back = self.within_level.times(returns)
        exits = self._straight_down[self.columns].sum(axis=1) + leak
        return np.asarray(back @ fundamental(self.arithmetic, back[self.columns], exits))

    def step(self, iterate: Array, leak: float = 0) -> Array:
        again = self.revisits(self.returns(iterate)[0], leak)
        return np.asarray(self._straight_down + again @ self._straight_down[self.columns])

    def residual(self, iterate: Array) -> Array:
        back = self.returns(iterate)[0] @ iterate[self.columns]
        return np.asarray(self.down + self.blocks[1] @ iterate + back - iterate)

    @lazy
    def _pattern(self) -> tuple[Sparse, Array]:
        """The union of the blocks' patterns with the diagonal, and each block's entries in it."""
        parts = [self.blocks[1] - scipy.sparse.eye_array(self.size), *self.blocks[2:]]
        union = scipy.sparse.csc_array(sum(abs(part) for part in parts))
        union.sort_indices()  # splu would sort in place the indices that all combinations share
        places = union.tocoo()
        return union, np.array([part[places.row, places.col] for part in parts])

    def combination(self, weights: Array) -> Sparse:
        """The sum of ``weights[i] A[i + 1]``, less ``weights[0] I``."""
        union, entries = self._pattern
        matrix = copy.copy(union)  # the constructor would check the pattern again
        matrix.data = weights @ entries
        return matrix

    @lazy
    def _side_by_side(self) -> Sparse:
        return scipy.sparse.hstack(self.blocks[1:], format="csr")

    def linearized(self, iterate: Array) -> Correction:
        returns = self.returns(iterate)
        by_weights = np.moveaxis(returns, 0, 2).copy()

        def column_solver(weights: Array) -> Correction:
            return signed_solver(self.combination(weights), by_weights @ weights, self.columns)

        def apply_blocks(stacked: Array) -> Array:
            low_rank = np.einsum("imr,ir->m", returns, stacked[:, self.columns])
            return np.asarray(self._side_by_side @ stacked.ravel() + low_rank - stacked[0])

        top = iterate[self.columns]
        return schur_solver(
            deflated(top) if self.is_stochastic else top, len(returns), column_solver, apply_blocks
        )

    @lazy
    def common(self) -> tuple[Array, Sparse] | None:
        """Weights and a matrix whose multiples are the rising blocks, if there are such."""
        entries = self._pattern[1][1:]
        factors = common_factor(entries[:, None], 16 * self.arithmetic.eps)
        return (
            None if factors is None else (factors[0], scipy.sparse.csr_array(sum(self.blocks[2:])))
        )
