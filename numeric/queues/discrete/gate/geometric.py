"""GatedQueue with geometric intervals."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.slotted import is_unit
from qderive.models.results.solution import measure, no_customers
from qderive.numeric.chains.walk import bulk_service
from qderive.numeric.masses.core import (
    Masses,
    Polynomial,
    add,
    constant,
    convolution_powers,
)
from qderive.numeric.masses.joint import JointMasses, MixedPairs
from qderive.numeric.masses.operations import dropped, random_sum, reduced
from qderive.numeric.masses.renewal import folded
from qderive.numeric.queues.discrete.gate.age_mixture import AgeMixture
from qderive.numeric.queues.discrete.gate.bounded import Gate, wait_pairs, work_pairs
from qderive.numeric.queues.discrete.gate.idle_ages import ExcessAge


class GeometricGateSolver(Gate):
    @lazy
    def shut(self) -> Any:
        """The probability that the gate stays shut in a slot."""
        return self.gate.tails.head(2)[1, 0, 0]

    @lazy
    def age_law(self) -> Masses:
        return self.gate.tails.normalized()

    @lazy
    def work_without_gate(self) -> Masses:
        return bulk_service(self.slot_work, 1, self.methods)

    @lazy
    def _gathered_work(self) -> Masses:
        return random_sum(self.age_law, self.slot_work)

    @lazy
    def _excess_age(self) -> Masses:
        base = self.work_without_gate * self._gathered_work
        return ExcessAge(self.shut, base, self.slot_work).masses()

    @lazy
    def idle_ages(self) -> Masses:
        return self.age_law * self._excess_age

    @lazy
    def waiting_while_idle(self) -> Masses:
        return random_sum(self.age_law, self.batch) * random_sum(self._excess_age, self.batch)

    @measure
    def work(self) -> Masses:
        return (
            self.work_without_gate
            * self._gathered_work
            * random_sum(self._excess_age, self.slot_work)
        )

    @measure
    def waiting_time(self) -> Masses:
        return reduced(self.work_without_gate, 1) * self.work_ahead * self.idle_ages

    @measure
    def supercustomer_sojourn(self) -> Masses:
        return self.work

    @measure
    def supercustomer_wait(self) -> Masses:
        return self._left_after(1)

    def _left_after(self, least: int) -> Masses:
        """What is left of the work after a geometric number of slots, ``least`` or more."""
        ladder = np.array([0 * self.shut, self.shut]).reshape(2, 1, 1)
        work = reduced(self.work, least)
        left = folded(dropped(work, 1), ladder, math.inf)
        none = work.head(1)[0] + left.head(1)[0] * self.shut
        return add([(left * (1 / self.gate.mean)).delayed(1), constant(self.arithmetic, none)])

    def _intervals(self, longest: int) -> dict[int, Any]:
        return dict(enumerate(self.gate.head(longest + 1)[1:, 0, 0], 1))

    def _ages(self, longest: int) -> Array:
        return np.asarray(self.age_law.head(longest)[:, 0, 0])

    @measure
    def joint_work(self) -> JointMasses:
        return AgeMixture(
            lambda longest, _: work_pairs(self, self._ages(longest)),
            self.age_law,
            self.work,
            [self._gathered_work, self._left_after(0)],
        )

    @measure
    def joint_waiting_time(self) -> JointMasses:
        return AgeMixture(
            lambda longest, _: wait_pairs(self, self._intervals(longest)),
            self.age_law,
            self.waiting_time,
            [self.age_law],
        )

    @measure
    def joint_queue_length(self) -> JointMasses:
        if is_unit(self.model.service):
            return self.joint_work

        def pairs(longest: int, size: Callable[[], int]) -> MixedPairs:
            numbers = self._drained(longest, size())[0] * self._ages(longest)[:, None]
            gathered = convolution_powers(self.batch, longest - 1)
            return MixedPairs(
                [
                    (x, Polynomial(self.arithmetic, row))
                    for x, row in zip(gathered, numbers, strict=True)
                ]
            )

        return AgeMixture(
            pairs, self.age_law, self.queue_length, [random_sum(self.age_law, self.batch)]
        )

    @measure
    def joint_queue_length_at_departures(self) -> JointMasses:
        if self.batch.mean == 0:
            raise no_customers()

        def pairs(longest: int, size: Callable[[], int]) -> MixedPairs:
            leaving = (
                self._drained(longest, size())[1]
                * (self._ages(longest) * self.shut / self.batch.mean)[:, None]
            )
            opened = self.queue_length_at_departures * (1 / self.gate.mean)
            seconds = [opened, *(Polynomial(self.arithmetic, row) for row in leaving)]
            return MixedPairs(
                list(zip(convolution_powers(self.batch, longest), seconds, strict=True))
            )

        return AgeMixture(pairs, self.age_law, self.queue_length_at_departures)

    def _drained(self, longest: int, size: int) -> tuple[Array, Array]:
        """For each age: the law of the number at the server, and of those a departure leaves.

        An opening finds the stationary number and residual service, which then only drain.
        """
        arithmetic, count, service = self.arithmetic, size + longest + 1, self.service
        lengths = service.lumped(int(min(longest + 2, service.degree + 1)))[1:, 0, 0]
        state, empty = (
            self._busy_by_residual(count, len(lengths)),
            self.waiting_while_idle.head(count)[:, 0, 0],
        )
        empty = empty * self.work_without_gate.head(1)[0, 0, 0]
        idle, state = empty[0], state + np.outer(empty, lengths)
        numbers, leaving = [], []
        for _ in range(longest):
            numbers.append(np.concatenate([[idle], state[1:size].sum(axis=1)]))
            leaving.append(state[1 : size + 1, 0])
            idle, ending = idle + state[1, 0], state[1:, :1]
            state = np.hstack([state[:-1, 1:], arithmetic.zeros(len(ending), 1)]) + ending * lengths
        return np.array(numbers), np.array(leaving)

    def _busy_by_residual(self, count: int, width: int) -> Array:
        """The total number with a busy server, by the slots of service left; the last is lumped."""
        if self.batch.mean == 0:
            return self.arithmetic.zeros(count, width)
        starts = (
            reduced(self.number_without_gate, 1) * self.batch.tails * self.waiting_while_idle
        ).delayed(1)
        elapsed = [dropped(self.service, left) for left in range(1, width)] + [
            dropped(self.service.tails, width - 1)
        ]
        return np.hstack(
            [(starts * random_sum(each, self.batch)).head(count)[:, 0] for each in elapsed]
        )
