"""What all samplers share: the settings of a run, walks on chains, and counting customers."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from qderive.models.errors import ModelError
from qderive.models.matrices import Array, floats
from qderive.simulation.estimates import Window, too_short
from qderive.simulation.samples import Sample

MOST_CUSTOMERS = 30_000_000


@dataclass(frozen=True)
class Run:
    """Steps of warm-up, ``length`` steps that count, and a tenth more to let customers leave."""

    length: int
    warmup: int
    confidence: float
    random: Generator

    @property
    def steps(self) -> int:
        return self.warmup + self.length + self.length // 10

    def window(self, times: Array) -> Window:
        """``times[n]`` is the time after n steps."""
        return Window(times[self.warmup], times[self.warmup + self.length], self.confidence)

    def inspections(self, window: Window) -> Array:
        """Times that are blind to the state of the queue: one at random in each equal stretch."""
        places = (np.arange(self.length) + self.random.random(self.length)) / self.length
        return np.asarray(window.begin + places * (window.end - window.begin))


@dataclass(frozen=True)
class Customers:
    """When each customer comes, starts service and leaves, in order of arrival."""

    arrival: Array
    start: Array
    departure: Array

    def __getitem__(self, chosen: Array) -> Customers:
        return Customers(self.arrival[chosen], self.start[chosen], self.departure[chosen])

    def present(self, times: Array) -> Array:
        """The number in the system, once everything at each of these times has happened."""
        return total_by(self.arrival, times) - total_by(np.sort(self.departure), times)

    def delays(self, window: Window) -> dict[str, Any]:
        ends = {"waiting_time": self.start, "sojourn_time": self.departure}
        return {
            name: Sample(name, window, self.arrival, end - self.arrival)
            for name, end in ends.items()
        }

    def require_gone(self, window: Window, horizon: float) -> None:
        if (self.departure[self.arrival < window.end] > horizon).any():
            raise too_short("some customers stay for more than a tenth of it")


def samples(window: Window, times: Array, **values: Array) -> dict[str, Any]:
    return {name: Sample(name, window, times, each) for name, each in values.items()}


def chance(window: Window, times: Array, **flags: Array) -> dict[str, Any]:
    """The share of the flags that are set, to be estimated when it is asked for."""
    return {name: partial(each.sf, 0) for name, each in samples(window, times, **flags).items()}


def total_by(epochs: Array, times: Array, amounts: Array | None = None) -> Array:
    """The number of rising epochs up to each time, or the sum of their amounts."""
    counts = np.searchsorted(epochs, times, "right")
    return counts.astype(float) if amounts is None else np.append(0, np.cumsum(amounts))[counts]


def each_customer(batches: Array) -> Array:
    """For each customer, the index of its batch."""
    if (total := batches.sum()) > MOST_CUSTOMERS:
        raise ModelError(
            f"the run would hold {total:,.0f} customers, and the limit is {MOST_CUSTOMERS:,}; "
            "lower length"
        )
    return np.repeat(np.arange(len(batches)), batches.astype(int))


def in_order(ready: Array, service: Array, first: Array | None = None) -> tuple[Array, Array]:
    """Starts and ends at one server. ``first`` is the service of one who does not wait."""
    starts, ends, free = [], [], 0.0
    alone = service if first is None else first
    for time, usual, at_once in zip(ready.tolist(), service.tolist(), alone.tolist(), strict=True):
        start, free = (time, time + at_once) if time >= free else (free, free + usual)
        starts.append(start)
        ends.append(free)
    return np.array(starts), np.array(ends)


def work_left(epochs: Array, ends: Array, times: Array, clock: Array) -> Array:
    """At each time, the server's working time until all who have come by then are served."""
    return np.asarray(
        np.maximum(np.append(0, ends)[np.searchsorted(epochs, times, "right")] - clock, 0)
    )


class Clock:
    """The working time of a server that is on from ``times[n]`` to the next if ``is_on[n]``."""

    def __init__(self, times: Array, is_on: Array) -> None:
        self.times, self.worked = times, np.diff(times) * is_on
        self.readings = np.append(0, np.cumsum(self.worked))

    def at(self, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, self.readings))

    def customers(self, arrival: Array, starts: Array, ends: Array) -> Customers:
        """From readings to times. A service starts after a pause, and ends before one."""
        start = np.maximum(self._time(starts, "right"), arrival)
        return Customers(arrival, start, np.maximum(self._time(ends, "left"), start))

    def _time(self, readings: Array, side: Any) -> Array:
        before = np.maximum(np.searchsorted(self.readings, readings, side) - 1, 0)
        return np.asarray(self.times[before] + (readings - self.readings[before]))


class Choices(dict[Any, tuple[list[float], Sequence[Any], float]]):
    """For each state that a walk meets: the bounds of its moves, the moves, and their total."""

    def __init__(self, row: Callable[[Any], tuple[Array, Sequence[Any]]]) -> None:
        self._row = row

    def __missing__(self, state: Hashable) -> tuple[list[float], Sequence[Any], float]:
        weights, moves = self._row(state)
        sums = np.cumsum(weights)
        self[state] = (sums / sums[-1]).tolist(), moves, float(sums[-1])
        return self[state]


def move_table(blocks: Sequence[Array], is_slotted: bool) -> Array:
    """The blocks side by side. Of rates, the diagonal of the first block is no move."""
    table = np.hstack([floats(block) for block in blocks])
    if not is_slotted:
        np.fill_diagonal(table, 0)
        stuck = np.flatnonzero(table.sum(axis=1) == 0)
        table[stuck, stuck] = 1
    return table


def walk(blocks: Sequence[Array], run: Run, is_slotted: bool) -> tuple[Array, Array, Array]:
    """The times of the moves of a phase process, the phase before each, and the block it is in."""
    table, size = move_table(blocks, is_slotted), len(blocks[0])
    choices = Choices(lambda i: (table[i][table[i] > 0], np.flatnonzero(table[i] > 0).tolist()))
    due = shares(table)
    phase = first = int(run.random.choice(size, p=due))
    columns = []
    for drawn in run.random.random(run.steps).tolist():
        bounds, moves, _ = choices[phase]
        columns.append(column := moves[bisect_right(bounds, drawn)])
        phase = column % size
    kinds, phases = np.divmod(np.array(columns), size)
    phases = np.append(first, phases[:-1])
    stays = np.ones(run.steps)
    if not is_slotted:
        stays = run.random.exponential(1 / table.sum(axis=1)[phases])
    seen = np.bincount(phases, stays, size) / stays.sum()
    if np.abs(seen - due).sum() > 0.2 + 2 * np.sqrt(size / run.steps):
        raise too_short("the arrival process has not spent its due time in each phase")
    return np.append(0, np.cumsum(stays)), phases, kinds


def shares(table: Array) -> Array:
    """Roughly the stationary law: where to start, and a test of whether the walk has mixed."""
    moves = table.reshape(len(table), -1, len(table)).sum(axis=1)
    generator = moves - np.diag(moves.diagonal())
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    weights = np.maximum(np.linalg.solve(generator.T, np.eye(len(moves))[0]), 0)
    return np.asarray(weights / weights.sum())
