"""Binomial moments of the counts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qderive.models.matrices import Array
from qderive.numeric.fifo.counts.counting import Counting, Group
from qderive.numeric.fifo.counts.layers import tabulate
from qderive.numeric.fifo.counts.polynomial_tail import Take, with_polynomial_tail
from qderive.numeric.fifo.slowed import for_times
from qderive.numeric.masses.core import Masses, add


class Moments:
    def __init__(self, counting: Counting) -> None:
        self.counting, self.workload = counting, counting.workload
        self.arithmetic = counting.arithmetic

    def table(self, orders: Sequence[int]) -> Array:
        """The table of binomial moments up to these orders."""
        if sum(orders) >= self.workload.moment_limit:
            return self._partly_infinite(orders)
        if (
            sum(orders) == 1
            and not self.counting.departing
            and self.workload.on == self.workload.size
        ):
            return self._by_little(orders)
        counting = self.counting
        parts = [self._part(*each) for each in zip(counting.groups, orders, strict=True)]

        def compute(take: Take) -> Array:
            axes = [counting.axis(k, orders[k] + 1, *part, take) for k, part in enumerate(parts)]
            return np.asarray(counting.observed(tabulate(counting.full_step, axes)).sum(axis=-1))

        return with_polynomial_tail(counting.everything, counting.mixing, sum(orders), compute)

    def _part(self, group: Group, order: int) -> tuple[Array, list[Masses]]:
        """The moves and the sources of one count, as series about 1."""
        counting = self.counting
        moves = sum(
            (each.counted.moments(order)[1:] for each in counting.cohorts(group)),
            self.arithmetic.zeros(order, *self.workload.moves.shape),
        )
        flows = [each for each in counting.flows if each.cohort.index in group]
        behind = [
            add([counting.nothing, *(counting.whole(each, k) for each in flows)])
            for k in range(order + 1)
        ]
        if counting.departing:
            return moves, behind
        return moves, [behind[0], *map(Masses.__add__, behind, behind[1:])]

    def _by_little(self, orders: Sequence[int]) -> Array:
        """A mean needs no table: it is the flow of customers times their sojourn."""
        group, workload = self.counting.groups[list(orders).index(1)], for_times(self.workload)
        flows = (each for each in workload.flows if each.cohort.index in group)
        stays = ((each.waiting * each.own.ticks).mean for each in flows)
        mean = sum(stays, workload.speed * 0) / workload.speed
        return np.array([self.arithmetic.number(1), mean]).reshape([order + 1 for order in orders])

    def _partly_infinite(self, orders: Sequence[int]) -> Array:
        table = self.arithmetic.zeros(*(order + 1 for order in orders))
        silent = [
            not any(self.workload.rate(each) > 0 for each in self.counting.cohorts(group))
            for group in self.counting.groups
        ]
        for place in np.ndindex(table.shape):
            if not any(order and is_silent for order, is_silent in zip(place, silent, strict=True)):
                is_finite = sum(place) < self.workload.moment_limit
                table[place] = self.table(place)[place] if is_finite else self.arithmetic.infinity()
        return table
