"""SwitchedQueue, RenewalQueue and OnOffQueue: the work, with the phase of the current period."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from qderive.models.laws.base import Deterministic, Law
from qderive.models.laws.steps import step_phases
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.alternating import OnOffQueue, RenewalQueue, SwitchedQueue
from qderive.models.queues.parts import OneServer, Part, Stream
from qderive.models.solution import measure
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.chains.walk import bulk_service
from qderive.numeric.masses.busy import BusyPeriod
from qderive.numeric.masses.core import Masses, add, constant, monomial
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.masses.matrix_sum import matrix_sum
from qderive.numeric.masses.operations import random_sum, reduced
from qderive.numeric.solver import Model, Solver, per_customer


@dataclass(frozen=True)
class _Input:
    batch: Masses
    service: Masses

    @lazy
    def work(self) -> Masses:
        return random_sum(self.batch, self.service)

    def delay(self, to_the_end: bool) -> Masses:
        """The customers of a batch, by the work of their batch that they wait for."""
        ahead = random_sum(self.batch.tails, self.service)
        return ahead * self.service if to_the_end else ahead


class _Alternating(OneServer, Solver[Model]):
    load: Any

    def validate(self) -> None:
        self.require_stable(self.load)

    def prepare(self) -> object:
        return self.work

    def masses(self, law: Law) -> Masses:
        return masses_of(law, self.arithmetic)

    def input(self, batch: Law, service: Law) -> _Input:
        return _Input(self.masses(batch), self.masses(service))

    def period(self, law: Law, name: str) -> tuple[Array, Array, Array]:
        """The start row, the moves and the exit column of a period."""
        form, array = step_phases(law, name), self.arithmetic.array
        return array(form.start[None]), array(form.moves), array(form.exits[:, None])

    def rows_of(self, moves: Sequence[tuple[Masses, Array]]) -> Masses:
        """The stationary work by phase, when each move of the phase brings its own work."""
        blocks = add(work * matrix for work, matrix in moves)
        return Levels(blocks, Boundary.from_row(blocks, blocks.head(1)[0]), self.methods).by_phase

    @measure
    def waiting_time(self) -> Masses:
        return per_customer(add(self.delays(False)))

    @measure
    def sojourn_time(self) -> Masses:
        return per_customer(add(self.delays(True)))

    def delays(self, to_the_end: bool) -> list[Masses]:
        """The flows of each kind of customer, by their delay."""
        raise NotImplementedError


class SwitchedSolver(_Alternating[SwitchedQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def moves(self) -> dict[tuple[int, int], tuple[_Input, Array]]:
        periods = [self.period(law, f"sojourns[{k}]") for k, law in enumerate(self.model.sojourns)]
        split = len(periods[0][1])
        places, size, found = [slice(split), slice(split, None)], split + len(periods[1][1]), {}
        for i, j in np.ndindex(2, 2):
            matrix = self.arithmetic.zeros(size, size)
            matrix[places[i], places[j]] = (
                periods[i][1] if i == j else periods[i][2] * periods[j][0]
            )
            found[i, j] = self.input(self.model.batches[i][j], self.model.services[i][j]), matrix
        return found

    @lazy
    def rows(self) -> Masses:
        return self.rows_of([(each.work, matrix) for each, matrix in self.moves.values()])

    @lazy
    def served(self) -> Masses:
        return reduced(self.rows, 1)

    @measure
    def load(self) -> Any:
        means = [self.masses(law).tails for law in self.model.sojourns]
        slots = {(i, j): _beyond_first(means[i]) if i == j else 1 for i, j in self.moves}
        return sum(slots[key] * each.work.mean for key, (each, _) in self.moves.items()) / sum(
            slots.values()
        )

    @measure
    def work(self) -> Masses:
        return self.rows.summed()

    def part_work(self, index: int) -> Masses:
        leaving = self.moves[index, 0][1] + self.moves[index, 1][1]
        return (self.rows * leaving).summed().normalized()

    def part_work_at_start(self, index: int) -> Masses:
        entering, matrix = self.moves[1 - index, index]
        return (self.served * matrix).summed().normalized() * entering.work

    def delays(self, to_the_end: bool) -> list[Masses]:
        return [
            add(
                (self.served * matrix).summed() * each.delay(to_the_end)
                for (i, _), (each, matrix) in self.moves.items()
                if i == state
            )
            for state in (0, 1)
        ]

    def part_delay(self, index: int, to_the_end: bool) -> Masses:
        return per_customer(self.delays(to_the_end)[index])


def _beyond_first(tails: Masses) -> Any:
    """The mean of a period less its first slot, without subtraction."""
    return tails.tails.head(1)[0, 0, 0]


class RenewalSolver(_Alternating[RenewalQueue]):
    @lazy
    def parts(self) -> list[Any]:  # type: ignore[override]
        return [Stream(self, 0), Stream(self, 1)] if self.model.background else []

    @lazy
    def main(self) -> _Input:
        return self.input(self.model.batch, self.model.service)

    @lazy
    def background(self) -> _Input:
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


class OnOffSolver(_Alternating[OnOffQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def inputs(self) -> list[_Input]:
        return list(map(self.input, self.model.batches, self.model.services))

    @lazy
    def off(self) -> Masses:
        return self.masses(self.model.off)

    @lazy
    def on(self) -> tuple[Array, Array, Array]:
        return self.period(self.model.on, "on")

    @lazy
    def pauses(self) -> Any:
        """The off-periods for each slot of work."""
        return 1 / self.masses(self.model.on).mean

    @lazy
    def pause_work(self) -> Masses:
        return random_sum(self.off, self.inputs[1].work)

    @lazy
    def rows(self) -> Masses:
        """With the off-periods cut out, and their work put at the end of the slot before."""
        (start, moves, exits), work = self.on, self.inputs[0].work
        return self.rows_of([(work, moves), (work * self.pause_work, exits * start)])

    @measure
    def load(self) -> Any:
        return self.inputs[0].work.mean + self.pauses * self.off.mean * self.inputs[1].work.mean

    @measure
    def work(self) -> Masses:
        return (self.part_work(0) + self.part_work(1) * (self.pauses * self.off.mean)).normalized()

    def part_work(self, index: int) -> Masses:
        if index == 0:
            return self.rows.summed()
        return self.part_work_at_start(1) * random_sum(
            self.off.tails.normalized(), self.inputs[1].work
        )

    def part_work_at_start(self, index: int) -> Masses:
        paused = (reduced(self.rows, 1) * self.on[2]).normalized() * self.inputs[0].work
        return paused if index else paused * self.pause_work

    def delays(self, to_the_end: bool) -> list[Masses]:
        """A slot of service takes ``z onward(z)``: the slot, and the off-period that may follow."""
        arithmetic, (start, moves, exits) = self.arithmetic, self.on
        onward = constant(arithmetic, moves) + self.off * (exits * start)
        step, (during, paused) = onward.delayed(1), (each.delay(False) for each in self.inputs)
        if to_the_end:  # the last slot of service ends the stay, whatever follows it
            during, paused = (
                x * reduced(each.service, 1)
                for x, each in zip((during, paused), self.inputs, strict=True)
            )
        flows = [
            matrix_sum(reduced(self.rows, 1) * during, onward, step),
            matrix_sum(
                self.part_work_at_start(1) * paused * self.pauses, self._rest_of_pause(step), step
            ),
        ]
        return [each.summed().delayed(to_the_end) for each in flows]

    def _rest_of_pause(self, step: Masses) -> Masses:
        """Over the slots of an off-period: its rest, and then the service of what came before.

        That is a divided difference of the period's PGF, so a block of it at a triangular matrix.
        """
        arithmetic, size = self.arithmetic, step.shape[0]
        same, wider = arithmetic.eye(size), arithmetic.eye(size + 1)
        earlier = matrix_sum(self.inputs[1].work, constant(arithmetic, same), step)
        corner = constant(arithmetic, wider[:, :1] * wider[:1]).delayed(1)
        across = constant(arithmetic, wider[:, :1] * arithmetic.matmul(self.on[0], wider[1:]))
        block = reduce(
            operator.add, [corner, across, constant(arithmetic, wider[:, 1:]) * earlier * wider[1:]]
        )
        return matrix_sum(self.off, constant(arithmetic, wider[:1]), block) * wider[:, 1:]

    def part_delay(self, index: int, to_the_end: bool) -> Masses:
        return per_customer(self.delays(to_the_end)[index])
