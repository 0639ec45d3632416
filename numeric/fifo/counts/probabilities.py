"""Tables of the counts, from as many ticks as their smallest cell needs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import as_floats, log2, log_sizes
from qderive.numeric.fifo.counts.counting import Counting, Group
from qderive.numeric.fifo.counts.layers import Step, tabulate
from qderive.numeric.fifo.counts.units import batches_for, by_customers
from qderive.numeric.masses.core import Masses, add, constant, require_affordable, require_room
from qderive.numeric.masses.operations import dropped
from qderive.numeric.series import terms as series

_TILTS = (0.02, 0.2, 0.45, 0.65, 0.8, 0.9, 0.96, 0.985)


class Probabilities:
    def __init__(self, counting: Counting) -> None:
        self.counting, self.workload = counting, counting.workload
        self.arithmetic = counting.arithmetic

    def table(self, shape: Sequence[int], with_tails: bool = False) -> Array:
        """The probabilities ``[counts..., phase]``; or, for one group, those of larger counts."""
        require_room(self.arithmetic, (self.workload.size + 4) * math.prod(shape))
        self.arithmetic.record.used("series inversion")
        units = [self._unit(group) for group in self.counting.groups]
        sizes = [
            size if p is None else min(size, batches_for(size, p, self.arithmetic))
            for size, p in zip(shape, units, strict=True)
        ]
        ticks = self.ticks_for(
            np.full(shape, -20.0 if len(shape) == 1 else -20.0 - min(max(shape), 100) / 2),
            with_tails,
        )
        while True:
            found = self._by_units(sizes, units, ticks, with_tails)
            table, short = by_customers(self.arithmetic, found, shape, units, with_tails)
            needed = self.ticks_for(log_sizes(table.sum(axis=-1)), with_tails)
            if needed <= ticks and not any(short):
                self.arithmetic.record.cut_at(ticks)
                self.arithmetic.record.grew(ticks + sum(shape))
                return self.counting.observed(table)
            ticks = max(ticks, needed)
            sizes = [
                min(most, size * 3 // 2) if grow else size
                for size, most, grow in zip(sizes, shape, short, strict=True)
            ]

    def _unit(self, group: Group) -> Any:
        """If all batches of the group have one geometric law, its chance of ending."""
        laws = {each.unit for each in self.counting.cohorts(group)}
        law = laws.pop() if len(laws) == 1 else None
        return None if law is None else self.arithmetic.number(1 / (1 + law._odds))

    def _by_units(
        self, sizes: Sequence[int], units: Sequence[Any], ticks: int, with_tails: bool
    ) -> Array:
        """The table, with geometric batches counted as single units."""
        staying, leaving, axes = (
            self.counting.weighted_moves([0 * self.counting.rate] * len(sizes)),
            self.workload.outflow * 0,
            [],
        )
        for index, (group, size, unit) in enumerate(
            zip(self.counting.groups, sizes, units, strict=True)
        ):
            parts = [
                x.counted if unit is None else constant(self.arithmetic, x.rates).delayed(1)
                for x in self.counting.cohorts(group)
            ]
            moves = add([constant(self.arithmetic, staying * 0), *parts])
            leaving = leaving + moves.tails.head(1)[0].sum(axis=1)
            sources = self._placed(group, size, unit)
            axes.append(
                self.counting.axis(
                    index,
                    size,
                    series.trimmed(moves.head(size))[1:],
                    sources,
                    lambda x: x.lumped(ticks),
                )
            )
        overflow = (
            (self.counting.full_step, series.trimmed(moves.tails.head(sizes[0])))
            if with_tails
            else None
        )
        return tabulate(Step(self.workload, staying, leaving), axes, overflow)

    def _placed(self, group: Group, size: int, unit: Any) -> list[Masses]:
        """The sources by the count that the observed customer's own batch adds, up to the size."""
        cells: list[list[Masses]] = [[self.counting.nothing] for _ in range(size + 1)]
        for flow in (each for each in self.counting.flows if each.cohort.index in group):
            if unit is not None:
                cells[0].append(
                    self.counting.whole(flow) * (unit if self.counting.departing else 0 * unit)
                )
                cells[1].append(
                    self.counting.whole(flow)
                    * (1 - unit if self.counting.departing else 1 + 0 * unit)
                )
                continue
            first = 0 if self.counting.departing else 1
            for behind in range(int(min(size - first, flow.sizes.degree))):
                cells[first + behind].append(self.counting.behind(flow, behind))
            if flow.sizes.degree > size - first:
                cells[size].append(
                    self.counting.source(flow, dropped(flow.sizes.tails, size - first))
                )
        while len(cells) > 1 and len(cells[-1]) == 1:
            cells.pop()
        return [add(parts) for parts in cells]

    @lazy
    def _chernoff(self) -> list[tuple[Array, float, float]]:
        """For several x: the logarithms, and c and r with ``|P(x)**m| <= 2**(c + r m)``."""
        count, found = len(self.counting.groups), []
        for tilt, axis in itertools.product(_TILTS, range(-(count > 1), count)):
            points = np.where((np.arange(count) == axis) | (axis < 0), tilt, 1.0)
            matrix = as_floats(
                Step(
                    self.workload,
                    self.counting.weighted_moves(list(self.arithmetic.rounded(points))),
                    None,
                ).matrix
            )
            values, vectors = np.linalg.eig(matrix + 1e-9)
            vector = abs(vectors[:, np.argmax(values.real)])
            found.append(
                (
                    np.log2(points),
                    math.log2(vector.max() / vector.min()),
                    math.log2(max(matrix @ vector / vector)),
                )
            )
        return found

    def ticks_for(self, log_sizes: Array, with_tails: bool) -> int:
        """The ticks that matter: later ones are unlikely, or overfill every cell."""
        arithmetic = self.arithmetic
        floor = math.log2(arithmetic.record.tolerance) if arithmetic.record.tolerance else -math.inf
        allowed = np.maximum(log_sizes - arithmetic.bits, floor)
        counts = np.ogrid[tuple(slice(size) for size in log_sizes.shape)]
        bounds = [
            (start - sum(n * x for n, x in zip(counts, logs, strict=True)), rate)
            for logs, start, rate in self._chernoff
        ]
        ticks = 16 + self.workload.size
        if with_tails and self.workload.on < self.workload.size:
            ticks = max(ticks, self.counting.everything.reach(0, self.counting.mixing))
        tails = self.counting.everything.tails.head(ticks)
        while True:
            few = np.minimum(0, np.min([start + rate * ticks for start, rate in bounds], axis=0))
            if (log2(tails[min(ticks, len(tails)) - 1].sum()) + few <= allowed).all():
                return ticks
            if ticks > 2 * len(tails):  # until then, an earlier tail serves as a bound
                ticks, tails = len(tails), self.counting.everything.tails.head(ticks)
            ticks += ticks // 8
            require_affordable(ticks // 4 - 16 * max(log_sizes.shape))
