"""SwitchedQueue: the work, with the phase of the current period."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.alternating import SwitchedQueue
from qderive.models.queues.parts import Part
from qderive.models.results.solution import measure
from qderive.numeric.masses.core import Masses, add
from qderive.numeric.masses.operations import reduced
from qderive.numeric.queues.discrete.alternating import Alternating, Input
from qderive.numeric.solver import per_customer


class SwitchedSolver(Alternating[SwitchedQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def moves(self) -> dict[tuple[int, int], tuple[Input, Array]]:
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
