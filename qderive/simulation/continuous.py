"""Samplers of the queues in continuous time. A step is a move of the arrival process."""

from __future__ import annotations

import heapq
import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, UnstableError
from qderive.models.matrices import Array
from qderive.models.queues.continuous import FedQueue, FIFOQueue, PriorityQueue
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.simulation.draws import draw_by_kind
from qderive.simulation.estimates import Estimate
from qderive.simulation.results import Simulation
from qderive.simulation.run import (
    Clock,
    Customers,
    Run,
    chance,
    each_customer,
    in_order,
    samples,
    total_by,
    walk,
    work_left,
)
from qderive.simulation.samples import Sample
from qderive.simulation.transient import at_time

_LEAST_TICKS = 10_000  # of the clock, in a mean service time


class _Input:
    """The customers of a run: the move that brings each, its time, its class and its service."""

    def __init__(self, model: FedQueue, run: Run) -> None:
        marks, self.classes = model.arrivals._marks, model.arrivals.classes
        blocks = [model.arrivals._hidden, *(mark.rates for mark in marks)]
        self.times, self.phases, kinds = walk(blocks, run, is_slotted=False)
        batches = [
            draw_by_kind([mark.batches[k] for mark in marks], kinds - 1, run.random)
            for k in range(self.classes)
        ]
        self.moves, self.kinds = np.divmod(each_customer(np.ravel(batches, "F")), self.classes)
        self.arrival = self.times[self.moves + 1]
        self.service = draw_by_kind(model.services, self.kinds, run.random)
        self.window = run.window(self.times)
        self._require_fine_clock()
        self.epochs = run.inspections(self.window)

    def _require_fine_clock(self) -> None:
        totals, counts = np.bincount(self.kinds, self.service), np.bincount(self.kinds)
        if ((totals > 0) & (totals < _LEAST_TICKS * math.ulp(self.window.end) * counts)).any():
            raise AccuracyError(
                "the run lasts so many service times that its clock would round them; "
                "lower length, or use solve"
            )

    def load(self, work: Array, worked: Array | None = None) -> Estimate:
        sums, worked = self.window.sums, np.diff(self.times) if worked is None else worked
        return self.window.ratio(sums(self.arrival, work), sums(self.times[1:], worked))

    def result(self, extra: dict[str, Any], customers: Customers, kinds: Array) -> Simulation:
        """The measures of all customers and of each class."""
        customers.require_gone(self.window, self.times[-1])

        def measures(group: Customers) -> dict[str, Any]:
            found = samples(self.window, self.epochs, queue_length=group.present(self.epochs))
            found |= group.delays(self.window)
            # Customers who leave at the same instant do so one after another.
            ends = np.sort(group.departure)
            left = total_by(group.arrival, ends) - 1 - np.arange(len(ends))
            return found | samples(self.window, ends, queue_length_at_departures=left)

        parts = [Simulation(measures(customers[kinds == k])) for k in range(self.classes)]
        return Simulation(extra | measures(customers), parts, ["queue_length"])


def fifo_queue(model: FIFOQueue, run: Run) -> Simulation:
    given = _Input(model, run)
    is_on = ~np.isin(given.phases, model.off_states)
    clock, service, first = Clock(given.times, is_on), given.service, None
    if model.off_services:
        paused = draw_by_kind(model.off_services, given.kinds, run.random)
        service = np.where(is_on[given.moves], service, paused)
    if model.first_services:
        first = draw_by_kind(model.first_services, given.kinds, run.random)
    load = given.load(service, clock.worked)
    starts, ends = in_order(clock.readings[given.moves + 1], service, first)
    work = work_left(given.arrival, ends, given.epochs, clock.at(given.epochs))
    extra = {"load": load} | samples(given.window, given.epochs, work=work)
    customers = clock.customers(given.arrival, starts, ends)
    return given.result(extra, customers, given.kinds)


