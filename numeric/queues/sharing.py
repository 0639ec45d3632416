"""ProcessorSharingQueue and RandomOrderQueue, after chapter 5 of Masuyama's thesis.

With exponential service both have the queue length of the FIFO queue. A customer's time is a
passage through the chain of its rivals; the two queues differ only in where that starts.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import whole
from qderive.models.queues.continuous import FIFOQueue
from qderive.models.queues.sharing import UnorderedQueue
from qderive.models.results.solution import NoSuchLawError, measure, no_customers
from qderive.numeric.arithmetic import Float64, PrecisionError
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.chains.routes import dense_levels
from qderive.numeric.fifo.waits import Work
from qderive.numeric.fifo.workload import Workload
from qderive.numeric.inputs import Stream
from qderive.numeric.masses.core import Masses, Polynomial, constant, monomial
from qderive.numeric.masses.operations import dropped
from qderive.numeric.solver import Solver, per_customer
from qderive.numeric.times.given import time_query
from qderive.numeric.times.sharing.drawn import Drawn
from qderive.numeric.times.sharing.rivals import Rivals
from qderive.numeric.times.sharing.spectrum import PoissonDrawn

_RAREST = 1e-250


class _UnorderedSolver(Solver[UnorderedQueue]):
    _latest: tuple[object, Drawn] | None = None  # the last condition asked for, with its law

    def validate(self) -> None:
        self.arithmetic.record.phases = self.model.arrivals.phases
        self.require_stable(self.load)

    def prepare(self) -> object:
        return self.levels.first

    @lazy
    def stream(self) -> Stream:
        return Stream(self.model._all_arrivals(), self.arithmetic)

    @lazy
    def service_rate(self) -> Any:
        return self.arithmetic.number(self.model._service_rate())

    @lazy
    def arrivals(self) -> Masses:
        """The rates of all moves of the phase, by the customers that they bring."""
        return self.stream.counted(0)

    @lazy
    def arrival_rate(self) -> Any:
        return self.stream.class_rate(0)

    @lazy
    def per_arrival(self) -> Any:
        if self.arrival_rate == 0:
            raise no_customers()
        return 1 / self.arrival_rate

    @lazy
    def levels(self) -> Levels:
        down = self.arithmetic.eye(self.stream.size) * self.service_rate
        blocks = constant(self.arithmetic, down) + self.arrivals.delayed(1)
        return dense_levels(blocks, Boundary.from_row(self.arrivals, down), self.methods)

    @lazy
    def rivals(self) -> Rivals:
        return Rivals(self.arrivals, self.service_rate)

    @measure
    def load(self) -> Any:
        return self.arrival_rate / self.service_rate

    @measure
    def queue_length(self) -> Masses:
        return self.levels.level

    @measure
    def queue_length_at_departures(self) -> Masses:
        return per_customer(self.levels.upper.summed())

    @measure
    def work(self) -> Work:
        """No order of service changes it."""
        fifo = FIFOQueue(self.stream.process, self.model.services[0])
        return Work(Workload(fifo, self.arithmetic, self.methods))

    @abstractmethod
    def start(self, idle: Masses, busy: Masses, batches: Masses) -> tuple[Masses, Any]:
        """The rate of customers by the rivals that they start with, and of those done at once.

        ``idle`` and ``busy`` are the rows that the batches find, at level 0 and from level 1 on.
        """

    def overall(self, number: Any, then_served: bool = False) -> Drawn:
        """The time of an arbitrary customer, of whom ``number`` are in it on average."""
        idle, share = constant(self.arithmetic, self.levels.first), self.per_arrival
        start, at_once = self.start(idle, self.levels.upper, self.arrivals)
        is_poisson = self.stream.size == 1 and self.arrivals.degree == 1
        return (PoissonDrawn if is_poisson else Drawn)(
            self.rivals,
            self.queue_length,
            start * share,
            at_once * share,
            number * share,
            then_served,
        )

    def given(self, found: Any, batch: Any, phase: Any) -> Drawn:
        """The time of a customer under a condition."""
        condition = (
            whole(found, 0, "found"),
            None if batch is None else whole(batch, 1, "batch"),
            None if phase is None else whole(phase, 0, "phase"),
        )
        if self._latest is None or self._latest[0] != condition:
            self._latest = condition, self._given(*condition)
        return self._latest[1]

    def _given(self, found: int, batch: int | None, phase: int | None) -> Drawn:
        self.rivals.require_few(found + (batch or 0))
        batches = self._batches_finding(found, batch, phase)
        if (rate := batches.mean) == 0:
            raise NoSuchLawError("no customer meets this condition on found, batch and phase")
        one, none = monomial(self.arithmetic, 0), constant(self.arithmetic, 0)
        rows = (none, one.delayed(found - 1)) if found else (one, none)
        start, at_once = self.start(*rows, batches)
        return Drawn(self.rivals, self.queue_length, start * (1 / rate), at_once / rate)

    def _batches_finding(self, found: int, batch: int | None, phase: int | None) -> Masses:
        """Weights of the batches that meet the condition, by their size and the phase after."""
        arithmetic, size = self.arithmetic, self.stream.size
        if phase is not None and phase >= size:
            raise ModelError(f"phase is {phase}, but the phases are numbered 0 to {size - 1}")
        if self.arrival_rate == 0:
            raise no_customers()
        wanted = arithmetic.eye(size)[[phase or 0]]
        if batch is not None and (phase in self.rivals.recurrent or size == 1):  # a known state
            return constant(arithmetic, wanted).delayed(batch)
        row = wanted if size == 1 else self.levels.by_phase.head(found + 1)[found]
        batches = constant(arithmetic, row) * self.arrivals
        if batch is not None:
            batches = constant(arithmetic, batches.head(batch + 1)[batch]).delayed(batch)
        batches = batches if phase is None else batches * np.diag(wanted[0])
        if isinstance(arithmetic, Float64) and batches.mean < _RAREST:
            raise PrecisionError("the condition is too rare for float64")
        return batches


class SharingSolver(_UnorderedSolver):
    @measure
    def sojourn_time(self) -> Drawn:
        return self.overall(self.queue_length.mean)

    @time_query
    def sojourn_time_given(self, found: Any, batch: Any = None, phase: Any = None) -> Drawn:
        """The sojourn time of a customer whose batch finds ``found`` in the system.

        The size of that ``batch``, and the ``phase`` just after it arrives, may be given too.
        """
        return self.given(found, batch, phase)

    def start(self, idle: Masses, busy: Masses, batches: Masses) -> tuple[Masses, Any]:
        """The weights of (5.9): all whom the customer finds or comes with are rivals."""
        return (idle + busy.delayed(1)) * companions(batches), self.arithmetic.number(0)


class RandomOrderSolver(_UnorderedSolver):
    @measure
    def waiting_time(self) -> Drawn:
        return self.overall(self.levels.upper.mean)

    @measure
    def sojourn_time(self) -> Drawn:
        return self.overall(self.levels.upper.mean, then_served=True)

    @time_query
    def waiting_time_given(self, found: Any, batch: Any = None, phase: Any = None) -> Drawn:
        """The waiting time of a customer whose batch finds ``found`` in the system.

        The size of that ``batch``, and the ``phase`` just after it arrives, may be given too.
        """
        return self.given(found, batch, phase)

    def start(self, idle: Masses, busy: Masses, batches: Masses) -> tuple[Masses, Any]:
        """The one in service is no rival. At an idle server, that is a member of the batch."""
        left_waiting = idle * dropped(batches, 1)
        return busy * companions(batches) + companions(left_waiting), left_waiting.total.sum()


def companions(batches: Masses) -> Masses:
    """The customers of these batches, by how many come with them: the derivative of the PGF."""
    if batches.degree == 0:
        return constant(batches.arithmetic, batches.arithmetic.zeros(*batches.shape))
    derivative = _Derivative(batches)
    if isinstance(batches, Polynomial):
        return Polynomial(batches.arithmetic, derivative.head(int(batches.degree)))
    return derivative


class _Derivative(Masses):
    def __init__(self, masses: Masses) -> None:
        super().__init__(masses.arithmetic, masses.shape, masses.degree - 1)
        self.masses = masses

    def _head(self, count: int) -> Array:
        return _differentiated(self.masses.head(count + 1))

    def _tails(self) -> Masses:
        return self.masses.tails.tails + companions(self.masses.tails)

    def _moments(self, order: int) -> Array:
        return _differentiated(self.masses.moments(order + 1))

    def _at(self, point: Any) -> Array:
        return self.series_at(point)

    def converges(self, point: Any) -> bool:
        return self.masses.converges(point)


def _differentiated(terms: Array) -> Array:
    return np.asarray(terms[1:] * np.arange(1, len(terms))[:, None, None])
