"""What SwitchedQueue, RenewalQueue and OnOffQueue share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qderive.models.laws.base import Law
from qderive.models.laws.steps import step_phases
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.parts import OneServer
from qderive.models.results.solution import measure
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.masses.core import Masses, add
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.masses.operations import random_sum
from qderive.numeric.solver import Model, Solver, per_customer


@dataclass(frozen=True)
class Input:
    batch: Masses
    service: Masses

    @lazy
    def work(self) -> Masses:
        return random_sum(self.batch, self.service)

    def delay(self, to_the_end: bool) -> Masses:
        """The customers of a batch, by the work of their batch that they wait for."""
        ahead = random_sum(self.batch.tails, self.service)
        return ahead * self.service if to_the_end else ahead


class Alternating(OneServer, Solver[Model]):
    load: Any

    def validate(self) -> None:
        self.require_stable(self.load)

    def prepare(self) -> object:
        return self.work

    def masses(self, law: Law) -> Masses:
        return masses_of(law, self.arithmetic)

    def input(self, batch: Law, service: Law) -> Input:
        return Input(self.masses(batch), self.masses(service))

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
