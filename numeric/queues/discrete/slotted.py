"""SlottedQueue, as random walks."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.lazy import lazy
from qderive.models.queues.slotted import SlottedQueue, is_unit
from qderive.models.results.solution import measure
from qderive.numeric.chains.walk import bulk_service
from qderive.numeric.masses.core import Masses, constant
from qderive.numeric.masses.laws import masses_of
from qderive.numeric.masses.operations import dropped, random_sum, reduced
from qderive.numeric.masses.summed import Grouped
from qderive.numeric.solver import Model, Solver, per_customer


class BatchInput(Solver[Model]):
    """A queue fed by independent batches of customers with independent service times."""

    model: Any

    @lazy
    def batch(self) -> Masses:
        return masses_of(self.model.batch, self.arithmetic)

    @lazy
    def service(self) -> Masses:
        return masses_of(self.model.service, self.arithmetic)

    @lazy
    def slot_work(self) -> Masses:
        """The work that arrives in a slot."""
        return random_sum(self.batch, self.service)

    @lazy
    def batch_mates(self) -> Masses:
        """The customers ahead of a given one in its batch; those behind have the same law."""
        return per_customer(self.batch.tails)

    @lazy
    def work_ahead(self) -> Masses:
        return random_sum(self.batch_mates, self.service)

    @lazy
    def number_without_gate(self) -> Masses:
        """One server: the count moves like unit-service work, fed by the arrivals in a service."""
        return bulk_service(random_sum(self.service, self.batch), 1, self.methods)

    @measure
    def load(self) -> Any:
        return self.batch.mean * self.service.mean

    def validate(self) -> None:
        self.require_stable(self.load)


class SlottedSolver(BatchInput[SlottedQueue]):
    def prepare(self) -> object:
        return self.work

    @measure
    def load(self) -> Any:
        return self.batch.mean * self.service.mean / self.model.servers

    @measure
    def queue_length(self) -> Masses:
        return self.work if is_unit(self.model.service) else self.number_without_gate

    @measure
    def work(self) -> Masses:
        return bulk_service(self.slot_work, self.model.servers, self.methods)

    @measure
    def waiting_time(self) -> Masses:
        servers = self.model.servers
        ahead = reduced(self.work, servers) * self.work_ahead
        return ahead if servers == 1 else Grouped(ahead, servers)

    @measure
    def sojourn_time(self) -> Masses:
        return self.waiting_time * self.service

    @measure
    def queue_length_at_departures(self) -> Masses:
        servers = self.model.servers
        if servers == 1:
            return self.queue_length * self.batch_mates
        partly_busy = (self.work.head(servers)[:, 0, 0] * np.arange(servers)).sum()
        staying = dropped(self.work, servers) * self.arithmetic.number(servers)
        return per_customer(staying + constant(self.arithmetic, partly_busy)) * self.batch
