"""Sparse matrices plus a few dense columns, in float64."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from qderive.models.matrices import Array, closed_classes
from qderive.numeric.arithmetic import Arithmetic, PrecisionError
from qderive.numeric.chains.elimination import TrappedError, fundamental, stationary
from qderive.numeric.chains.first_passage.equation import Correction
from qderive.numeric.masses.core import require_room

Sparse: TypeAlias = Any

_SAFE_JUMPS = 1e4
_NO_SUPERNODES = {"relax": 1, "panel_size": 1}  # on blocks this sparse they only cost time
_DENSE_RESCUE = 3000  # up to this size an ill-conditioned system is solved without subtraction


def without_diagonal(matrix: Sparse) -> Sparse:
    entries = matrix.tocoo()
    kept = entries.row != entries.col
    return scipy.sparse.csr_array(
        (entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape
    )


def rows_divided(matrix: Sparse, divisors: Array) -> Sparse:
    result = scipy.sparse.csr_array(matrix, copy=True)
    result.data = result.data / np.repeat(divisors, np.diff(result.indptr))
    return result


class Visits:
    """``elimination.fundamental`` as an operator. Without pivoting only the pivots subtract."""

    def __init__(self, arithmetic: Arithmetic, moves: Sparse, exits: Array) -> None:
        moves = without_diagonal(moves)
        outflow = moves.sum(axis=1) + exits
        self._factors, jumps = _factored(scipy.sparse.diags_array(outflow) - moves, outflow)
        if jumps > _SAFE_JUMPS and len(exits) <= _DENSE_RESCUE:
            self._dense: Array | None = fundamental(arithmetic, moves.toarray(), exits)
        elif jumps == np.inf:
            raise TrappedError("some phases of the chain never lead down to the level below")
        else:
            self._dense = None
            arithmetic.record.conditioned(jumps)

    def times(self, columns: Array) -> Array:
        return np.asarray(
            self._factors.solve(columns) if self._dense is None else self._dense @ columns
        )

    def from_rows(self, rows: Array) -> Array:
        if self._dense is None:
            return np.asarray(self._factors.solve(np.ascontiguousarray(rows.T), "T").T)
        return np.asarray(rows @ self._dense)


def _factored(matrix: Sparse, outflow: Array) -> tuple[Any, float]:
    """The LU factors, and the most jumps expected before an exit."""
    try:
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    except RuntimeError:
        return None, np.inf
    jumps = factors.solve(outflow)
    is_sound = (factors.perm_r == factors.perm_c).all() and jumps.min() > 0
    return factors, float(jumps.max()) if is_sound else np.inf


def signed_solver(
    matrix: Sparse, dense_columns: Array, columns: Array, by_rows: bool = False
) -> Correction:
    """Solves with a sparse matrix that has ``dense_columns`` added in ``columns`` (Woodbury)."""
    try:
        factors = splu(matrix.tocsc(), **_NO_SUPERNODES)
    except RuntimeError:
        raise PrecisionError("a sparse linear system is singular in float64") from None
    spread = factors.solve(dense_columns.astype(matrix.dtype))
    try:
        small = np.linalg.inv(np.eye(len(columns)) + spread[columns])
    except np.linalg.LinAlgError:
        raise PrecisionError("a sparse linear system is singular in float64") from None

    def solve(side: Array) -> Array:
        if by_rows:
            side = side.astype(matrix.dtype)
            side[columns] -= side @ spread @ small
            return np.asarray(factors.solve(side, "T"))
        plain = factors.solve(side.astype(matrix.dtype))
        return np.asarray(plain - spread @ (small @ plain[columns]))

    return solve


def sparse_stationary(
    arithmetic: Arithmetic, moves: Sparse, anchors: Array, extra: Array, name: str
) -> Array:
    """The stationary vector of ``moves``, with ``extra`` added in the columns ``anchors``."""
    others = np.setdiff1d(np.arange(moves.shape[0]), anchors)
    into_anchors = moves[:, anchors].toarray() + extra
    if not others.size:
        return stationary(arithmetic, into_anchors, name)
    try:
        visits = Visits(arithmetic, moves[others][:, others], into_anchors[others].sum(axis=1))
    except TrappedError:  # a closed class misses the anchors
        require_room(arithmetic, 8 * moves.shape[0] ** 2)
        whole = moves.toarray()
        whole[:, anchors] += extra
        return stationary(arithmetic, whole, name)
    detours, weights = (
        visits.from_rows(moves[anchors][:, others].toarray()),
        np.zeros(moves.shape[0]),
    )
    weights[anchors] = stationary(
        arithmetic, into_anchors[anchors] + detours @ into_anchors[others], name
    )
    weights[others] = weights[anchors] @ detours
    return np.asarray(weights / weights.sum())


def class_weights(arithmetic: Arithmetic, moves: Sparse, anchors: Array) -> list[Array]:
    """The stationary vector of each closed class, anchored in states that are often entered."""
    found = []
    for states in closed_classes(moves):
        own = (
            np.flatnonzero(np.isin(states, anchors))
            if np.isin(states, anchors).any()
            else np.arange(1)
        )
        part, weights = moves[states][:, states], np.zeros(moves.shape[0])
        weights[states] = sparse_stationary(
            arithmetic, part, own, np.zeros((len(states), len(own))), "the phases"
        )
        found.append(weights)
    return found
