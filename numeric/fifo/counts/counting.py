"""The ticks from an arrival to an observation, for any grouping of the classes, and the PGF."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.results.solution import no_customers
from qderive.numeric.arithmetic import as_floats
from qderive.numeric.chains.elimination import mixing_time
from qderive.numeric.fifo.counts.layers import Axis, Step
from qderive.numeric.fifo.workload import Cohort, Flow, Workload
from qderive.numeric.masses.core import Masses, add, constant
from qderive.numeric.masses.operations import dropped

Group = frozenset[int]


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

    def source(self, flow: Flow, by_place: Masses) -> Masses:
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

    def whole(self, flow: Flow, order: int = 0) -> Masses:
        """Over all numbers behind, weighted by their binomial coefficient of this order."""
        return self.source(flow, flow.sizes.iterated_tails(order + 1)[-1])

    def behind(self, flow: Flow, count: int) -> Masses:
        return self.source(flow, dropped(flow.sizes, count + 1))

    @lazy
    def nothing(self) -> Masses:
        return constant(self.arithmetic, self.arithmetic.zeros(1, self.workload.size))

    @lazy
    def uncounted(self) -> Masses:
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
        return add([constant(self.arithmetic, idle), *map(self.whole, others)])

    @lazy
    def everything(self) -> Masses:
        counted = (
            each for each in self.flows if any(each.cohort.index in group for group in self.groups)
        )
        return add([self.uncounted, *map(self.whole, counted)])

    def axis(
        self,
        index: int,
        size: int,
        moves: Array,
        sources: list[Masses],
        take: Callable[[Masses], Array],
    ) -> Axis:
        first, *later = sources or [self.nothing]
        sources = [first + self.uncounted if index == 0 else first, *later]
        rows = np.array([take(each)[::-1, 0] for each in sources])
        return Axis(size, moves, np.concatenate([rows, rows[:, :1] * 0], axis=1))

    def observed(self, table: Array) -> Array:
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

    def ticks_at(self, points: Sequence[Any], most: float) -> int:
        """The ticks that settle the PGF at a point of the closed unit polydisk; or ``most``."""
        moduli = Step(self.workload, self.weighted_moves([abs(point) for point in points]), None)
        shrinkage = -math.log2(max(abs(np.linalg.eigvals(as_floats(moduli.matrix)))))
        faded = 64 + 2 * self.arithmetic.bits / shrinkage if shrinkage > 1e-12 else math.inf
        return self.everything.reach(0, min(faded, most))

    def at(self, points: Sequence[Any], ticks: int) -> Any:
        """The PGF at such a point."""
        arithmetic, weighted = self.arithmetic, [(1, self.uncounted)]
        for group, point in zip(self.groups, points, strict=True):
            own = 1 if self.departing else point
            for flow in (each for each in self.flows if each.cohort.index in group):
                if (law := flow.cohort.unit) is not None:
                    ending = arithmetic.number(1 / (1 + law._odds))
                    weighted.append((own * ending / (1 - (1 - ending) * point), self.whole(flow)))
                else:
                    weighted += [
                        (own * point**n, self.behind(flow, n))
                        for n in range(flow.sizes.reach_at(point))
                    ]
        rows = sum(masses.lumped(ticks + 1)[::-1, 0] * weight for weight, masses in weighted)
        step = Step(self.workload, self.weighted_moves(points), None)
        times = step.occupation(np.concatenate([rows, rows[:1] * 0])[None])  # type: ignore[index]
        return self.observed(times[0, -1]).sum() * self.workload.speed
