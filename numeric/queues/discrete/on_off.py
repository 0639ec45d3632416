"""OnOffQueue: the work, with the phase of the current period."""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.alternating import OnOffQueue
from qderive.models.queues.parts import Part
from qderive.models.results.solution import measure
from qderive.numeric.chains.elimination import mixing_time
from qderive.numeric.masses.core import Masses, constant
from qderive.numeric.masses.matrix_sum import matrix_sum
from qderive.numeric.masses.operations import random_sum, reduced
from qderive.numeric.queues.discrete.alternating import Alternating, Input
from qderive.numeric.solver import per_customer


class OnOffSolver(Alternating[OnOffQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def inputs(self) -> list[Input]:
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
        paused: Masses = self.part_work(1) * (self.pauses * self.off.mean)
        return (self.part_work(0) + paused).normalized()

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
        mixing = mixing_time(arithmetic, step.total)
        flows = [
            matrix_sum(reduced(self.rows, 1) * during, onward, step, mixing),
            matrix_sum(
                self.part_work_at_start(1) * paused * self.pauses,
                self._rest_of_pause(step),
                step,
                mixing,
            ),
        ]
        return [each.summed().delayed(int(to_the_end)) for each in flows]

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
