"""Ramaswami's formula on sparse blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import PrecisionError
from qderive.numeric.chains.elimination import geometric_sum
from qderive.numeric.chains.first_passage.passage import first_passage
from qderive.numeric.chains.mg1 import Stationary
from qderive.numeric.chains.sparse.algebra import (
    Sparse,
    Visits,
    signed_solver,
    sparse_stationary,
)
from qderive.numeric.chains.sparse.equation import SparseEquation, nonzero_columns
from qderive.numeric.masses.core import Masses, Polynomial, require_room
from qderive.numeric.series import recursions

_DENSE_INVERSE = 450  # up to this size one dense product a level beats two triangular solves
_CHUNK = 128  # levels whose rows are held at once, where only their sums are wanted


class SparseLevels(Stationary):
    """The stationary law. It is found in jumps, and a state's time is its jumps over their rate."""

    def __init__(
        self, equation: SparseEquation, boundary: Sequence[Sparse], down: Sparse, method: str
    ) -> None:
        self.arithmetic, self.equation = equation.arithmetic, equation
        self.boundary, self.down, self.method = boundary, down, method

    @lazy
    def iterate(self) -> Array:
        return first_passage(self.equation, self.method)

    @property
    def passage(self) -> Array:
        require_room(self.arithmetic, self.equation.size**2)
        return self.equation.solution(self.iterate)

    @property
    def visits(self) -> Array:
        require_room(self.arithmetic, 4 * self.equation.size**2)
        return np.asarray(
            self.recursion.from_rows(np.eye(self.equation.size)) / self.equation.outflow
        )

    @lazy
    def recursion(self) -> _Recursion:
        return _Recursion(self.equation, self.iterate)

    @lazy
    def _parts(self) -> tuple[Array, Masses]:
        equation, anchors = self.equation, nonzero_columns(self.down)
        landing = self.recursion.times(self.down[:, anchors].toarray() / equation.outflow[:, None])
        returns = np.zeros((self.boundary[0].shape[0], len(anchors)))
        for block in self.boundary[1:]:
            returns += block @ landing
            landing = self.iterate @ landing[equation.columns]
        first = sparse_stationary(
            self.arithmetic, self.boundary[0], anchors, returns, "level 0 of the chain"
        )
        entering = np.array(
            [first @ block for block in self.boundary[1:]] or [np.zeros(equation.size)]
        )
        for index in range(len(entering) - 1, 0, -1):
            entering[index - 1, equation.columns] += entering[index] @ self.iterate
        self.arithmetic.record.used("sparse ramaswami")
        total = 1 + _Rows(entering, self.recursion).total.sum()
        return first[None] / total, _Rows(entering / total, self.recursion)


class _Recursion:
    """Ramaswami's recursion on the folded blocks, none of which is formed."""

    def __init__(self, equation: SparseEquation, iterate: Array) -> None:
        self.equation, self.columns = equation, equation.columns
        self.returns = equation.returns(iterate)
        self.memory = len(self.returns) - 1
        self._revisits = equation.revisits(self.returns[0])

    def times(self, columns: Array) -> Array:
        once = self.equation.within_level.times(columns)
        return np.asarray(once + self._revisits @ once[self.columns])

    def from_rows(self, rows: Array) -> Array:
        rows = rows.copy()
        rows[:, self.columns] += rows @ self._revisits
        return self.equation.within_level.from_rows(rows)

    def rising(self, row: Array) -> Array:
        """The row times each folded block that rises, in order."""
        found = np.array([row @ block for block in self.equation.blocks[2:]])
        found[:, self.columns] += row @ self.returns[1:]
        return found

    @lazy
    def inflow(self) -> Callable[[Array], Array]:
        """The next row from the latest ones, side by side; all are times, not jumps."""
        size, columns, outflow = self.equation.size, self.columns, self.equation.outflow
        returns = (self.returns[:0:-1] * outflow[:, None]).reshape(-1, len(columns))
        if self.equation.common is None:
            weights, rising = None, scipy.sparse.vstack(self.equation.rates[:1:-1], format="csr")
        else:
            weights, rising = (
                self.equation.common[0][::-1].copy(),
                self.equation.common[1] * outflow[:, None],
            )
            if size <= _DENSE_INVERSE:
                visits = self.from_rows(np.eye(size)) / outflow
                onward, back = rising @ visits, visits[columns]
                return lambda past: (
                    weights @ past.reshape(-1, size) @ onward + past @ returns @ back
                )
        transposed = scipy.sparse.csr_array(rising.T)

        def general(past: Array) -> Array:
            row = transposed @ (past[0] if weights is None else weights @ past.reshape(-1, size))
            row[columns] += past[0] @ returns
            return np.asarray(self.from_rows(row[None]) / outflow)

        return general

    @lazy
    def _over_all_levels(self) -> tuple[Visits, Array]:
        equation = self.equation
        visits = Visits(equation.arithmetic, sum(equation.blocks[1:]), equation.down.sum(axis=1))
        back = visits.times(self.returns.sum(axis=0))
        return visits, back @ geometric_sum(equation.arithmetic, back[self.columns])

    def summed(self, row: Array) -> Array:
        """The jumps in all levels together that follow from this inflow."""
        visits, revisits = self._over_all_levels
        row = row.copy()
        row[self.columns] += row @ revisits
        return np.asarray(visits.from_rows(row[None])[0])

    def weighted(self, row: Array, point: Any) -> Array:
        """The same with each level weighted by a power of the point."""
        weights = point ** np.arange(len(self.returns))
        matrix, columns = self.equation.combination(weights), np.tensordot(weights, self.returns, 1)
        return -signed_solver(matrix, columns, self.columns, by_rows=True)(row)


