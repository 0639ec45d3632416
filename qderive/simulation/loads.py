"""The load of a model from its means. No run can tell a load of 1 from one just below."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models import matrices
from qderive.models.arrivals.discrete import DBMAP
from qderive.models.errors import UnstableError, unstable
from qderive.models.laws.base import Law
from qderive.models.laws.phases import stationary_row, with_diagonal, zeros
from qderive.models.matrices import Array
from qderive.models.numbers import to_float
from qderive.models.queues import alternating, continuous, slotted
from qderive.models.queues.chains import Chain, GM1Chain, dense
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.models.queues.recurrence import Recurrence
from qderive.models.spec import Spec

_FULL = 1 - 1e-14  # a load of 1, after rounding
_MOST_EXACT_PHASES = 40


def require_stable(model: Spec) -> None:
    if (load := _unlimited_load(model)) < _FULL:
        return
    if isinstance(model, Chain):
        raise UnstableError(
            f"the load, the drift up over the drift down, is {load:.12g}, and the chain has a "
            f"stationary law only below 1 ({model._order_advice})"
        )
    raise unstable(load)


def _unlimited_load(model: Spec) -> float:
    """What is offered to a queue with unlimited room; 0 if the model has none."""
    if isinstance(model, continuous.PriorityQueue):  # what class 0 adds to it shows in the run
        return class_load(model, [1])
    cap = (
        model._parsed.high.cap
        if isinstance(model, Recurrence)
        else getattr(model, "capacity", None)
    )
    return offered_load(model) if cap is None and not isinstance(model, InfiniteServerQueue) else 0


def offered_load(model: Any) -> float:
    match model:
        case slotted.SlottedQueue() | slotted.GatedQueue():
            return _work(model.batch, model.service) / getattr(model, "servers", 1)
        case slotted.SlottedBuffer():
            return _mean(model.arrivals)
        case alternating.SwitchedQueue():
            return _switched_load(model)
        case alternating.RenewalQueue():
            background = _work(*model.background) if model.background else 0
            return background + _work(model.batch, model.service) / _mean(model.interarrival)
        case alternating.OnOffQueue():
            on, off = map(_work, model.batches, model.services)
            return on + off * _mean(model.off) / _mean(model.on)
        case Recurrence():
            return _recurrence_load(model)
        case continuous.FedQueue():
            return class_load(model, range(model.arrivals.classes))
    return _chain_load(model)


def _mean(law: Law | DBMAP) -> float:
    if isinstance(law, DBMAP):
        blocks = [matrices.floats(block) for block in law._matrices]
        flows = np.sum(blocks, axis=2) / np.sum(blocks, axis=(0, 2))
        moves = np.sum(blocks, axis=0) / np.sum(blocks, axis=(0, 2))[:, None]
        return float(np.array([_mean(each) for each in law._laws]) @ flows @ _shares(moves))
    return math.inf if law._moment_limit() <= 1 else to_float(law._moment(1))


def _work(batch: Law, service: Law) -> float:
    return (size := _mean(batch)) and size * _mean(service)


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below else math.inf


def _switched_load(model: alternating.SwitchedQueue) -> float:
    """In each cycle, one slot of each state is followed by the other state."""
    lengths = [_mean(law) for law in model.sojourns]
    total = sum(
        (lengths[i] - 1 if i == j else 1) * _work(model.batches[i][j], model.services[i][j])
        for i, j in np.ndindex(2, 2)
    )
    return total / sum(lengths)


def _recurrence_load(model: Recurrence) -> float:
    high, inputs = model._parsed.high, model._arguments
    added = sum(k * _mean(inputs[name]) for name, k in (*high.before, *high.after))
    return _ratio(added + max(high.shift, 0) + high.constant, _mean(model._taken(high)))


def class_load(model: continuous.FedQueue, classes: Sequence[int]) -> float:
    off_states, off_services = getattr(model, "off_states", ()), getattr(model, "off_services", ())
    marks = model.arrivals._marks
    rates = [matrices.floats(mark.rates) for mark in marks]
    shares = _shares(sum(rates, matrices.floats(model.arrivals._hidden)))
    is_on = ~np.isin(np.arange(len(shares)), off_states)
    work = 0.0
    for phases, laws in ((is_on, model.services), (~is_on, off_services or model.services)):
        for mark, block in zip(marks, rates, strict=True):
            if flow := shares[phases] @ block.sum(axis=1)[phases]:
                work += flow * sum(_work(mark.batches[k], laws[k]) for k in classes)
    return _ratio(work, shares[is_on].sum())


def _chain_load(model: Chain) -> float:
    """The drift up over the drift down, in the closed class of phases where that is largest."""
    blocks = [matrices.floats(block) for block in model._blocks]
    single, _, *others = (block.sum(axis=1) for block in blocks)
    long = sum((k * flow for k, flow in enumerate(others, 1)), single * 0)
    up, down = (single, long) if isinstance(model, GM1Chain) else (long, single)
    return max(_ratio(each @ up, each @ down) for each in _class_shares(sum(blocks[1:], blocks[0])))


def _shares(moves: Array) -> Array:
    return _class_shares(moves)[0]


def _class_shares(moves: Any) -> list[Array]:
    """The stationary law of each closed class of these rates, whose diagonal is not read."""
    found = []
    for states in matrices.closed_classes(moves > 0):
        found.append(shares := np.zeros(moves.shape[0]))
        shares[states] = _stationary(moves[states][:, states])
    return found


def _stationary(moves: Any) -> Array:
    size = moves.shape[0]
    if size <= _MOST_EXACT_PHASES:  # exactly, since stiff rates would blur a load near 1
        rates = np.asarray(np.frompyfunc(Fraction, 1, 1)(dense(moves)))
        return matrices.floats(stationary_row(with_diagonal(rates, zeros(size))))
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    between = sparse.csr_array(moves) - sparse.diags_array(moves.diagonal())
    outflow = (sparse.diags_array(between.sum(axis=1)) - between).tocsr()
    weights = np.append(1, spsolve(outflow[1:, 1:].T, between[[0]].toarray()[0, 1:]))
    return np.asarray(weights / weights.sum())
