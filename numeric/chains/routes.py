"""Choosing the route for a chain that is given by its blocks, and finding its drift."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array, closed_classes
from qderive.models.queues.chains import Block, dense, is_sparse
from qderive.numeric.arithmetic import Arithmetic, Float64, nonzero
from qderive.numeric.chains.censored_levels import CensoredLevels
from qderive.numeric.chains.elimination import stationary
from qderive.numeric.chains.methods import Methods
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.chains.qbd import QBDLevels
from qderive.numeric.masses.core import Masses, Polynomial, require_room

_SPARSE_PHASES = 48
_SPARSE_SHARE = 0.2


@dataclass(frozen=True)
class Blocks:
    """The blocks of a chain in one arithmetic; in float64 they may be sparse."""

    arithmetic: Arithmetic
    repeating: Sequence[Block]  # the single step first, then the local block
    boundary: Sequence[Block]
    single_step: Block

    @lazy
    def stacked(self) -> Array:
        return self.stack(self.repeating)

    def stack(self, blocks: Sequence[Block]) -> Array:
        require_room(self.arithmetic, 6 * len(blocks) * blocks[0].shape[0] * blocks[0].shape[1])
        return np.array([dense(block) for block in blocks])

    @lazy
    def sparse(self) -> list[Any] | None:
        """The repeating blocks as sparse matrices, if they are sparse and restricted."""
        size = self.repeating[0].shape[0]
        if (
            not isinstance(self.arithmetic, Float64)
            or size < _SPARSE_PHASES
            or len(self.repeating) < 3
        ):
            return None
        if 4 * np.count_nonzero(self.repeating[0].sum(axis=0)) > size:
            return None
        entries = sum(b.nnz if is_sparse(b) else np.count_nonzero(b) for b in self.repeating)
        return (
            as_sparse(self.repeating)
            if entries < _SPARSE_SHARE * len(self.repeating) * size**2
            else None
        )

    @lazy
    def drifts(self) -> tuple[Array, Array]:
        """For each phase, the levels crossed by single steps and by the others."""
        single, _, *longer = self.repeating
        rates = single.sum(axis=1)
        lengths = [block.sum(axis=1) * k for k, block in enumerate(longer, 1)]
        return rates, reduce(np.add, lengths) if lengths else rates * 0

    def flows(self) -> list[tuple[Any, Any]]:
        """The same on average, for each closed class of phases."""
        single, others = self.drifts
        return [
            ((weights * single).sum(), (weights * others).sum())
            for weights in self._class_weights()
        ]

    def _class_weights(self) -> list[Array]:
        if self.sparse is not None:
            from qderive.numeric.chains.sparse.algebra import class_weights, without_diagonal

            anchors = np.flatnonzero(self.sparse[0].sum(axis=0))
            return class_weights(self.arithmetic, without_diagonal(sum(self.sparse)), anchors)
        return dense_class_weights(self.arithmetic, self.stacked.sum(axis=0))

    def levels(self, methods: Methods) -> Any:
        """The stationary law of the M/G/1-type chain with these blocks."""
        if methods.levels in ("auto", "recursion") and self.sparse is not None:
            from qderive.numeric.chains.sparse.equation import SparseEquation
            from qderive.numeric.chains.sparse.levels import SparseLevels

            *boundary, down = as_sparse([*self.boundary, self.single_step])
            return SparseLevels(
                SparseEquation(self.arithmetic, self.sparse), boundary, down, methods.passage
            )
        local, down = dense(self.boundary[0]), dense(self.single_step)
        is_qbd = (len(self.repeating), len(self.boundary)) == (3, 2)
        if is_qbd and methods.passage == methods.levels == "auto":
            require_room(self.arithmetic, 18 * math.prod(self.repeating[0].shape))
            blocks = [dense(block) for block in self.repeating]
            return QBDLevels(self.arithmetic, blocks, [down, local, dense(self.boundary[1])])
        up = self.stack(self.boundary[1:] or [down.T * 0])
        boundary_rows = Boundary(local, Polynomial(self.arithmetic, up), down)
        return dense_levels(Polynomial(self.arithmetic, self.stacked), boundary_rows, methods)


def dense_levels(blocks: Masses, boundary: Boundary, methods: Methods) -> Levels:
    kind = CensoredLevels if methods.levels in ("censored", "block-sylvester") else Levels
    return kind(blocks, boundary, methods)


def dense_class_weights(arithmetic: Arithmetic, moves: Array) -> list[Array]:
    found = []
    for states in closed_classes(nonzero(moves)):
        weights = arithmetic.zeros(len(moves))
        weights[states] = stationary(arithmetic, moves[np.ix_(states, states)])
        found.append(weights)
    return found


def as_sparse(blocks: Sequence[Block]) -> list[Any]:
    from scipy.sparse import csr_array

    return [csr_array(block) for block in blocks]


def rates_of(arithmetic: Arithmetic, block: Block, is_local: bool = False) -> Block:
    """A model's block in an arithmetic, without the diagonal if it is a local one."""
    if is_sparse(block) and isinstance(arithmetic, Float64):
        from qderive.numeric.chains.sparse.algebra import without_diagonal

        return without_diagonal(block) if is_local else block
    require_room(arithmetic, 4 * block.shape[0] * block.shape[1])
    matrix = arithmetic.array(dense(block))
    if is_local:
        matrix = matrix.copy()
        matrix.flat[:: len(matrix) + 1] = arithmetic.zeros(1)
    return matrix