class _Rows(Masses):
    """The rows that follow from an inflow into each level."""

    def __init__(self, source: Array, recursion: _Recursion) -> None:
        equation = recursion.equation
        super().__init__(equation.arithmetic, (1, equation.size), math.inf)
        self.source, self.recursion, self.outflow = source, recursion, equation.outflow

    def _head(self, count: int) -> Array:
        recursion = self.recursion
        start = (recursion.from_rows(self.source) / self.outflow)[:, None]
        return recursions.renew_by_terms(
            self.arithmetic, start, recursion.memory, recursion.inflow, count, self._known
        )

    def _tails(self) -> Masses:
        rising = self.recursion.rising(self.total[0] * self.outflow)
        source = Polynomial(self.arithmetic, self.source[:, None]).tails
        source += Polynomial(self.arithmetic, rising[:, None]).delayed(1).tails
        return _Rows(source.head(int(source.degree) + 1)[:, 0], self.recursion)

    def _moments(self, order: int) -> Array:
        found = Polynomial(self.arithmetic, self.source[:, None]).moments(order)[:, 0].copy()
        for k in range(order + 1):
            found[k] = self.recursion.summed(found[k])
            rising = Polynomial(self.arithmetic, self.recursion.rising(found[k])[:, None])
            found[k + 1 :] += rising.delayed(1).moments(order - k)[1:, 0]
        return np.asarray(found[:, None] / self.outflow)

    def _at(self, point: Any) -> Array:
        row = point ** np.arange(len(self.source)) @ self.source
        return np.asarray(self.recursion.weighted(row, point)[None] / self.outflow)

    def converges(self, point: Any) -> bool:
        try:
            return bool((self.recursion.weighted(np.ones(self.shape[1]), point) > 0).all())
        except PrecisionError:
            return False

    def summed(self) -> Masses:
        return _RowSums(self)


def _common_ratio(later: Array, earlier: Array) -> float | None:
    """The recursion is monotone, so all later ratios lie between the extremes of these."""
    present = earlier > 0
    if later[~present].any() or later[present].min(initial=1) < 1e-290:
        return None if later.any() else 0.0
    ratios = later[present] / earlier[present] if present.any() else np.zeros(1)
    return float(ratios.mean()) if np.ptp(ratios) <= _CHUNK * 2.0**-52 * ratios.max() else None


class _RowSums(Masses):
    """The sums of those rows. Only the latest rows are kept, so memory is not levels x phases."""

    def __init__(self, rows: _Rows) -> None:
        super().__init__(rows.arithmetic, (1, 1), math.inf)
        self.rows = rows
        # More than the recursion remembers, so that it can see when the rows become geometric.
        self._kept = len(rows.source) + rows.recursion.memory + 66

    @lazy
    def _progress(self) -> tuple[Array, Array, float | None]:
        """The sums so far, the latest rows, and their factor a chunk once they are geometric."""
        rows = self.rows.head(self._kept)
        return rows.sum(axis=2, keepdims=True), rows, None

    def _head(self, count: int) -> Array:
        sums, rows, factor = self._progress
        pieces, memory = [sums], self.rows.recursion.memory
        for _ in range(len(sums), count, _CHUNK):
            if factor is None:
                earlier, rows = rows, self._next_chunk(rows)
                latest = rows[-_CHUNK:].sum(axis=2, keepdims=True)
                factor = _common_ratio(rows[-memory:], earlier[-memory:])
            else:
                latest = pieces[-1][-_CHUNK:] * factor
            pieces.append(latest)
        self._progress = np.concatenate(pieces), rows, factor
        return self._progress[0]

    def _next_chunk(self, rows: Array) -> Array:
        recursion, known = self.rows.recursion, rows[-self._kept :]
        count, inflow = len(known) + _CHUNK, recursion.inflow
        return recursions.renew_by_terms(
            self.arithmetic, known[:1] * 0, recursion.memory, inflow, count, known
        )

    def _tails(self) -> Masses:
        return self.rows.tails.summed()

    def _moments(self, order: int) -> Array:
        return np.asarray(self.rows.moments(order).sum(axis=2, keepdims=True))

    def _at(self, point: Any) -> Array:
        return np.asarray(self.rows.at(point).sum(axis=1, keepdims=True))

    def converges(self, point: Any) -> bool:
        return self.rows.converges(point)
