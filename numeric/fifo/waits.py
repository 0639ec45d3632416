"""The work, waiting times and sojourn times of the FIFO queue."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.formula.tree import Number
from qderive.models.laws.density import Density
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.results.solution import no_customers
from qderive.models.spec import parts
from qderive.numeric.chains.elimination import mixing_time
from qderive.numeric.fifo.counts.layers import Axis, Step, tabulate
from qderive.numeric.fifo.counts.polynomial_tail import Take, with_polynomial_tail
from qderive.numeric.fifo.lattice import Lattice
from qderive.numeric.fifo.transforms import (
    WorkTransform,
    served_converges,
    through_service,
    work_converges,
)
from qderive.numeric.fifo.workload import Workload
from qderive.numeric.masses.core import Masses, add
from qderive.numeric.times.inversion.rhythms import Rhythm, rhythms_of
from qderive.numeric.times.laws import Transformed


class Work(Transformed):
    def __init__(self, workload: Workload) -> None:
        self.workload, self.arithmetic, self.speed = workload, workload.arithmetic, workload.speed
        self.has_mean, self.least = workload.moment_limit > 1, workload.speed * 0

    @lazy
    def ticks(self) -> Masses:
        return self.workload.work

    @lazy
    def breaks(self) -> set[Number]:
        durations = (x for each in self.workload.cohorts for x in (each.service, each.first) if x)
        return set[Number]().union(*(each.breaks for each in durations))

    @lazy
    def rhythms(self) -> list[Rhythm]:
        workload, found = self.workload, []
        for cohort in workload.cohorts:
            laws = (each.law for each in (cohort.service, cohort.first) if each)
            found += [x.repeated(cohort.spacing) for law in laws for x in rhythms_of(law)]
        if workload.on < workload.size:  # the phases then time the pauses
            found.append(Rhythm(workload.size, float(max(workload.outflow))))
        return found

    def moment(self, order: int) -> Any:
        if order and order >= self.workload.moment_limit:
            return self.arithmetic.infinity()
        return self._scaled_moment(order) * math.factorial(order)

    def _scaled_moment(self, order: int) -> Any:
        return self.ticks.moments(order)[order].sum() / self.speed**order

    def rows(self, transform: WorkTransform) -> Array:
        return np.asarray(transform.beyond_idle + transform.idle)

    def transforms(self, points: Array, at_infinity: bool = False) -> Array:
        return np.asarray(self.rows(WorkTransform(self.workload, points, at_infinity)).sum(axis=1))

    @property
    def zero_mass(self) -> Any:
        far = self.speed * self.arithmetic.number(4) ** self.arithmetic.bits
        near, further = (x.real for x in self.transforms(np.array([far, 2 * far]), True))
        if abs(further - near) > abs(near) * self.arithmetic.eps * 2**12:
            # What is left of the density still shows, so any atom is below this precision.
            self.arithmetic.record.cancelled = True
            return near * 0
        return near

    def converges(self, point: Any) -> bool:
        return work_converges(self.workload, point)

    def tail(self) -> tuple[Any, Any]:
        if has_density(self.workload):
            raise UnsupportedError(
                "with a scipy.stats service law the tail is not located; use sf()"
            )
        return super().tail()

    @lazy
    def _lattice(self) -> Lattice | None:
        return Lattice.of(self.workload, lambda: self.decay)

    def _column(self, lattice: Lattice) -> Masses:
        return lattice.all_phases

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        if self._lattice is not None and self._lattice.reaches(points):
            if self._lattice.is_slow_at(points):
                with suppress(AccuracyError):  # that far out the kinks have mostly worn off
                    return super().values(kind, points)
            return self._lattice.values(self._lattice_column, kind, points)
        self.arithmetic.record.float_only |= (
            has_density(self.workload) and self.arithmetic.bits == 53
        )
        return super().values(kind, points)

    @lazy
    def _lattice_column(self) -> Masses:
        assert self._lattice is not None
        return self._column(self._lattice)

    def jumps(self, low: Fraction, high: Fraction) -> Sequence[Fraction]:
        if self._lattice is not None and self._lattice.reaches([high]):
            return self._lattice.between(low, high)
        return super().jumps(low, high)

    def atom(self, time: Fraction) -> Any:
        if self._lattice is not None and self._lattice.reaches([time]):
            return self._lattice.atom(self._lattice_column, time)
        return super().atom(time)


class Delay(Work):
    """The wait of a customer of these classes, with its own service if ``to_the_end``."""

    def __init__(self, workload: Workload, classes: frozenset[int], to_the_end: bool) -> None:
        super().__init__(workload)
        self.cohorts = [each for each in workload.cohorts if each.index in classes]
        self.rate, self.to_the_end = sum(map(workload.rate, self.cohorts)), to_the_end
        if self.rate == 0:
            raise no_customers()
        self.is_interrupted = workload.on < workload.size
        if to_the_end:
            self.least = min(
                x.least for each in self.cohorts for x in (each.service, each.first) if x
            )

    @lazy
    def flows(self) -> list[Any]:
        return [each for each in self.workload.flows if each.cohort in self.cohorts]

    @lazy
    def ticks(self) -> Masses:
        """The server's working time until then."""
        delays = (x.waiting * x.own.ticks if self.to_the_end else x.waiting for x in self.flows)
        return add(delays) * (1 / self.rate)

    def _scaled_moment(self, order: int) -> Any:
        if not self.is_interrupted:
            return super()._scaled_moment(order)
        # Count the events of a Poisson process of rate 1, as if they were arrivals.
        workload = self.workload
        step = Step(workload, workload.moves, workload.outflow * 0)

        def compute(take: Take) -> Array:
            rows, events = take(self.ticks)[::-1, 0], self.arithmetic.eye(workload.size)[None]
            clock = Axis(order + 1, events, np.concatenate([rows, rows[:1] * 0])[None])
            return np.asarray(tabulate(step, [clock])[order:, : workload.on].sum(axis=1))

        mixing = mixing_time(self.arithmetic, step.matrix)
        return with_polynomial_tail(self.ticks, mixing, order, compute)[0]

    def rows(self, transform: WorkTransform) -> Array:
        def own(flow: Any) -> Any:
            return transform.service(flow.own)[:, None] if self.to_the_end else 1

        return np.asarray(
            sum(transform.waiting(each) * own(each) for each in self.flows) / self.rate
        )

    def _generators(self, points: Array) -> Array:
        workload = self.workload
        identity = self.arithmetic.eye(workload.size)
        return np.asarray(workload.moves - identity * (points[:, None] + workload.outflow)[:, None])

    def transforms(self, points: Array, at_infinity: bool = False) -> Array:
        if not self.is_interrupted:
            return super().transforms(points, at_infinity)

        def rows_at(inner: Array) -> Array:
            return self.rows(WorkTransform(self.workload, inner, at_infinity))

        return np.asarray(
            through_service(self.workload, self._generators(points), rows_at).sum(axis=1)
        )

    def converges(self, point: Any) -> bool:
        if not self.is_interrupted:
            return super().converges(point)
        return served_converges(self.workload, self._generators(np.array([point]))[0])

    def _column(self, lattice: Lattice) -> Masses:
        return lattice.customers(self.cohorts, self.to_the_end) * (1 / self.rate)


def has_density(workload: Workload) -> bool:
    return any(isinstance(part, Density) for part in parts(workload.model))
