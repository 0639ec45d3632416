"""The infinite-server queue at a given time, from independent runs that start empty."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.matrices import Array, floats
from qderive.models.numbers import at_least, to_float
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.simulation.draws import draw_by_kind, next_columns
from qderive.simulation.estimates import Window
from qderive.simulation.results import Simulation
from qderive.simulation.run import MOST_CUSTOMERS, Run, each_customer, move_table, samples, shares


def at_time(model: InfiniteServerQueue, run: Run, seed: int, t: Any) -> Simulation:
    """One run for every ten steps of ``length``. Each t has the same random numbers."""
    time, random = to_float(at_least(t, 0, "t")), np.random.default_rng(seed)
    count, marks = run.length // 10, model.arrivals._marks
    runs, ages, kinds = _moves(model, time, count, random)
    present = []
    for k, service in enumerate(model.services):
        moves = each_customer(draw_by_kind([mark.batches[k] for mark in marks], kinds - 1, random))
        stays = draw_by_kind([service], moves * 0, random) > ages[moves]
        present.append(np.bincount(runs[moves], stays, count))
    window, order = Window(0, count, run.confidence), np.arange(count)
    counts = np.sum(present, axis=0), *present
    whole, *parts = (samples(window, order, queue_length=each) for each in counts)
    return Simulation(whole, [Simulation(each) for each in parts], ["queue_length"])


def _moves(model: InfiniteServerQueue, time: float, count: int, random: Any) -> list[Array]:
    """For each move of the phase before the time: its run, its age then, and its block."""
    blocks = [model.arrivals._hidden, *(mark.rates for mark in model.arrivals._marks)]
    table, size = move_table(blocks, is_slotted=False), model.arrivals.phases
    outflow, start = table.sum(axis=1), model.initial_phase
    due = shares(table)
    if count * time * (due @ outflow) > MOST_CUSTOMERS:
        raise _too_long(time)
    phases = random.choice(size, count, p=due if start is None else floats(start))
    runs, ages, found, total = np.arange(count), np.full(count, time), [], 0
    while runs.size:
        ages = ages - random.exponential(1 / outflow[phases])
        runs, phases, ages = runs[ages > 0], phases[ages > 0], ages[ages > 0]
        kinds, phases = np.divmod(next_columns(table, phases, random), size)
        found.append((runs, ages, kinds))
        if (total := total + len(runs)) > MOST_CUSTOMERS:
            raise _too_long(time)
    return [np.concatenate(each) for each in zip(*found, strict=True)]


def _too_long(time: float) -> ModelError:
    return ModelError(f"the runs to t = {time:g} hold too many events; lower length")
