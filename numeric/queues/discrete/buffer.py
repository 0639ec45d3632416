"""SlottedBuffer: an M/G/1-type chain, or its finite counterpart."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.lazy import lazy
from qderive.models.numbers import positive, whole
from qderive.models.queues.slotted import SlottedBuffer
from qderive.models.results.arguments import concrete
from qderive.models.results.distribution import first_true
from qderive.models.results.solution import measure, no_customers, query
from qderive.numeric.chains.elimination import stationary
from qderive.numeric.chains.finite import capped_levels
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.masses.core import Masses, constant
from qderive.numeric.masses.laws import arrival_blocks
from qderive.numeric.masses.operations import below, capped, dropped
from qderive.numeric.solver import Solver, per_customer

MAX_CAPACITY = 100_000


class BufferSolver(Solver[SlottedBuffer]):
    def validate(self) -> None:
        if self.model.capacity is None:
            self.require_stable(self.load)
        else:
            _require_capacity(self.model.capacity)
            if (
                self.model.capacity > 1
                and self.blocks.degree == 1
                and self.blocks.head(1).sum() == 0
            ):
                raise ModelError(
                    "exactly one customer arrives in every slot, so each length of the queue is a "
                    "closed class and the stationary law depends on the start"
                )

    def prepare(self) -> object:
        return self.rows

    @lazy
    def blocks(self) -> Masses:
        return arrival_blocks(self.model.arrivals, self.arithmetic)

    @lazy
    def rows(self) -> Masses:
        """The stationary rows over the phases."""
        capacity = self.model.capacity
        return self.unlimited_rows if capacity is None else self._finite_rows(capacity)

    @lazy
    def unlimited_rows(self) -> Masses:
        self.require_stable(self.load)
        boundary = Boundary.from_row(self.blocks, self.blocks.head(1)[0])
        return Levels(self.blocks, boundary, self.methods).by_phase

    @property
    def _is_late(self) -> bool:
        return self.model.timing == "late"

    @measure
    def load(self) -> Any:
        phases = stationary(self.arithmetic, self.blocks.total)
        return (phases * self.blocks.moments(1)[1].sum(axis=1)).sum()

    @measure
    def queue_length(self) -> Masses:
        return self.rows.summed()

    @measure
    def work(self) -> Masses:
        return self.queue_length

    @measure
    def waiting_time(self) -> Masses:
        """Over the customers who are accepted."""
        ahead, capacity = self.blocks.tails.summed(), self.model.capacity
        idle = constant(self.arithmetic, self.rows.head(1)[0]) * ahead
        busy = dropped(self.rows, 1) * ahead
        if capacity is not None:
            idle, busy = below(idle, capacity), below(busy, capacity - self._is_late)
        return per_customer(idle + busy)

    @measure
    def sojourn_time(self) -> Masses:
        return self.waiting_time.delayed(1)

    @measure
    def queue_length_at_departures(self) -> Masses:
        after, capacity = dropped(self.rows, 1) * self.blocks.summed(), self.model.capacity
        return per_customer(after if capacity is None else capped(after, capacity - self._is_late))

    @measure
    def loss_probability(self) -> Any:
        capacity = self.model.capacity
        return self.arithmetic.number(0) if capacity is None else self._loss(self.rows, capacity)

    @query
    def approximate_loss(self, capacity: int | None = None) -> Any:
        """Ishizaki's (3.23), with (3.25) in place of its subtraction."""
        capacity = whole(self.model.capacity if capacity is None else capacity, 1, "capacity")
        if self.load == 0:
            raise no_customers()
        rows = self.unlimited_rows
        head, beyond = rows.head(capacity + 1)[:, 0], rows.tails.head(capacity + 1)[-1].sum()
        kept = head.sum()
        if self._is_late:
            at_least = self.blocks.tails.head(capacity).sum(axis=2)[::-1]
            beyond = beyond + (head[1:] * at_least).sum()
            kept = head[:-1].sum() + (head[0] * at_least[0]).sum()
        return head[0].sum() * beyond / (self.load * kept)

    @query
    def smallest_capacity(self, target: Any) -> int:
        """The least capacity whose exact loss probability is at most the target."""
        target = self.arithmetic.number(positive(concrete(target, "target"), "target"))
        if not self.load * (1 - target) < 1:
            raise ModelError(
                f"at load {float(self.load):.6g} at least {float(1 - 1 / self.load):.6g} of the "
                "customers are lost, whatever the capacity"
            )

        def suffices(capacity: int) -> bool:
            loss = self._loss(self._finite_rows(_require_capacity(capacity)), capacity)
            return not self.arithmetic.difference(loss, target) > 0

        return first_true(suffices, 1)

    def _loss(self, rows: Masses, capacity: int) -> Any:
        """The mean overflow over the mean arrivals, since (3.11) cancels."""
        if self.load == 0:
            raise no_customers()
        excess = np.concatenate(
            [self.blocks.moments(1)[1:], self.blocks.tails.tails.head(capacity)]
        )
        levels = np.arange(capacity + 1)
        room = capacity - (levels if self._is_late else np.maximum(levels - 1, 0))
        return (rows.head(capacity + 1)[:, 0] * excess[room].sum(axis=2)).sum() / self.load

    def _finite_rows(self, capacity: int) -> Masses:
        """The chains (3.4) and (3.5)."""
        return capped_levels(self.blocks, self.blocks, capacity, self._is_late)


def _require_capacity(capacity: int) -> int:
    if capacity > MAX_CAPACITY:
        raise ModelError(f"capacity may be at most {MAX_CAPACITY:,}; use capacity=None beyond")
    return capacity
