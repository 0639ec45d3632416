"""Samplers of the slotted queues.

Slot n runs from time n to n + 1. At its end come the departure, the arrivals, and then the
opening of a gate or the change of state. The queue is observed after these.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from qderive.models.arrivals.discrete import DBMAP
from qderive.models.laws.base import Law
from qderive.models.matrices import Array
from qderive.models.queues.alternating import OnOffQueue, RenewalQueue, SwitchedQueue
from qderive.models.queues.slotted import GatedQueue, SlottedBuffer, SlottedQueue
from qderive.simulation.draws import draw, draw_by_kind
from qderive.simulation.estimates import Window, too_short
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


def slotted_queue(model: SlottedQueue, run: Run) -> Simulation:
    arrival = each_customer(draw(model.batch, run.steps, run.random)) + 1.0
    service = draw(model.service, len(arrival), run.random)
    return Simulation(_Line(run, arrival, service, servers=model.servers).measures())


def gated_queue(model: GatedQueue, run: Run) -> Simulation:
    arrival = each_customer(draw(model.batch, run.steps, run.random)) + 1.0
    service = draw(model.service, len(arrival), run.random)
    openings = _renewals(model.gate, run)
    passage = openings[np.searchsorted(openings, arrival)]
    line = _Line(run, arrival, service, ready=passage)
    at_gate = Customers(arrival, passage, passage)
    at_server = Customers(passage, line.customers.start, line.customers.departure)
    held = total_by(arrival, line.times, service) - total_by(passage, line.times, service)
    parts = [line.seen(at_gate, held), line.seen(at_server, line.work - held)]
    # Both waits of a customer count in the batch of its arrival, so that they pair up.
    waits = {"waiting_time": at_server.start, "sojourn_time": at_server.departure}
    parts[1] |= samples(line.window, arrival, **{k: end - passage for k, end in waits.items()})
    after = total_by(passage, openings, service)
    work = np.interp(openings, line.times, line.work - held)
    passed = samples(
        line.window,
        openings,
        supercustomer_wait=work - np.diff(after, prepend=0),
        supercustomer_sojourn=work,
    )
    passed |= _interval_measures(
        line.window, openings, work=after, batch=total_by(passage, openings)
    )
    return Simulation(line.measures() | passed, [Simulation(each) for each in parts], [*parts[0]])


def _interval_measures(window: Window, openings: Array, **totals: Array) -> dict[str, Any]:
    """How the interval before an opening goes with what passes, from the totals so far."""
    intervals = Sample("the gate interval", window, openings, np.diff(openings, prepend=0))
    found = {}
    for name, total in totals.items():
        passing = Sample(f"the {name} that passes", window, openings, np.diff(total, prepend=0))
        for kind, scaled in (("covariance", False), ("correlation", True)):
            found[f"interval_{name}_{kind}"] = partial(intervals._covariance, passing, scaled)
    return found


def slotted_buffer(model: SlottedBuffer, run: Run) -> Simulation:
    offered = slot_arrivals(model.arrivals, run)
    accepted = offered if model.capacity is None else _accepted(offered, model, model.capacity)
    arrival = each_customer(accepted) + 1.0
    line = _Line(run, arrival, np.ones(len(arrival)))
    slots = each_customer(offered)
    place = np.arange(len(slots)) - (np.cumsum(offered) - offered)[slots]
    lost = chance(line.window, slots + 1.0, loss_probability=place >= accepted[slots])
    if model.capacity is None:
        return Simulation(line.measures() | lost)
    load = line.load(line.times[1:], offered)
    return Simulation({"load": load} | line.seen(line.customers, line.work) | lost)


def slot_arrivals(source: DBMAP, run: Run) -> Array:
    _, _, kinds = walk(source._matrices, run, is_slotted=True)
    return draw_by_kind(source._laws, kinds, run.random)


def _accepted(offered: Array, model: SlottedBuffer, capacity: int) -> Array:
    accepted, held, is_late = [], 0, model.timing == "late"
    for count in offered.tolist():
        staying = max(held - 1, 0)
        accepted.append(taken := min(count, capacity - (held if is_late else staying)))
        held = staying + taken
    return np.array(accepted)


def switched_queue(model: SwitchedQueue, run: Run) -> Simulation:
    states = _alternation(model.sojourns, run)
    kinds = 2 * states[:-1] + states[1:]
    batches, services = ([*table[0], *table[1]] for table in (model.batches, model.services))
    slots = each_customer(draw_by_kind(batches, kinds, run.random))
    line = _Line(run, slots + 1.0, draw_by_kind(services, kinds[slots], run.random))
    return line.by_state(states, slots)


def on_off_queue(model: OnOffQueue, run: Run) -> Simulation:
    states = _alternation((model.on, model.off), run)
    slots = each_customer(draw_by_kind(model.batches, states[:-1], run.random))
    service = draw_by_kind(model.services, states[slots], run.random)
    return _Line(run, slots + 1.0, service, is_on=states[:-1] == 0).by_state(states, slots)


def renewal_queue(model: RenewalQueue, run: Run) -> Simulation:
    epochs = _renewals(model.interarrival, run)[:-1]
    batches = np.zeros((run.steps, 2))  # the background batch queues behind the renewal batch
    batches[epochs.astype(int) - 1, 0] = draw(model.batch, len(epochs), run.random)
    if model.background:
        batches[:, 1] = draw(model.background[0], run.steps, run.random)
    slots, kinds = np.divmod(each_customer(batches.ravel()), 2)
    service = draw_by_kind([model.service, *(model.background or ())[1:]], kinds, run.random)
    line = _Line(run, slots + 1.0, service)
    before, after = (line.work[epochs.astype(int) - back] for back in (1, 0))
    found = samples(
        line.window, epochs, batch_wait=np.maximum(before - 1, 0), work_after_batch=after
    )
    background = np.bincount(slots, service * kinds, run.steps)
    found |= _busy_periods(line.window, background)
    streams = [line.customers[kinds == k] for k in (0, 1) if model.background]
    return Simulation(
        line.measures() | found, [Simulation(each.delays(line.window)) for each in streams]
    )


def _busy_periods(window: Window, work: Array) -> dict[str, Any]:
    """Of a server with only this work in each slot: the slots from one idle slot to the next."""
    lowest = np.minimum.accumulate(np.append(0, np.cumsum(work - 1)))
    idle = np.flatnonzero(np.diff(lowest, prepend=1))
    return samples(window, idle[:-1], busy_period=np.diff(idle) - 1.0)


def _renewals(gap: Law, run: Run) -> Array:
    """The renewal times of the run, and one beyond it."""
    epochs = np.cumsum(draw(gap, run.steps + 1, run.random))
    return _enough(epochs[: np.searchsorted(epochs, run.steps, "right") + 1])


def _alternation(periods: Sequence[Law], run: Run) -> Array:
    """The state, 0 or 1, in each slot and in one more."""
    ends = np.cumsum(draw_by_kind(periods, np.arange(run.steps + 1) % 2, run.random))
    _enough(ends[ends <= run.steps])
    return np.asarray(np.searchsorted(ends, np.arange(run.steps + 1), "right") % 2)


def _enough(epochs: Array) -> Array:
    if len(epochs) < 100:
        raise too_short("it holds fewer than 100 periods")
    return epochs


class _Line:
    """Customers served in order, from the time at which each is ready."""

    def __init__(
        self,
        run: Run,
        arrival: Array,
        service: Array,
        ready: Array | None = None,
        is_on: Array | None = None,
        servers: int = 1,
    ) -> None:
        self.times = np.arange(run.steps + 1.0)
        self.window: Window = run.window(self.times)
        self._arrival, self._service, self._servers = arrival, service, servers
        self._clock = clock = Clock(self.times, np.ones(run.steps) if is_on is None else is_on)
        ready = arrival if ready is None else ready
        entry = clock.at(ready)
        starts, ends = np.zeros((2, len(arrival)))
        for server in range(min(servers, len(arrival))):  # with unit service they take turns
            own = slice(server, None, servers)
            starts[own], ends[own] = in_order(entry[own], service[own])
        served = clock.customers(ready, starts, ends)
        self.customers = Customers(arrival, served.start, served.departure)
        if servers > 1:
            self.work = self.customers.present(self.times)
        else:
            waiting = total_by(arrival, self.times, service) - total_by(ready, self.times, service)
            self.work = waiting + work_left(ready, ends, self.times, clock.readings)

    def load(self, times: Array, work: Array) -> Any:
        capacity = self.window.sums(self.times[1:], self._clock.worked * self._servers)
        return self.window.ratio(self.window.sums(times, work), capacity)

    def measures(self) -> dict[str, Any]:
        load = self.load(self._arrival, self._service)
        return {"load": load} | self.seen(self.customers, self.work)

    def seen(self, customers: Customers, work: Array) -> dict[str, Any]:
        """The measures of the whole line, or of one stage of it."""
        self.customers.require_gone(self.window, self.times[-1])
        departures = self.customers.departure
        left_behind = customers.present(departures)
        return (
            samples(self.window, self.times, queue_length=customers.present(self.times), work=work)
            | customers.delays(self.window)
            | samples(self.window, departures, queue_length_at_departures=left_behind)
        )

    def by_state(self, states: Array, slots: Array) -> Simulation:
        """Part k: the slots in state k, and the customers who arrive at the end of them."""
        measures, parts = self.measures(), []
        for state in (0, 1):
            inside = states == state
            first = inside & np.append(True, ~inside[:-1])
            part = self.customers[inside[slots]].delays(self.window)
            part |= samples(self.window, self.times[inside], work=self.work[inside])
            part |= samples(self.window, self.times[first], work_at_start=self.work[first])
            parts.append(Simulation(part))
        return Simulation(measures, parts)
