"""The coefficients of the stationary law in powers of the load.

This is (3.16) of van den Hout and Blanc, The Power-Series Algorithm Extended to the BMAP/PH/1
Queue, on the generating function of the busy levels, ``W_k(z) = sum_n U[k, n] z**(n - 1)``:

    R(z) = D(z)' W_{k-1}(z) + F(z)' u_{k-1} beta1,    F(z) = (D(z) - D(a)) / (z - a)
    W_k(z) (-T) = R(z) + (R(z) - R(1)) e beta / (z - 1)
    u_k = -W_k(1) e

The start vectors lack the mass of a zero time. Around z = 1 an order uses up one Taylor
coefficient, so K orders need K numbers for each pair of phases, whatever the batch sizes.
Around z = 0 the same step gives the probabilities of the first levels.
"""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.power_series.blocks import Blocks, Poly


@dataclass(frozen=True)
class Order:
    """What the measures need of the coefficient of one power of the load."""

    idle: Array  # by arrival phase
    undelayed: Any  # the chance of no delay, (4.8)
    queued: Array  # [r, service phase]: binomial moments of the number behind the one in service
    ahead: Array  # the same, of the number between a delayed arrival and the one in service
    levels: Array  # the probabilities of 1, 2, ... customers


class _Expansion:
    """``W_k`` around one point, by arrival phase and service phase."""

    def __init__(self, blocks: Blocks, center: int, count: int) -> None:
        self.blocks, self.empty = blocks, blocks.field.polynomial([])
        self.moves, self.openings = blocks.arriving(center, count)
        self.busy = [[self.empty] * len(blocks.start) for _ in blocks.phase_law]

    def total(self, parts: Iterable[Poly]) -> Poly:
        return sum(parts, self.empty)

    def opened(self, idle: Array) -> list[Poly]:
        return [self.total(entry * idle[row] for row, entry in links) for links in self.openings]

    def inflow(self, opened: Sequence[Poly], count: int) -> list[list[Poly]]:
        """The first terms of R."""
        found = []
        for links, opening in zip(self.moves, opened, strict=True):
            moves = [(self.busy[row], entry.truncate(count)) for row, entry in links]
            parts = (
                self.total(entry * source[phase] for source, entry in moves) + opening * start
                for phase, start in enumerate(self.blocks.first_start)
            )
            found.append([part.truncate(count) for part in parts])
        return found

    def serve(self, inflow: list[list[Poly]], crossings: Sequence[Poly]) -> None:
        columns = list(zip(self.blocks.serving, self.blocks.restarting, strict=True))
        self.busy = [
            [
                self.total(row[phase] * time for phase, time in links) + crossing * restart
                for links, restart in columns
            ]
            for row, crossing in zip(inflow, crossings, strict=True)
        ]


def orders(blocks: Blocks, terms: int, moments: int, levels: int) -> Iterator[Order]:
    """The first ``terms`` orders, with moments up to this order and this many busy levels."""
    at_one, at_zero = _Expansion(blocks, 1, terms + moments + 1), _Expansion(blocks, 0, levels)
    idle, positive = blocks.phase_law, range(1, moments + 2)
    for done in range(terms):
        opened = at_one.opened(idle)
        inflow = at_one.inflow(opened, terms - done + moments + 1)
        present = at_zero.total(entry for row in at_zero.busy for entry in row)
        yield Order(
            idle,
            _sum(each[0] for each in opened) / blocks.rate,
            _by_service_phase(at_one.busy, range(moments + 1)),
            _by_service_phase(inflow, positive) / blocks.rate,
            np.array([present[level] for level in range(levels)], dtype=object),
        )
        flows = [at_one.total(row) for row in inflow]
        if levels:
            heads = at_zero.inflow(at_zero.opened(idle), levels)
            pairs = zip(flows, map(at_zero.total, heads), strict=True)
            at_zero.serve(heads, [_beyond(blocks, flow[0], head, levels) for flow, head in pairs])
        at_one.serve(inflow, [flow.right_shift(1) for flow in flows])
        idle = np.array([-_sum(entry[0] for entry in row) for row in at_one.busy], dtype=object)


def _beyond(blocks: Blocks, total: Any, head: Poly, count: int) -> Poly:
    """For each of the first levels, what is left of the total beyond it."""
    left = accumulate((head[level] for level in range(count)), operator.sub, initial=total)
    return blocks.field.polynomial(list(left)[1:])


def _by_service_phase(table: list[list[Poly]], powers: range) -> Array:
    columns = list(zip(*table, strict=True))
    sums = [[_sum(entry[power] for entry in column) for column in columns] for power in powers]
    return np.array(sums, dtype=object)


def _sum(values: Iterable[Any]) -> Any:
    first, *others = values
    return sum(others, first)