def priority_queue(model: PriorityQueue, run: Run) -> Simulation:
    """Class 0 sees a queue of its own, and class 1 a server that is off while class 0 is served."""
    given = _Input(model, run)
    arrival, service, is_high = given.arrival, given.service, given.kinds == 0
    is_lost = np.zeros(len(arrival), dtype=bool)
    is_lost[is_high] = _refused(arrival[is_high], service[is_high], model.high_capacity)
    _require_stable(given.load(service * ~is_lost))
    high, low = is_high & ~is_lost, ~is_high
    start, departure = np.zeros((2, len(arrival)))
    start[high], departure[high] = in_order(arrival[high], service[high])
    edges = np.concatenate([[0], np.ravel([start[high], departure[high]], "F")])
    clock = Clock(np.append(edges, edges[-1] + given.times[-1]), np.arange(len(edges)) % 2 == 0)
    served = clock.customers(arrival[low], *in_order(clock.at(arrival[low]), service[low]))
    start[low], departure[low] = served.start, served.departure
    extra: dict[str, Any] = {"load": given.load(service)}
    extra |= chance(given.window, arrival[is_high], loss_probability=is_lost[is_high])
    leads = np.diff(2 * given.moves + given.kinds, prepend=-1) != 0  # the first of each batch
    batches = Sample("full_rate", given.window, arrival[is_high & leads], is_lost[is_high & leads])
    extra["full_rate"] = partial(batches._rate, given.window.end - given.window.begin)
    return given.result(
        extra, Customers(arrival, start, departure)[~is_lost], given.kinds[~is_lost]
    )


def _require_stable(load: Estimate) -> None:
    """A load near 1 shows later, in correlated batches."""
    if load.value - 5 * load.error >= 1:
        raise UnstableError(
            f"the simulated load of the accepted customers is {load}, and a queue with unlimited "
            "room is stable only below 1; lower the arrival rate or shorten the service"
        )


def _refused(arrival: Array, service: Array, capacity: int) -> list[bool]:
    refused, departures = [], deque[float]()
    for time, need in zip(arrival.tolist(), service.tolist(), strict=True):
        while departures and departures[0] <= time:
            departures.popleft()
        refused.append(len(departures) >= capacity)
        if not refused[-1]:
            departures.append((departures[-1] if departures else time) + need)
    return refused


def infinite_server_queue(model: InfiniteServerQueue, run: Run) -> Simulation:
    given = _Input(model, run)
    customers = Customers(given.arrival, given.arrival, given.arrival + given.service)
    result = given.result({"load": given.load(given.service)}, customers, given.kinds)
    result._at = partial(at_time, model, run, int(run.random.integers(1 << 62)))
    return result


def processor_sharing_queue(model: FedQueue, run: Run) -> Simulation:
    return _one_server(_Input(model, run), _shared)


def random_order_queue(model: FedQueue, run: Run) -> Simulation:
    def serve(arrival: Array, service: Array) -> Customers:
        return _at_random(arrival, service, run.random.random(len(arrival)))

    return _one_server(_Input(model, run), serve)


def _one_server(given: _Input, serve: Callable[[Array, Array], Customers]) -> Simulation:
    load = given.load(given.service)
    # The server never idles while there is work, so the order does not change the work.
    _, ends = in_order(given.arrival, given.service)
    work = work_left(given.arrival, ends, given.epochs, given.epochs)
    extra = {"load": load} | samples(given.window, given.epochs, work=work)
    return given.result(extra, serve(given.arrival, given.service), given.kinds)


def _shared(arrival: Array, service: Array) -> Customers:
    """``share`` is the service that a customer present from the start would have had."""
    departure, needs = arrival.tolist(), service.tolist()
    present: list[tuple[float, int]] = []
    now = share = 0.0
    for index, time in enumerate([*departure, math.inf]):
        while present and (end := now + (present[0][0] - share) * len(present)) <= time:
            share, leaving = heapq.heappop(present)
            departure[leaving] = now = end
        if index < len(needs):
            share, now = share + (time - now) / len(present) if present else 0.0, time
            heapq.heappush(present, (share + needs[index], index))
    return Customers(arrival, arrival, np.array(departure))


def _at_random(arrival: Array, service: Array, chances: Array) -> Customers:
    times, needs, start = [*arrival.tolist(), math.inf], service.tolist(), np.zeros(len(arrival))
    waiting: list[int] = []
    free, coming = 0.0, 0
    for drawn in chances.tolist():
        if not waiting:
            free = max(free, times[coming])
        while times[coming] <= free:
            waiting.append(coming)
            coming += 1
        place = int(drawn * len(waiting))
        waiting[place], waiting[-1] = waiting[-1], waiting[place]
        start[chosen := waiting.pop()] = free
        free += needs[chosen]
    return Customers(arrival, start, start + service)
