"""The numbers of customers: tables, moments and the PGF, for any grouping of the classes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.results.solution import no_customers
from qderive.numeric.arithmetic import as_floats, log2, log_sizes
from qderive.numeric.chains.elimination import mixing_time
from qderive.numeric.fifo.layers import Axis, Step, tabulate
from qderive.numeric.fifo.polynomial_tail import polynomial_tail
from qderive.numeric.fifo.units import batches_for, by_customers
from qderive.numeric.fifo.workload import Cohort, Flow, Workload
from qderive.numeric.masses import terms as series
from qderive.numeric.masses.core import Masses, add, constant, require_affordable, require_room
from qderive.numeric.masses.operations import dropped

Group = frozenset[int]

_TILTS = (0.02, 0.2, 0.45, 0.65, 0.8, 0.9, 0.96, 0.985)


class Counting:
    """Counts the classes of each group together, at a random time or at departures.

    ``departing`` holds the classes whose departures are the moments of observation.
    """

    def __init__(
        self, workload: Workload, groups: Sequence[Group], departing: Group | None
    ) -> None:
        self.workload, self.arithmetic = workload, workload.arithmetic
        self.groups, self.departing = groups, departing
        leaving = [each for each in workload.cohorts if departing and each.index in departing]
        self.rate = sum(map(workload.rate, leaving)) if departing else self.arithmetic.number(1)
        if self.rate == 0:
            raise no_customers()
        self._sources: dict[Any, Masses] = {}

    def cohorts(self, group: Group) -> list[Cohort]:
        return [each for each in self.workload.cohorts if each.index in group]

    @lazy
    def flows(self) -> list[Flow]:
        return [
            each
            for each in self.workload.flows
            if not self.departing or each.cohort.index in self.departing
        ]

    def _source(self, flow: Flow, by_place: Masses) -> Masses:
        """Ticks from the arrival to the observation: the work ahead, and own service so far."""
        if (flow, by_place) not in self._sources:
            ticks = flow.own.ticks
            own = (
                ticks * (1 / self.rate)
                if self.departing
                else ticks.tails * (1 / self.workload.speed)
            )
            self._sources[flow, by_place] = flow.ahead(by_place) * own
        return self._sources[flow, by_place]

    def _whole(self, flow: Flow, order: int = 0) -> Masses:
        """Over all numbers behind, weighted by their binomial coefficient of this order."""
        return self._source(flow, flow.sizes.iterated_tails(order + 1)[-1])

    def _behind(self, flow: Flow, count: int) -> Masses:
        return self._source(flow, dropped(flow.sizes, count + 1))

    @lazy
    def _nothing(self) -> Masses:
        return constant(self.arithmetic, self.arithmetic.zeros(1, self.workload.size))

    @lazy
    def _uncounted(self) -> Masses:
        """The sources of the empty cell: the idle server, and classes that no group holds."""
        others = [
            each
            for each in self.flows
            if not any(each.cohort.index in group for group in self.groups)
        ]
        idle = self.arithmetic.zeros(1, self.workload.size)
        idle[:, : self.workload.on] = (
            0 * self.workload.idle if self.departing else self.workload.idle
        )
        return add([constant(self.arithmetic, idle), *map(self._whole, others)])

    @lazy
    def everything(self) -> Masses:
        counted = (
            each for each in self.flows if any(each.cohort.index in group for group in self.groups)
        )
        return add([self._uncounted, *map(self._whole, counted)])

    def _axis(
        self,
        index: int,
        size: int,
        moves: Array,
        sources: list[Masses],
        take: Callable[[Masses], Array],
    ) -> Axis:
        sources = sources or [self._nothing]
        sources[0] = sources[0] + self._uncounted if index == 0 else sources[0]
        rows = np.array([take(each)[::-1, 0] for each in sources])
        return Axis(size, moves, np.concatenate([rows, rows[:, :1] * 0], axis=1))

    def _observed(self, table: Array) -> Array:
        if self.departing:
            table[..., self.workload.on :] *= 0
        return table

    def weighted_moves(self, points: Sequence[Any]) -> Array:
        """The rates of all moves, with each customer weighted by the point of its group."""
        weights = {
            index: point
            for group, point in zip(self.groups, points, strict=True)
            for index in group
        }
        parts = (
            x.counted.at(weights[x.index]) if x.index in weights else x.counted.total
            for x in self.workload.cohorts
        )
        return np.asarray(sum(parts, self.workload.hidden))

    @lazy
    def full_step(self) -> Step:
        return Step(self.workload, self.workload.moves, self.workload.outflow * 0)

    @lazy
    def mixing(self) -> float:
        return mixing_time(self.arithmetic, self.full_step.matrix)

    def table(self, shape: Sequence[int], with_tails: bool = False) -> Array:
        """The probabilities ``[counts..., phase]``; or, for one group, those of larger counts."""
        require_room(self.arithmetic, (self.workload.size + 4) * math.prod(shape))
        self.arithmetic.record.used("series inversion")
        units = [self._unit(group) for group in self.groups]
        sizes = [
            size if p is None else min(size, batches_for(size, p, self.arithmetic))
            for size, p in zip(shape, units, strict=True)
        ]
        ticks = self._ticks_for(
            np.full(shape, -20.0 if len(shape) == 1 else -20.0 - min(max(shape), 100) / 2),
            with_tails,
        )
        while True:
            found = self._by_units(sizes, units, ticks, with_tails)
            table, short = by_customers(self.arithmetic, found, shape, units, with_tails)
            needed = self._ticks_for(log_sizes(table.sum(axis=-1)), with_tails)
            if needed <= ticks and not any(short):
                self.arithmetic.record.cut_at(ticks)
                self.arithmetic.record.grew(ticks + sum(shape))
                return self._observed(table)
            ticks = max(ticks, needed)
            sizes = [
                min(most, size * 3 // 2) if grow else size
                for size, most, grow in zip(sizes, shape, short, strict=True)
            ]

    def _unit(self, group: Group) -> Any:
        """If all batches of the group have one geometric law, its chance of ending."""
        laws = {each.unit for each in self.cohorts(group)}
        law = laws.pop() if len(laws) == 1 else None
        return None if law is None else self.arithmetic.number(1 / (1 + law._odds))

    def _by_units(
        self, sizes: Sequence[int], units: Sequence[Any], ticks: int, with_tails: bool
    ) -> Array:
        """The table, with geometric batches counted as single units."""
        staying, leaving, axes = (
            self.weighted_moves([0 * self.rate] * len(sizes)),
            self.workload.outflow * 0,
            [],
        )
        for index, (group, size, unit) in enumerate(zip(self.groups, sizes, units, strict=True)):
            parts = [
                x.counted if unit is None else constant(self.arithmetic, x.rates).delayed(1)
                for x in self.cohorts(group)
            ]
            moves = add([constant(self.arithmetic, staying * 0), *parts])
            leaving = leaving + moves.tails.head(1)[0].sum(axis=1)
            sources = self._placed(group, size, unit)
            axes.append(
                self._axis(
                    index,
                    size,
                    series.trimmed(moves.head(size))[1:],
                    sources,
                    lambda x: x.lumped(ticks),
                )
            )
        overflow = (
            (self.full_step, series.trimmed(moves.tails.head(sizes[0]))) if with_tails else None
        )
        return tabulate(Step(self.workload, staying, leaving), axes, overflow)

    def _placed(self, group: Group, size: int, unit: Any) -> list[Masses]:
        """The sources by the count that the observed customer's own batch adds, up to the size."""
        cells: list[list[Masses]] = [[self._nothing] for _ in range(size + 1)]
        for flow in (each for each in self.flows if each.cohort.index in group):
            if unit is not None:
                cells[0].append(self._whole(flow) * (unit if self.departing else 0 * unit))
                cells[1].append(self._whole(flow) * (1 - unit if self.departing else 1 + 0 * unit))
                continue
            first = 0 if self.departing else 1
            for behind in range(int(min(size - first, flow.sizes.degree))):
                cells[first + behind].append(self._behind(flow, behind))
            if flow.sizes.degree > size - first:
                cells[size].append(self._source(flow, dropped(flow.sizes.tails, size - first)))
        while len(cells) > 1 and len(cells[-1]) == 1:
            cells.pop()
        return [add(parts) for parts in cells]

    @lazy
    def _chernoff(self) -> list[tuple[Array, float, float]]:
        """For several x: the logarithms, and c and r with ``|P(x)**m| <= 2**(c + r m)``."""
        count, found = len(self.groups), []
        for tilt, axis in itertools.product(_TILTS, range(-(count > 1), count)):
            points = np.where((np.arange(count) == axis) | (axis < 0), tilt, 1.0)
            matrix = as_floats(
                Step(
                    self.workload, self.weighted_moves(list(self.arithmetic.rounded(points))), None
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

    def _ticks_for(self, log_sizes: Array, with_tails: bool) -> int:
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
            ticks = max(ticks, self.everything.reach(0, self.mixing))
        tails = self.everything.tails.head(ticks)
        while True:
            few = np.minimum(0, np.min([start + rate * ticks for start, rate in bounds], axis=0))
            if (log2(tails[min(ticks, len(tails)) - 1].sum()) + few <= allowed).all():
                return ticks
            if ticks > 2 * len(tails):  # until then, an earlier tail serves as a bound
                ticks, tails = len(tails), self.everything.tails.head(ticks)
            ticks += ticks // 8
            require_affordable(ticks // 4 - 16 * max(log_sizes.shape))

    def moments(self, orders: Sequence[int]) -> Array:
        """The table of binomial moments up to these orders."""
        limit, arithmetic = self.workload.moment_limit, self.arithmetic
        if sum(orders) >= limit:
            return self._partly_infinite(orders)
        if sum(orders) == 1 and not self.departing and self.workload.on == self.workload.size:
            return self._by_little(orders)
        take, axes = polynomial_tail(self.everything, self.mixing, sum(orders)), []
        for index, (group, order) in enumerate(zip(self.groups, orders, strict=True)):
            moves = sum(
                (each.counted.moments(order)[1:] for each in self.cohorts(group)),
                arithmetic.zeros(order, *self.workload.moves.shape),
            )
            flows = [each for each in self.flows if each.cohort.index in group]
            behind = [
                add([self._nothing, *(self._whole(each, k) for each in flows)])
                for k in range(order + 1)
            ]
            sources = (
                behind if self.departing else [behind[0], *map(Masses.__add__, behind, behind[1:])]
            )
            axes.append(self._axis(index, order + 1, moves, sources, take))
        return np.asarray(self._observed(tabulate(self.full_step, axes)).sum(axis=-1))

    def _by_little(self, orders: Sequence[int]) -> Array:
        """A mean needs no table: it is the flow of customers times their sojourn."""
        group = self.groups[list(orders).index(1)]
        stays = (
            (each.waiting * each.own.ticks).mean
            for each in self.flows
            if each.cohort.index in group
        )
        mean = sum(stays, self.rate * 0) / self.workload.speed
        return np.array([self.arithmetic.number(1), mean]).reshape([order + 1 for order in orders])

    def _partly_infinite(self, orders: Sequence[int]) -> Array:
        table = self.arithmetic.zeros(*(order + 1 for order in orders))
        silent = [
            not any(self.workload.rate(each) > 0 for each in self.cohorts(group))
            for group in self.groups
        ]
        for place in np.ndindex(table.shape):
            if not any(order and is_silent for order, is_silent in zip(place, silent, strict=True)):
                is_finite = sum(place) < self.workload.moment_limit
                table[place] = (
                    self.moments(place)[place] if is_finite else self.arithmetic.infinity()
                )
        return table

    def at(self, points: Sequence[Any]) -> Any:
        """The PGF at a point of the closed unit polydisk."""
        arithmetic, weighted = self.arithmetic, [(1, self._uncounted)]
        for group, point in zip(self.groups, points, strict=True):
            own = 1 if self.departing else point
            for flow in (each for each in self.flows if each.cohort.index in group):
                if (law := flow.cohort.unit) is not None:
                    ending = arithmetic.number(1 / (1 + law._odds))
                    weighted.append((own * ending / (1 - (1 - ending) * point), self._whole(flow)))
                else:
                    weighted += [
                        (own * point**n, self._behind(flow, n))
                        for n in range(flow.sizes.reach_at(point))
                    ]
        moduli = Step(self.workload, self.weighted_moves([abs(point) for point in points]), None)
        shrinkage = -math.log2(max(abs(np.linalg.eigvals(as_floats(moduli.matrix)))))
        ticks = (
            self.everything.reach(
                0, 64 + 2 * arithmetic.bits / shrinkage if shrinkage > 1e-12 else math.inf
            )
            + 1
        )
        rows = sum(masses.lumped(ticks)[::-1, 0] * weight for weight, masses in weighted)
        step = Step(self.workload, self.weighted_moves(points), None)
        times = step.occupation(np.concatenate([rows, rows[:1] * 0])[None])  # type: ignore[index]
        return self._observed(times[0, -1]).sum() * self.workload.speed
