"""Samplers of the models that are a state and a rule: recurrences and structured chains."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import Any

import numpy as np

from qderive.models.matrices import Array, floats, require_one_closed_class
from qderive.models.queues.chains import Chain, GM1Chain, is_sparse
from qderive.models.queues.recurrence import Recurrence
from qderive.models.queues.rules import Terms, Update
from qderive.simulation.draws import draw
from qderive.simulation.estimates import Estimate
from qderive.simulation.loads import offered_load
from qderive.simulation.results import Simulation
from qderive.simulation.run import Choices, Run, samples
from qderive.simulation.slotted import slot_arrivals


def recurrence(model: Recurrence, run: Run) -> Simulation:
    inputs = {name: draw(law, run.steps, run.random) for name, law in model.laws.items()}
    if model.source:
        inputs[model.source[0]] = slot_arrivals(model.source[1], run)

    def total(terms: Terms, number: int = 0) -> Array:
        return sum((inputs[name] * k for name, k in terms), np.full(run.steps, float(number)))

    def prepared(update: Update) -> tuple[bool, list[float], list[float], float]:
        inside = total(update.before, update.shift) - total(update.taken)
        cap = math.inf if update.cap is None else update.cap
        return update.has_state, inside.tolist(), total(update.after, update.constant).tolist(), cap

    high, times = model._parsed.high, np.arange(run.steps + 1.0)
    ready = {update: prepared(update) for update in {*model._parsed.low, high}}
    rules = [ready[update] for update in (*model._parsed.low, high)]
    path, state, top = [0], 0, len(rules) - 1
    for slot in range(run.steps):
        has_state, inside, outside, cap = rules[min(state, top)]
        state = int(min(max(state * has_state + inside[slot], 0) + outside[slot], cap))
        path.append(state)
    window = run.window(times)
    measures = samples(window, times, queue_length=np.array(path, dtype=float))
    added = total((*high.before, *high.after), max(high.shift, 0) + high.constant)
    taken = total(high.taken, max(-high.shift, 0))
    if taken.any():
        load = window.ratio(window.sums(times[1:], added), window.sums(times[1:], taken))
        measures = {"load": load} | measures
    return Simulation(measures)


def chain(model: Chain, run: Run) -> Simulation:
    """A step is a jump. Probabilities serve as rates too, since P - I has the law of P."""
    _require_connected(model)
    choices = Choices(lambda state: _moves(model, *state))
    alike = max(len(model._blocks), len(model._boundary), 2) if isinstance(model, GM1Chain) else 2
    levels, outflows, level, phase = [], [], 0, 0
    for chance in run.random.random(run.steps).tolist():
        bounds, moves, outflow = choices[min(level, alike), phase]
        levels.append(level)
        outflows.append(outflow)
        rise, phase = moves[bisect_right(bounds, chance)]
        level += rise
    times = np.append(0, np.cumsum(run.random.exponential(1 / np.array(outflows))))
    window = run.window(times)
    epochs = run.inspections(window)
    seen = np.array(levels, dtype=float)[np.searchsorted(times, epochs, "right") - 1]
    load = Estimate(offered_load(model), 0, run.confidence)  # a run need not see the high levels
    return Simulation({"load": load} | samples(window, epochs, level=seen))


def _require_connected(model: Chain) -> None:
    """A run would stay in the class of its first state. The levels above 0 count as one here."""
    from scipy import sparse

    def links(*blocks: Any) -> Any:
        first, *others = (sparse.csr_array(floats(block) > 0) for block in blocks)
        return sum(others, first)

    local, *long = model._boundary
    single = links(model._single_step)
    other = links(*long) if long else None
    up, down = (single, other) if isinstance(model, GM1Chain) else (other, single)
    graph = sparse.block_array([[links(local), up], [down, links(*model._blocks)]])
    require_one_closed_class(graph, "the chain")


def _moves(model: Chain, level: int, phase: int) -> tuple[Array, list[tuple[int, int]]]:
    """The rates out of a state, each with its change of level and its next phase."""
    rates: dict[tuple[int, int], float] = {}
    for rise, block in _blocks_from(model, level):
        row = block[[phase]].toarray()[0] if is_sparse(block) else floats(block[phase])
        rates |= {(rise, int(column)): row[column] for column in np.flatnonzero(row > 0)}
    rates.pop((0, phase), None)
    rates = rates or {(0, phase): 1.0}
    return np.array(list(rates.values())), list(rates)


def _blocks_from(model: Chain, level: int) -> Iterator[tuple[int, Any]]:
    blocks, boundary, single = model._blocks, model._boundary, model._single_step
    if not isinstance(model, GM1Chain):
        first = single if level == 1 else blocks[0]
        yield from enumerate([first, *blocks[1:]], -1) if level else enumerate(boundary)
    elif level == 0:
        yield from enumerate([boundary[0], single])
    else:
        yield from ((1 - k, block) for k, block in enumerate(blocks[: level + 1]))
        yield from ((-level, block) for block in boundary[level : level + 1])
