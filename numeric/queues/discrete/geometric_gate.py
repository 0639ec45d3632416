"""GatedQueue with geometric intervals.

The gate opens independently of the state, so the work at an opening is the stationary work.
That and the decomposition (4.45) give a positive linear equation for the ages of idle slots.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, UnsupportedError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.slotted import is_unit
from qderive.models.results.solution import measure, no_customers
from qderive.numeric.arithmetic import log2, nonzero
from qderive.numeric.chains.walk import bulk_service
from qderive.numeric.masses import terms as series
from qderive.numeric.masses.core import (
    Masses,
    Polynomial,
    constant,
    convolution_powers,
    require_room,
)
from qderive.numeric.masses.joint import JointMasses, MixedPairs
from qderive.numeric.masses.operations import dropped, random_sum, reduced
from qderive.numeric.masses.renewal import folded
from qderive.numeric.masses.summed import Summed
from qderive.numeric.queues.discrete.gated import Gate, wait_pairs, work_pairs

_MOST_STEPS = 100_000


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
    def idle_ages(self) -> Masses:
        arithmetic = self.arithmetic
        require_room(arithmetic, 2 * int(arithmetic.bits * float(self.gate.mean)) ** 2)
        count = self.age_law.reach(0) + 8
        rows = [self.work_without_gate.head(count)]
        for _ in range(count - 1):
            rows.append(series.product(arithmetic, rows[-1], self.slot_work.head(count), count))
        times = arithmetic.multiplier(
            np.cumsum(np.array(rows)[:, :, 0, 0], axis=1) * self.age_law.head(count)[:, 0, 0]
        )
        ages = self.age_law.head(count)[:, 0].T
        for step in range(_MOST_STEPS):
            before, ages = ages, times(ages)
            ages = arithmetic.settled(ages / ages.sum())
            if (abs(ages - before) <= ages * arithmetic.eps * 64).all():
                arithmetic.record.used("power iteration")
                arithmetic.record.iterations += step
                arithmetic.record.conditioned(step)
                rough = self.work_without_gate * random_sum(
                    Polynomial(arithmetic, ages[0]), self.slot_work
                )
                return _IdleAges(self.age_law, rough).normalized()
        raise AccuracyError("the ages of the idle slots do not settle; derive serves this queue")

    @measure
    def work(self) -> Masses:
        return self.work_without_gate * random_sum(self.idle_ages, self.slot_work)

    @measure
    def waiting_time(self) -> Masses:
        return reduced(self.work_without_gate, 1) * self.work_ahead * self.idle_ages

    @measure
    def supercustomer_sojourn(self) -> Masses:
        return self.work

    @measure
    def supercustomer_wait(self) -> Masses:
        arithmetic, ladder = self.arithmetic, np.array([0 * self.shut, self.shut]).reshape(2, 1, 1)
        left = folded(dropped(self.work, 2), ladder, math.inf) * (1 / self.gate.mean)
        lengths = self.gate.head(self.gate.reach(0))[:, 0, 0]
        none = (lengths * np.cumsum(self.work.head(len(lengths))[:, 0, 0])).sum()
        return left.delayed(1) + constant(arithmetic, none)  # type: ignore[no-any-return]

    def _intervals(self, longest: int) -> dict[int, Any]:
        return dict(enumerate(self.gate.head(longest + 1)[1:, 0, 0], 1))

    def _ages(self, longest: int) -> Array:
        return np.asarray(self.age_law.head(longest)[:, 0, 0])

    @measure
    def joint_work(self) -> JointMasses:
        gathered = random_sum(self.age_law, self.slot_work)
        return _Cut(
            lambda longest, _: work_pairs(self, self._ages(longest)),
            self.age_law,
            self.work,
            gathered,
        )

    @measure
    def joint_waiting_time(self) -> JointMasses:
        return _Cut(
            lambda longest, _: wait_pairs(self, self._intervals(longest)),
            self.age_law,
            self.waiting_time,
            self.age_law,
        )

    @measure
    def joint_queue_length(self) -> JointMasses:
        if is_unit(self.model.service):
            return self.joint_work

        def pairs(longest: int, size: int) -> MixedPairs:
            numbers = self._drained(longest, size)[0] * self._ages(longest)[:, None]
            gathered = convolution_powers(self.batch, longest - 1)
            return MixedPairs(
                [
                    (x, Polynomial(self.arithmetic, row))
                    for x, row in zip(gathered, numbers, strict=True)
                ]
            )

        return _Cut(pairs, self.age_law, self.queue_length, random_sum(self.age_law, self.batch))

    @measure
    def joint_queue_length_at_departures(self) -> JointMasses:
        if self.batch.mean == 0:
            raise no_customers()

        def pairs(longest: int, size: int) -> MixedPairs:
            leaving = (
                self._drained(longest, size)[1]
                * (self._ages(longest) * self.shut / self.batch.mean)[:, None]
            )
            opened = self.queue_length_at_departures * (1 / self.gate.mean)
            seconds = [opened, *(Polynomial(self.arithmetic, row) for row in leaving)]
            return MixedPairs(
                list(zip(convolution_powers(self.batch, longest), seconds, strict=True))
            )

        return _Cut(pairs, self.age_law, self.queue_length_at_departures)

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


class _IdleAges(Summed):
    """The probability of each age, times that of no more work than slots at the last opening."""

    def __init__(self, ages: Masses, work: Masses) -> None:
        super().__init__(ages.arithmetic, (1, 1), math.inf)
        self.ages, self.work = ages, work

    def _head(self, count: int) -> Array:
        return np.asarray(self.ages.head(count) * np.cumsum(self.work.head(count), axis=0))

    def _remainder(self, start: int) -> Any:
        return self.ages.tails.head(start)[-1, 0, 0]

    def _at(self, point: Any) -> Array:
        first, second = self.ages.head(2)[:, 0, 0]
        return np.asarray(self.ages.at(point) * self.work.at(point * second / first))

    def converges(self, point: Any) -> bool:
        return self.ages.converges(point)


class _Cut(JointMasses):
    """A mixture over all ages. ``build(ages, counts)`` gives the part below those limits."""

    dimensions = 2

    def __init__(
        self,
        build: Callable[[int, int], MixedPairs],
        ages: Masses,
        total: Masses,
        first: Masses | None = None,
    ) -> None:
        self.build, self.ages, self.whole, self.first = build, ages, total, first
        self.arithmetic = ages.arithmetic

    def _settled(self, size: int, compute: Callable[[MixedPairs], Array], order: int = 0) -> Array:
        """With so many ages that the rest is negligible beside every result."""
        rate, bits = -log2(self.ages.tails.head(1)[0, 0, 0]), self.arithmetic.bits
        longest = math.ceil((bits + 16 + 8 * order) / rate) + 2
        while True:
            values = compute(self.build(longest, size))
            smallest = min((log2(abs(x)) for x in values[nonzero(values)]), default=0)
            needed = math.ceil((bits - smallest + (order + 1) * math.log2(longest)) / rate)
            if needed <= longest:
                self.arithmetic.record.cut_at(longest)
                return values
            longest = needed + 8

    def _length(self, order: int) -> int:
        return self.whole.iterated_tails(order)[-1].reach(0) * (4 + order) // 4 + 8

    def table(self, shape: tuple[int, ...]) -> Array:
        return self._settled(shape[1], lambda pairs: pairs.table(shape), shape[0] // 8)

    def binomial_moments(self, orders: tuple[int, ...]) -> Array:
        return self._settled(
            self._length(orders[1]), lambda pairs: pairs.binomial_moments(orders), sum(orders)
        )

    def at(self, points: Sequence[Any]) -> Any:
        return self._settled(self._length(0), lambda pairs: np.array([pairs.at(points)]))[0]

    def converges(self, points: Sequence[Any]) -> bool:
        raise UnsupportedError(
            "behind a geometric gate, this PGF is served within the unit disk only; use derive"
        )

    def marginal(self, index: int) -> Masses:
        return self.first if index == 0 and self.first is not None else _Marginal(self, index)


class _Marginal(Summed):
    def __init__(self, joint: _Cut, index: int) -> None:
        super().__init__(joint.arithmetic, (1, 1), math.inf)
        self.joint, self.index = joint, index

    def _head(self, count: int) -> Array:
        size = count if self.index else self.joint._length(0)
        return self.joint._settled(size, lambda pairs: pairs.marginal(self.index).head(count))

    def _remainder(self, start: int) -> Any:
        return self.joint.whole.tails.head(start)[-1, 0, 0]

    def _moments(self, order: int) -> Array:
        return self.joint.binomial_moments((0, order) if self.index else (order, 0)).reshape(
            -1, 1, 1
        )

    def converges(self, point: Any) -> bool:
        return self.joint.converges([point])
