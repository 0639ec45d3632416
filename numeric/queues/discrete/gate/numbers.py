"""The number of customers behind the gate, jointly with the age of the gate.

The server sees batches that arrive when the gate opens: a Markovian arrival process whose
phase is the age. Observed at departures, the queue is an M/G/1-type chain.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.results.solution import no_customers
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.chains.methods import Methods
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.masses.core import Masses, Polynomial, constant, monomial
from qderive.numeric.masses.operations import dropped, random_sum
from qderive.numeric.masses.summed import Summed
from qderive.numeric.series import recursions


class ServerNumbers:
    """Rows over the age, for each number of customers at the server."""

    def __init__(self, gate: Masses, batch: Masses, service: Masses, methods: Methods) -> None:
        self.arithmetic = gate.arithmetic
        self.gate, self.batch, self.service, self.methods = gate, batch, service, methods

    def _passing(self, duration: Masses) -> Masses:
        """The customers who pass the gate in a random time, by the ages at its start and end."""
        slots: Masses = _ReleasedSlots(self.gate, duration)
        if np.isfinite(slots.degree):
            slots = Polynomial(self.arithmetic, slots.head(int(slots.degree) + 1))
        return random_sum(slots, self.batch)

    @lazy
    def _idle(self) -> tuple[Array, Masses]:
        """The expected idle slots by age, and the batch that ends them, which arrives at age 0."""
        if self.batch.mean == 0:
            raise no_customers()
        slot = self._passing(monomial(self.arithmetic, 1))
        arrivals = dropped(slot, 1) * self._age_zero.T
        visits = fundamental(self.arithmetic, slot.head(1)[0], arrivals.total[:, 0])
        return visits, constant(self.arithmetic, visits) * arrivals

    @property
    def _age_zero(self) -> Array:
        return self.arithmetic.eye(int(self.gate.degree))[:1]

    @lazy
    def _levels(self) -> Levels:
        blocks = self._passing(self.service)
        first_row = self._idle[1] * (constant(self.arithmetic, self._age_zero) * blocks)
        return Levels(blocks, Boundary.from_row(first_row, blocks.head(1)[0]), self.methods)

    @property
    def at_departures(self) -> Masses:
        return self._levels.by_phase

    @lazy
    def at_any_slot(self) -> Masses:
        if self.batch.mean == 0:
            ages = self.gate.tails.head(int(self.gate.degree))[:, 0].T
            return constant(self.arithmetic, ages).normalized()
        (visits, ending), empty = self._idle, constant(self.arithmetic, self._levels.first)
        starts = self._levels.upper + empty * ending * self._age_zero
        busy = (starts * self._passing(self.service.tails)).delayed(1)
        return (busy + empty * visits).normalized()


class _ReleasedSlots(Summed):
    """Term t: the arrivals of t slots pass the gate within a duration, from age i to age j."""

    def __init__(self, gate: Masses, duration: Masses) -> None:
        size = int(gate.degree)
        super().__init__(gate.arithmetic, (size, size), duration.degree + size - 1)
        self.gate, self.duration = gate, duration

    def _head(self, count: int) -> Array:
        arithmetic, size = self.arithmetic, self.shape[0]
        ages, slots = np.arange(size), np.arange(count)[:, None]
        survival = self.gate.tails.head(size)[:, 0, 0]
        # opens[t, i]: from age i, the gate opens t slots after the opening before.
        first = self.gate.head(count)[:, 0] * (slots > ages)
        opens = recursions.renew(arithmetic, first[:, :, None], self.gate.head(size + 1), count)
        opens = opens + np.where(slots[:, None] == 0, arithmetic.ones(size, 1), opens * 0)
        lengths = np.concatenate(
            [self.duration.head(count + size)[:, 0, 0], arithmetic.zeros(size)]
        )
        elapsed = slots[:, :, None] - ages[:, None] + ages
        return np.asarray(lengths[elapsed] * opens * survival / survival[:, None])

    def _remainder(self, start: int) -> Any:
        return self.duration.tails.head(max(start - self.shape[0], 1))[-1, 0, 0]

    def converges(self, point: Any) -> bool:
        return self.duration.converges(point)
