"""GatedQueue with bounded intervals, from the chain at the openings of the gate.

The age of a slot is the time since the last opening. Given the age, the two queues are
independent, so every joint law is a mixture over the age.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.parts import GatePart
from qderive.models.queues.slotted import GatedQueue, bounded_intervals, is_unit
from qderive.models.solution import measure
from qderive.numeric.chains.walk import Move, stationary_walk
from qderive.numeric.masses.core import Masses, Polynomial, add, convolution_powers, monomial
from qderive.numeric.masses.joint import MixedPairs
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.masses.operations import random_sum, reduced
from qderive.numeric.queues.gated_numbers import ServerNumbers
from qderive.numeric.queues.slotted import BatchInput


class GateSolver(BatchInput[GatedQueue]):
    def validate(self) -> None:
        super().validate()
        bounded_intervals(self.model.gate)

    def prepare(self) -> object:
        return self.supercustomer_sojourn

    @lazy
    def parts(self) -> list[GatePart]:  # type: ignore[override]
        return [GatePart(self, 0), GatePart(self, 1)]

    @lazy
    def intervals(self) -> dict[int, Any]:
        atoms = bounded_intervals(self.model.gate)
        return {length: self.arithmetic.number(mass) for length, mass in atoms.items()}

    @lazy
    def longest(self) -> int:
        return max(self.intervals)

    @lazy
    def gate(self) -> Masses:
        return masses_of(self.model.gate, self.arithmetic)

    @lazy
    def ages(self) -> Array:
        return np.asarray(self.gate.tails.head(self.longest)[:, 0, 0] / self.gate.mean)

    @lazy
    def gathered_work(self) -> list[Masses]:
        return convolution_powers(self.slot_work, self.longest)

    @lazy
    def server_work(self) -> list[Masses]:
        """The work at the server, given the age."""
        return [reduced(self.supercustomer_sojourn, age) for age in range(self.longest + 1)]

    @lazy
    def numbers(self) -> ServerNumbers:
        return ServerNumbers(self.gate, self.batch, self.service, self.methods)

    @lazy
    def waiting_while_idle(self) -> Masses:
        """The customers at the gate, given an idle server: the last factor of (5.47)."""
        idle_ages = Polynomial(self.arithmetic, self.ages * self.second_queue_empty_given_age)
        return random_sum(idle_ages.normalized(), self.batch)

    @measure
    def queue_length(self) -> Masses:
        if is_unit(self.model.service):
            return self.work
        return self.number_without_gate * self.waiting_while_idle

    @measure
    def work(self) -> Masses:
        return self.joint_work.total()

    @measure
    def waiting_time(self) -> Masses:
        return self.joint_waiting_time.total()

    @measure
    def sojourn_time(self) -> Masses:
        return self.waiting_time * self.service

    @measure
    def queue_length_at_departures(self) -> Masses:
        return self.queue_length * self.batch_mates

    @measure
    def supercustomer_wait(self) -> Masses:
        return add(self.server_work[length] * mass for length, mass in self.intervals.items())

    @measure
    def supercustomer_sojourn(self) -> Masses:
        states = np.arange(self.longest)
        brought = {k: self.gathered_work[k] * mass for k, mass in self.intervals.items()}
        jumps = add(masses.delayed(self.longest - k) for k, masses in brought.items())
        moves = [Move(masses, np.maximum(states - k, 0)) for k, masses in brought.items()]
        return stationary_walk(jumps, self.longest, moves, self.methods)

    @measure
    def second_queue_empty_given_age(self) -> Array:
        return np.cumsum(self.supercustomer_sojourn.head(self.longest)[:, 0, 0])

    @measure
    def joint_queue_length(self) -> MixedPairs:
        if is_unit(self.model.service):
            return self.joint_work
        return self._with_gathered_customers(self.numbers.at_any_slot)

    @measure
    def joint_queue_length_at_departures(self) -> MixedPairs:
        return self._with_gathered_customers(self.numbers.at_departures)

    @measure
    def joint_work(self) -> MixedPairs:
        return MixedPairs(
            [
                (self.gathered_work[k] * mass, self.server_work[k])
                for k, mass in enumerate(self.ages)
            ]
        )

    @measure
    def joint_waiting_time(self) -> MixedPairs:
        """(5.34), by the wait at the gate, from the longest down."""
        pairs, found = [], self.gate * 0
        for length in range(self.longest, 0, -1):
            found *= self.slot_work
            if length in self.intervals:
                found += self.server_work[length] * (self.intervals[length] / self.gate.mean)
            pairs.append((monomial(self.arithmetic, length - 1), found * self.work_ahead))
        return MixedPairs(pairs)

    def _with_gathered_customers(self, by_age: Masses) -> MixedPairs:
        gathered = convolution_powers(self.batch, self.longest - 1)
        columns = self.arithmetic.eye(self.longest)
        return MixedPairs([(each, by_age * columns[:, [k]]) for k, each in enumerate(gathered)])
