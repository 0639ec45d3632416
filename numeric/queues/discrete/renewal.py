"""RenewalQueue: the work, with the phase of the current period."""

from __future__ import annotations

from typing import Any

from qderive.models.laws.base import Deterministic
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.alternating import RenewalQueue
from qderive.models.queues.parts import Stream
from qderive.models.results.solution import measure
from qderive.numeric.chains.walk import bulk_service
from qderive.numeric.masses.busy import BusyPeriod
from qderive.numeric.masses.core import Masses, monomial
from qderive.numeric.masses.operations import random_sum, reduced
from qderive.numeric.queues.discrete.alternating import Alternating, Input
from qderive.numeric.solver import per_customer


class RenewalSolver(Alternating[RenewalQueue]):
    @lazy
    def parts(self) -> list[Any]:  # type: ignore[override]
        return [Stream(self, 0), Stream(self, 1)] if self.model.background else []

    @lazy
    def main(self) -> Input:
        return self.input(self.model.batch, self.model.service)

    @lazy
    def background(self) -> Input:
        return self.input(*(self.model.background or (Deterministic(0), Deterministic(1))))

    @lazy
    def gaps(self) -> tuple[Array, Array]:
        """The moves within a gap, and those that end it."""
        start, moves, exits = self.period(self.model.interarrival, "interarrival")
        return moves, exits * start

    def _rows(self, every_slot: Masses, at_renewals: Masses) -> Masses:
        return self.rows_of(
            list(zip([every_slot, every_slot * at_renewals], self.gaps, strict=True))
        )

    @lazy
    def rows(self) -> Masses:
        return self._rows(self.background.work, self.main.work)

    def _found(self, rows: Masses) -> Masses:
        return (reduced(rows, 1) * self.gaps[1]).summed()

    @measure
    def load(self) -> Any:
        return (
            self.background.work.mean
            + self.main.work.mean / self.masses(self.model.interarrival).mean
        )

    @measure
    def work(self) -> Masses:
        return self.rows.summed()

    @measure
    def batch_wait(self) -> Masses:
        return self._found(self.rows).normalized()

    @measure
    def work_after_batch(self) -> Masses:
        return self.batch_wait * self.main.work * self.background.work

    def delays(self, to_the_end: bool) -> list[Masses]:
        found, between = self._found(self.rows), (reduced(self.rows, 1) * self.gaps[0]).summed()
        return [
            found * self.main.delay(to_the_end),
            (between + found * self.main.work) * self.background.delay(to_the_end),
        ]

    def part_delay(self, index: int, to_the_end: bool) -> Masses:
        return per_customer(self.delays(to_the_end)[index])

    @measure
    def background_work(self) -> Masses:
        return bulk_service(self.background.work, 1, self.methods)

    @measure
    def busy_period(self) -> Masses:
        return BusyPeriod(self.background.work)

    @lazy
    def _special(self) -> tuple[Masses, Masses]:
        """The queue of section 2.5.2: without background, each unit of work is a delay cycle."""
        work = random_sum(self.main.work, self.busy_period.delayed(1))
        return work, self._rows(monomial(self.arithmetic, 0), work)

    @measure
    def special_work(self) -> Masses:
        return self._special[1].summed()

    @measure
    def special_work_after_batch(self) -> Masses:
        return self._found(self._special[1]).normalized() * self._special[0]
