"""simulate: which sampler serves a model."""

from __future__ import annotations

import math
import secrets
from typing import Any, NoReturn

import numpy as np

from qderive.models.dispatch import server_of
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.laws.base import Law, general_laws
from qderive.models.numbers import whole
from qderive.models.queues.continuous import FedQueue, FIFOQueue
from qderive.models.queues.sharing import RandomOrderQueue
from qderive.models.spec import Spec, parameters, parts, require_float_range
from qderive.simulation.estimates import checked_confidence, too_short
from qderive.simulation.loads import class_load, offered_load, require_stable
from qderive.simulation.results import Simulation
from qderive.simulation.run import Run
from qderive.simulation.samples import Sample

LENGTH = 200_000
MOST_STEPS = 20_000_000

_SAMPLERS = {
    "SlottedQueue": "slotted:slotted_queue",
    "GatedQueue": "slotted:gated_queue",
    "geometric gate": "slotted:gated_queue",
    "SlottedBuffer": "slotted:slotted_buffer",
    "SwitchedQueue": "slotted:switched_queue",
    "RenewalQueue": "slotted:renewal_queue",
    "OnOffQueue": "slotted:on_off_queue",
    "Recurrence": "chains:recurrence",
    "Chain": "chains:chain",
    "FIFOQueue": "continuous:fifo_queue",
    "PriorityQueue": "continuous:priority_queue",
    "InfiniteServerQueue": "continuous:infinite_server_queue",
    "ProcessorSharingQueue": "continuous:processor_sharing_queue",
    "RandomOrderQueue": "continuous:random_order_queue",
}


def simulate(
    model: Any,
    seed: int | None = None,
    *,
    length: int = LENGTH,
    warmup: int | None = None,
    confidence: float = 0.95,
) -> Simulation:
    """Estimate the stationary measures of a model by playing out its rules.

    Parameters
    ----------
    model : queue or chain
        With numbers for all its parameters.
    seed : int, optional
        The same seed gives the same run. By default one is drawn, and kept as ``.seed``.
    length : int
        The steps that count: slots, moves of the arrival process, or jumps of a chain.
    warmup : int, optional
        The steps before those, from an empty system. By default a tenth of ``length``.
    confidence : float
        The level of the intervals, which come from 32 batch means.

    Returns
    -------
    Simulation
        The measures have the names that ``solve`` gives them, and each value is an ``Estimate``.

    Raises
    ------
    UnstableError
        If the simulated load is clearly 1 or more.
    AccuracyError
        If the run is too short for an interval; also later, when a statistic is asked for.

    Examples
    --------
    >>> run = simulate(SlottedQueue(Poisson(0.5)), seed=1, confidence=0.999)
    >>> 0.75 in run.queue_length.mean()
    True
    """
    sampler = server_of(model, "qderive.simulation", _SAMPLERS)
    if sampler is None:
        raise ModelError(f"simulate takes a queue or a chain, not {type(model).__name__}")
    if unknown := [*sorted(parameters(model)), *sorted(general_laws(model))]:
        raise UnsupportedError(
            f"simulate needs numbers, and the model leaves {', '.join(unknown)} open; "
            "use derive for symbols and General laws"
        )
    seed = secrets.randbits(32) if seed is None else whole(seed, 0, "seed")
    length = whole(length, 1000, "length")
    warmup = length // 10 if warmup is None else whole(warmup, 0, "warmup")
    if length + warmup > MOST_STEPS:
        raise ModelError(
            f"length and warmup may add up to {MOST_STEPS:,} steps; for more, sweep over seeds"
        )
    run = Run(length, warmup, checked_confidence(confidence), np.random.default_rng(seed))
    require_float_range(model, "choose other units")
    require_stable(model)
    result: Simulation = sampler(model, run)
    limits = _moment_limits(model)
    for part in (result, *result.parts):
        part.model, part.seed = model, seed
        for name, found in part._measures.items():
            if isinstance(found, Sample):
                found._moment_limit = limits[name.startswith("queue_length")]
    _doubt_zeros(model, result)
    return result


def _doubt_zeros(model: Spec, result: Simulation) -> None:
    """In very light traffic a run sees only zeros, and must not report 0 without an error."""
    if not offered_load(model):
        return
    names = ["queue_length", "work", "level"]
    names += ["waiting_time"] * isinstance(model, FIFOQueue | RandomOrderQueue)
    doubted = [(result, name) for name in names]
    if isinstance(model, FedQueue):
        classes = enumerate(result.parts)
        doubted += [(part, "queue_length") for k, part in classes if class_load(model, [k])]
    for holder, name in doubted:
        if isinstance(found := holder._measures.get(name), Sample):
            found._can_be_positive = True
    if "load" in result.measures and not result.load.value:
        result._measures["load"] = _unseen_load


def _unseen_load() -> NoReturn:
    raise too_short("no work arrived in it")


def _moment_limits(model: Spec) -> tuple[float, float]:
    """The orders below which times, and numbers of customers, are sure to have moments."""
    laws = (part for part in parts(model) if isinstance(part, Law))
    limit = min((law._moment_limit() for law in laws), default=math.inf)
    if type(model).__name__ in ("InfiniteServerQueue", "ProcessorSharingQueue"):
        # Nobody queues behind a long service; but without a variance, its effect never fades.
        return limit, math.inf if limit > 2 else 0
    return limit - 1, limit - 1
