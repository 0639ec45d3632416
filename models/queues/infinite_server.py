"""The queue with infinitely many servers."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models import matrices
from qderive.models.arrivals.process import as_process
from qderive.models.errors import ModelError
from qderive.models.matrices import Array
from qderive.models.numbers import unit_sum
from qderive.models.queues.continuous import FedQueue


class InfiniteServerQueue(FedQueue):
    """Every customer starts service on arrival. The system is empty at time 0.

    The measures of a solution are those in the limit, and ``at(t)`` holds those at time t.

    Parameters
    ----------
    arrivals : arrival process
        With one or several classes. A batch may mix classes.
    service : law, or a list with one for each class
    initial_phase : vector, optional
        The probability of each phase of ``arrivals`` at time 0. By default the phase is
        stationary. The limit does not depend on it.
    normalize : bool
        Rescale an ``initial_phase`` that does not sum to 1.

    References
    ----------
    Masuyama, Studies on Algorithmic Analysis of Queues with Batch Markovian Arrival Streams,
    chapter 4.

    Examples
    --------
    >>> result = solve(InfiniteServerQueue(PoissonProcess(3, batch=2), service=1), digits=5)
    >>> result.queue_length.var(), result.at("1/2").queue_length.mean()
    (12.000, 3.0000)
    """

    initial_phase: Array | None

    def __init__(
        self, arrivals: Any, service: Any, initial_phase: Any = None, normalize: bool = False
    ) -> None:
        arrivals = as_process(arrivals, "arrivals")
        self._feed(
            arrivals, service, {"initial_phase": _start(initial_phase, arrivals.phases, normalize)}
        )


def _start(value: Any, phases: int, normalize: bool) -> Array | None:
    if value is None or (isinstance(value, str) and value == "stationary"):
        return None
    vector = matrices.as_vector(value, "initial_phase")
    if len(vector) != phases:
        raise ModelError(
            f"initial_phase must hold a probability for each of the {phases} phases of arrivals, "
            f"not {len(vector)}; to start in phase 0 for certain, give {_first_phase(phases)}"
        )
    matrices.require_nonnegative(vector, "initial_phase")
    weights = unit_sum(vector.tolist(), "the entries of initial_phase", normalize)
    return matrices.frozen(np.array(weights, dtype=object))


def _first_phase(phases: int) -> str:
    return str([1] + [0] * (phases - 1)) if phases < 5 else "[1, 0, ..., 0]"
