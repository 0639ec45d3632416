"""Times in the FIFO queue when every service is a whole multiple of one unit.

Watched once a unit of time, the work rounded up to units is a slotted queue N (Crommelin's
argument). The work is at most ``k units + r`` exactly if ``max(N - 1, 0)``, one unit less r
ago, plus the units that arrived since is at most k. This is right at every kink and atom.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import islice, pairwise
from typing import Any

import numpy as np

from qderive.models.formula.tree import Number, plain
from qderive.models.laws.base import Finite
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Float64
from qderive.numeric.chains.methods import Methods
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.fifo.workload import Cohort, Workload
from qderive.numeric.masses.core import Masses, add, constant
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.masses.operations import random_sum, reduced
from qderive.numeric.times.laws import as_fraction
from qderive.numeric.uniformization import mixed_over_time, poisson_reach, poisson_weights

_LONGEST_SERVICE = 2000  # units
_LONGEST_TIME = 100_000
_SLOW_TIME = 1000  # in multiprecision, as dear as one inversion
_MOST_TICKS = 200  # in a unit of time


class Lattice:
    def __init__(self, workload: Workload, unit: Fraction, decay: Callable[[], Any]) -> None:
        self.workload, self.arithmetic, self.unit, self._decay = (
            workload,
            workload.arithmetic,
            unit,
            decay,
        )
        self.all_phases = constant(self.arithmetic, self.arithmetic.ones(workload.size, 1))
        self._laws: dict[Masses, list[Masses]] = {}

    @classmethod
    def of(cls, workload: Workload, decay: Callable[[], Any]) -> Lattice | None:
        atoms = [each.service.law._atoms() for each in workload.cohorts]
        if workload.on < workload.size or workload.model.first_services or None in atoms:
            return None
        if workload.is_slowed:
            return None
        values = [plain(value) for each in atoms for value in each or ()]
        times = [value for value in values if isinstance(value, Fraction)]
        if len(times) < len(values) or not any(times):
            return None
        common = math.lcm(*(time.denominator for time in times))
        unit = Fraction(math.gcd(*(int(time * common) for time in times)), common)
        is_small = (
            max(times) <= _LONGEST_SERVICE * unit and unit * workload.exact_speed <= _MOST_TICKS
        )
        return cls(workload, unit, decay) if is_small else None

    def reaches(self, points: Sequence[Number]) -> bool:
        return max(map(as_fraction, points)) <= _LONGEST_TIME * self.unit

    def is_slow_at(self, points: Sequence[Number]) -> bool:
        units = max(map(as_fraction, points)) / self.unit
        return units > _SLOW_TIME * len(points) and not isinstance(self.arithmetic, Float64)

    def between(self, low: Fraction, high: Fraction) -> list[Fraction]:
        return [k * self.unit for k in range(low // self.unit + 1, high // self.unit + 1)]

    @lazy
    def _services(self) -> dict[Cohort, Masses]:
        def units(cohort: Cohort) -> Finite:
            return Finite(
                {value / self.unit: p for value, p in (cohort.service.law._atoms() or {}).items()}
            )

        return {
            cohort: masses_of(units(cohort), self.arithmetic) for cohort in self.workload.cohorts
        }

    def customers(self, cohorts: Sequence[Cohort], to_the_end: bool) -> Masses:
        """A column: the rates of customers, by the units of their batch that delay them."""
        mates = ((each, random_sum(each.sizes.tails, self._services[each])) for each in cohorts)
        return add(
            ((x * self._services[each] if to_the_end else x) * each.rates).summed()
            for each, x in mates
        )

    @lazy
    def _tick(self) -> tuple[Array, list[tuple[Array, Masses]]]:
        workload = self.workload
        quiet = workload.hidden + self.arithmetic.eye(workload.size) * (
            workload.speed - workload.outflow
        )
        batches = [
            (x.rates / workload.speed, random_sum(x.sizes, units))
            for x, units in self._services.items()
        ]
        return quiet / workload.speed, batches

    def _after_ticks(self, rows: Masses) -> Iterator[Masses]:
        quiet, batches = self._tick
        while True:
            yield rows
            rows = add([rows * quiet, *(rows * rates * work for rates, work in batches)])

    @lazy
    def _rows(self) -> Iterator[Masses]:
        """The slotted queue after its service, and then after 1, 2, ... ticks."""
        arithmetic, mean = self.arithmetic, self.workload.speed * self.arithmetic.number(self.unit)
        # Far in the tail a slot holds more ticks than usual: as many as under the tilted law.
        count = poisson_reach(float(mean + self._decay() * float(self.unit)), arithmetic.bits + 16)
        start = constant(arithmetic, arithmetic.eye(self.workload.size))
        terms = zip(
            poisson_weights(arithmetic, mean, count), self._after_ticks(start), strict=False
        )
        blocks = add(masses * weight for weight, masses in terms)
        levels = Levels(blocks, Boundary.from_row(blocks, blocks.head(1)[0]), Methods())
        arithmetic.record.used("lattice")
        return self._after_ticks(reduced(levels.by_phase, 1))

    @lazy
    def _drawn(self) -> list[Masses]:
        return []

    def _terms(self, column: Masses, kind: str, counts: Array) -> Iterator[Array]:
        """After each number of ticks, the probability of more (or no more) than these units."""
        laws, size = self._laws.setdefault(column, []), int(counts.max()) + 1
        for ticks in range(10**6):
            if ticks == len(laws):
                self._drawn.extend(
                    islice(self._rows, ticks + 1 - len(self._drawn))
                    if ticks >= len(self._drawn)
                    else ()
                )
                laws.append(self._drawn[ticks] * column)
            terms = (
                np.cumsum(laws[ticks].head(size), axis=0)
                if kind == "cdf"
                else laws[ticks].tails.head(size)
            )
            yield terms[counts, 0, 0]

    def values(self, column: Masses, kind: str, points: Sequence[Number]) -> Array:
        arithmetic, speed = self.arithmetic, self.workload.speed
        counts, rests = zip(
            *(divmod(as_fraction(point), self.unit) for point in points), strict=True
        )
        means = [speed * arithmetic.number(self.unit - rest) for rest in rests]
        terms = self._terms(column, kind, np.array(counts))
        arithmetic.record.grew(max(counts))
        if kind != "pdf":
            return mixed_over_time(arithmetic, means, terms)
        sums = mixed_over_time(
            arithmetic, means, (np.stack(pair, axis=1) for pair in pairwise(terms))
        )
        return np.array([arithmetic.difference(later, now) * speed for now, later in sums])

    def atom(self, column: Masses, time: Fraction) -> Any:
        before = next(self._terms(column, "sf", np.array([time // self.unit - 1])))[0]
        return before - self.values(column, "sf", [time])[0]
