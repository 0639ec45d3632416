"""GatedQueue with bounded intervals, from the chain at the openings of the gate.

The age of a slot is the time since the last opening. Given the age, the two queues are
independent, so every joint law is a mixture over the age.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.parts import GateCorrelations, GatePart, no_correlation
from qderive.models.queues.slotted import GatedQueue, bounded_intervals, is_unit
from qderive.models.results.solution import measure
from qderive.numeric.chains.walk import Move, stationary_walk
from qderive.numeric.masses.core import (
    Masses,
    Polynomial,
    add,
    convolution_powers,
    monomial,
    require_room,
)
from qderive.numeric.masses.joint import MixedPairs
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.masses.operations import random_sum, reduced
from qderive.numeric.queues.discrete.gate.numbers import ServerNumbers
from qderive.numeric.queues.discrete.slotted import BatchInput


class Gate(BatchInput[GatedQueue], GateCorrelations):
    """What holds for every kind of interval."""

    work: Any
    waiting_time: Any
    supercustomer_sojourn: Any
    idle_ages: Any  # the law of the age, given an idle server

    def prepare(self) -> object:
        return self.supercustomer_sojourn

    @lazy
    def parts(self) -> list[GatePart]:  # type: ignore[override]
        return [GatePart(self, 0), GatePart(self, 1)]

    @lazy
    def gate(self) -> Masses:
        return masses_of(self.model.gate, self.arithmetic)

    @lazy
    def _server_work(self) -> dict[int, Masses]:
        return {}

    def server_work(self, age: int) -> Masses:
        """The work at the server, given the age."""
        if age not in self._server_work:
            self._server_work[age] = reduced(self.supercustomer_sojourn, age)
        return self._server_work[age]

    @lazy
    def waiting_while_idle(self) -> Masses:
        """The customers at the gate, given an idle server: the last factor of (5.47)."""
        return random_sum(self.idle_ages, self.batch)

    def interval_covariance(self, per_slot: Masses, scaled: bool) -> Any:
        shared = self.gate.variance * per_slot.mean
        if not scaled:
            return shared
        spread = self.gate.mean * per_slot.variance + shared * per_slot.mean
        if self.gate.variance * spread == 0:
            raise no_correlation()
        return np.sqrt(shared * per_slot.mean / spread)

    @measure
    def queue_length(self) -> Masses:
        law: Masses = (
            self.work
            if is_unit(self.model.service)
            else self.number_without_gate * self.waiting_while_idle
        )
        return law

    @measure
    def sojourn_time(self) -> Masses:
        return self.service * self.waiting_time  # type: ignore[no-any-return]

    @measure
    def queue_length_at_departures(self) -> Masses:
        return self.queue_length * self.batch_mates


def work_pairs(solver: Gate, ages: Array) -> MixedPairs:
    """(5.19). The oldest age comes first, because its table serves all others."""
    gathered = convolution_powers(solver.slot_work, len(ages) - 1)
    return MixedPairs(
        [(gathered[k] * mass, solver.server_work(k)) for k, mass in enumerate(ages)][::-1]
    )


def wait_pairs(solver: Gate, intervals: dict[int, Any]) -> MixedPairs:
    """(5.34), by the wait at the gate, from the longest down."""
    pairs, found = [], solver.gate * 0
    for length in range(max(intervals), 0, -1):
        found *= solver.slot_work
        if length in intervals:
            found += solver.server_work(length) * (intervals[length] / solver.gate.mean)
        pairs.append((monomial(solver.arithmetic, length - 1), found * solver.work_ahead))
    return MixedPairs(pairs)


class GateSolver(Gate):
    def validate(self) -> None:
        super().validate()
        require_room(self.arithmetic, 16 * self.longest**2)

    @lazy
    def intervals(self) -> dict[int, Any]:
        atoms = bounded_intervals(self.model.gate)
        return {length: self.arithmetic.number(mass) for length, mass in atoms.items()}

    @lazy
    def longest(self) -> int:
        return max(self.intervals)

    @lazy
    def ages(self) -> Array:
        return np.asarray(self.gate.tails.head(self.longest)[:, 0, 0] / self.gate.mean)

    @lazy
    def idle_ages(self) -> Masses:
        return Polynomial(
            self.arithmetic, self.ages * self.second_queue_empty_given_age
        ).normalized()

    @lazy
    def numbers(self) -> ServerNumbers:
        return ServerNumbers(self.gate, self.batch, self.service, self.methods)

    @measure
    def work(self) -> Masses:
        return self.joint_work.total()

    @measure
    def waiting_time(self) -> Masses:
        return self.joint_waiting_time.total()

    @measure
    def supercustomer_wait(self) -> Masses:
        return add(self.server_work(length) * mass for length, mass in self.intervals.items())

    @measure
    def supercustomer_sojourn(self) -> Masses:
        states, gathered = np.arange(self.longest), convolution_powers(self.slot_work, self.longest)
        brought = {k: gathered[k] * mass for k, mass in self.intervals.items()}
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
        return work_pairs(self, self.ages)

    @measure
    def joint_waiting_time(self) -> MixedPairs:
        return wait_pairs(self, self.intervals)

    def _with_gathered_customers(self, by_age: Masses) -> MixedPairs:
        gathered = convolution_powers(self.batch, self.longest - 1)
        columns = self.arithmetic.eye(self.longest)
        return MixedPairs([(each, by_age * columns[:, [k]]) for k, each in enumerate(gathered)])
