"""The vector PGF of the counts, evaluated on power series instead of at points.

The arrivals during m ticks of service have the PGF ``P(z)**m``, with ``P(z) = I + K(z) / speed``
and K the exponent of Masuyama's (3.10). The queue length is a sum of ``source[m] P(z)**m``.
By Horner's rule in m, a cell n of its table needs only the cells below n, so the table is built
one layer ``|n| = d`` at a time, for all m at once. Nothing is subtracted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic, nonzero
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.fifo.workload import Workload
from qderive.numeric.masses.core import require_room
from qderive.numeric.progress import watched
from qderive.numeric.series import terms as series

_SCAN_WIDTH = 32


@dataclass(frozen=True)
class Axis:
    """One count: the cells wanted, the rates of moves that raise it by 1, 2, ..., and the
    sources in its first cells, as ``[cell, m, phase]``.
    """

    size: int
    moves: Array
    sources: Array


class Step:
    """One tick of service within a cell, where ``staying`` holds the moves that count nothing."""

    def __init__(self, workload: Workload, staying: Array, leaving: Array | None) -> None:
        """``leaving`` is the rate of all other moves; None if ``staying`` has signs."""
        arithmetic, on, speed = workload.arithmetic, workload.on, workload.speed
        self.arithmetic, self.on, self.speed = arithmetic, on, speed
        self.entry = arithmetic.eye(workload.size)[:, :on]  # from any phase to the next working one
        if on < workload.size:
            if leaving is None:
                identity = arithmetic.eye(workload.size - on)
                self.pause = arithmetic.solve(
                    identity * workload.outflow[on:] - staying[on:, on:], identity
                )
            else:
                self.pause = fundamental(
                    arithmetic, staying[on:, on:], leaving[on:] + staying[on:, :on].sum(axis=1)
                )
            self.entry = np.concatenate(
                [self.entry[:on], arithmetic.matmul(self.pause, staying[on:, :on])]
            )
            self.breaking = staying[:on, on:]
        rest = arithmetic.eye(on) * (speed - workload.outflow[:on])
        self.matrix = (arithmetic.matmul(staying[:on], self.entry) + rest) / speed
        self._scan = _Scan(arithmetic, self.matrix)

    def occupation(self, inflow: Array) -> Array:
        """From the inflow ``[cell, m, phase]``, with m falling, the time spent in each phase."""
        on, has_pauses = self.on, inflow.shape[2] > self.on
        served = self._scan(
            series.each_times(self.arithmetic, inflow, self.entry) if has_pauses else inflow
        )
        times = np.concatenate([served[:, :1] * 0, served[:, :-1]], axis=1) / self.speed
        if not has_pauses:
            return np.asarray(times)
        entering = inflow[:, :, on:] + series.each_times(self.arithmetic, times, self.breaking)
        return np.concatenate(
            [times, series.each_times(self.arithmetic, entering, self.pause)], axis=2
        )


class _Scan:
    """``x[m] = terms[m] + x[m - 1] matrix`` along the middle axis, a block of m at a time."""

    def __init__(self, arithmetic: Arithmetic, matrix: Array) -> None:
        size = len(matrix)
        self.arithmetic, self.block = arithmetic, max(2, _SCAN_WIDTH // size)
        powers = [arithmetic.eye(size)]
        for _ in range(self.block):
            powers.append(arithmetic.matmul(powers[-1], matrix))
        lags = np.arange(self.block) - np.arange(self.block)[:, None]
        table = np.array([*powers[:-1], powers[0] * 0])[np.where(lags < 0, -1, lags)]
        self._within = arithmetic.multiplier(table.swapaxes(1, 2).reshape(self.block * size, -1))
        self._carried, self._last = arithmetic.multiplier(np.hstack(powers[1:])), powers[-1]
        self._outer: _Scan | None = None

    def __call__(self, terms: Array) -> Array:
        cells, count, size = terms.shape
        blocks = -(-count // self.block)
        if blocks * self.block > count:
            terms = np.concatenate(
                [terms, self.arithmetic.zeros(cells, blocks * self.block - count, size)], axis=1
            )
        found = self._within(terms.reshape(cells * blocks, -1)).reshape(cells, blocks, -1)
        if blocks > 1:
            self._outer = self._outer or _Scan(self.arithmetic, self._last)
            ends = self._outer(found[:, :-1, -size:])
            found[:, 1:] += self._carried(ends.reshape(-1, size)).reshape(cells, blocks - 1, -1)
        return np.asarray(found.reshape(cells, -1, size)[:, :count])


def tabulate(step: Step, axes: Sequence[Axis], overflow: tuple[Step, Array] | None = None) -> Array:
    """The table ``[cells..., phase]`` of the times that follow the last tick.

    ``overflow`` adds a cell for all larger counts of a single axis. It holds that cell's step,
    and the rates of moves by more than 0, 1, ...
    """
    arithmetic, shape = step.arithmetic, tuple(axis.size for axis in axes)
    ticks, phases = axes[0].sources.shape[1:]
    depth = max(len(axis.moves) for axis in axes) + 1
    widest = math.prod(sorted(shape)[:-1])
    require_room(
        arithmetic,
        (min(depth, sum(shape)) + 6) * widest * ticks * phases + (phases + 4) * math.prod(shape),
    )
    table = arithmetic.zeros(*shape, phases)
    layers, history = _Layers(shape), list[Array]()
    moves = [
        [(s, arithmetic.multiplier(x)) for s, x in enumerate(axis.moves, 1) if nonzero(x).any()]
        for axis in axes
    ]
    spilled = arithmetic.zeros(1, ticks, phases)
    for layer in watched(arithmetic, range(layers.count), math.prod(shape) * ticks * phases):
        cells = layers.cells(layer)
        inflow = arithmetic.zeros(len(cells), ticks, phases)
        for index, axis in enumerate(axes):
            if layer < min(len(axis.sources), axis.size):
                inflow[cells[:, index] == layer] += axis.sources[layer]
            for shift, times in (move for move in moves[index] if move[0] <= layer):
                targets, origins = layers.links(cells, index, shift)
                if len(earlier := history[-shift][origins]):
                    inflow[targets] += times(earlier.reshape(-1, phases)).reshape(earlier.shape)
        history = [*history[1 - depth :], step.occupation(inflow)]
        table[tuple(cells.T)] = history[-1][:, -1]
        if overflow is not None and shape[0] - 1 - layer < len(overflow[1]):
            spilled += series.each_times(arithmetic, history[-1], overflow[1][shape[0] - 1 - layer])
    if overflow is not None:
        spilled += axes[0].sources[shape[0] :].sum(axis=0)
        table = np.concatenate([table, overflow[0].occupation(spilled)[:, -1]])
    return np.asarray(table * step.speed)


class _Layers:
    """The cells of a box, grouped by the sum of their coordinates."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        cells = np.argwhere(np.ones(shape, dtype=bool))
        sums = cells.sum(axis=1)
        self._sorted = cells[np.argsort(sums, kind="stable")]
        self._starts = np.concatenate([[0], np.cumsum(np.bincount(sums))])
        self.count = len(self._starts) - 1
        self._places = np.empty(shape, dtype=int)
        self._places[tuple(self._sorted.T)] = np.arange(len(cells)) - self._starts[np.sort(sums)]

    def cells(self, layer: int) -> Array:
        return self._sorted[self._starts[layer] : self._starts[layer + 1]]

    def links(self, cells: Array, axis: int, shift: int) -> tuple[Array | slice, Array | slice]:
        """The cells that a move reaches, and the places in their layer that it comes from."""
        if cells.shape[1] == 1:
            return slice(None), slice(None)
        targets = np.flatnonzero(cells[:, axis] >= shift)
        origins = cells[targets] - shift * (np.arange(cells.shape[1]) == axis)
        return _as_slice(targets), _as_slice(self._places[tuple(origins.T)])


def _as_slice(rising: Array) -> Array | slice:
    """A slice spares a copy."""
    if len(rising) and rising[-1] - rising[0] == len(rising) - 1:
        return slice(rising[0], rising[-1] + 1)
    return rising
