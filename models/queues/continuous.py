"""Queues in continuous time."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.arrivals.continuous import per_class
from qderive.models.arrivals.process import ArrivalProcess, as_process
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.laws.base import Law, as_law, positive_phases
from qderive.models.limits import listed, require_at_most
from qderive.models.numbers import show, whole
from qderive.models.spec import Spec

MAX_HIGH_CAPACITY = 5000


class FedQueue(Spec):
    """A queue with an arrival process and a service law for each class."""

    arrivals: ArrivalProcess
    services: tuple[Law, ...]

    def _feed(self, arrivals: Any, service: Any, others: dict[str, Any], **derived: Any) -> None:
        arrivals = as_process(arrivals, "arrivals")
        services = class_laws(service, arrivals, "service")
        arguments = {"arrivals": arrivals, "service": as_given(services), **others}
        self._freeze(arguments, services=services, **derived)


def class_laws(value: Any, arrivals: ArrivalProcess, name: str) -> tuple[Law, ...]:
    return tuple(as_law(*each) for each in per_class(value, arrivals.classes, name))


def as_given(laws: tuple[Law, ...] | None) -> Any:
    return laws[0] if laws is not None and len(set(laws)) == 1 else laws


class FIFOQueue(FedQueue):
    """One server, first come first served, in random order within a batch.

    Parameters
    ----------
    arrivals : arrival process
        With one or several classes. A batch holds customers of one class.
    service : law, or a list with one for each class
    first_service : law or list, optional
        For a customer who does not wait.
    off_states : list of int
        The phases of ``arrivals`` in which the server is off. Service resumes where it stopped.
        A process from ``with_interruptions`` brings its own.
    off_service : law or list, optional
        For the customers who arrive while the server is off.

    References
    ----------
    Masuyama and Takine, Analysis and Computation of the Joint Queue Length Distribution in a
    FIFO Single-Server Queue with Multiple Batch Markovian Arrival Streams; Masuyama, Studies on
    Algorithmic Analysis of Queues with Batch Markovian Arrival Streams, chapters 2 and 3.

    Examples
    --------
    >>> solve(FIFOQueue(PoissonProcess(1), Exponential(2)), digits=5).queue_length.mean()
    1.0000
    """

    off_states: tuple[int, ...]
    first_services: tuple[Law, ...] | None
    off_services: tuple[Law, ...] | None

    def __init__(
        self,
        arrivals: Any,
        service: Any,
        first_service: Any = None,
        off_states: Any = (),
        off_service: Any = None,
    ) -> None:
        arrivals = as_process(arrivals, "arrivals")
        first = (
            None if first_service is None else class_laws(first_service, arrivals, "first_service")
        )
        off = None if off_service is None else class_laws(off_service, arrivals, "off_service")
        states = _off_states(off_states, arrivals.phases) or getattr(arrivals, "off_states", ())
        if off is not None and not states:
            raise ModelError("off_service needs off_states")
        if first is not None and states:
            raise UnsupportedError("first_service cannot be combined with off_states")
        if any(len(mark.classes) > 1 for mark in arrivals._marks):
            raise UnsupportedError(
                "a batch holds several classes, so their order of service is not defined; "
                "give each class its own batches"
            )
        others = {
            "first_service": as_given(first),
            "off_states": states,
            "off_service": as_given(off),
        }
        self._feed(arrivals, service, others, first_services=first, off_services=off)


def _off_states(value: Any, phases: int) -> tuple[int, ...]:
    is_lazy = isinstance(value, set | frozenset | range)
    given = listed(value, "off_states") if is_lazy else np.ravel(value).tolist()
    states = tuple(sorted({whole(each, 0, "an entry of off_states") for each in given}))
    if states and states[-1] >= phases:
        raise ModelError(
            f"off_states holds {show(states[-1])}, but the phases are numbered 0 to {phases - 1}"
        )
    if len(states) == phases:
        raise ModelError("off_states holds every phase, so the server never works")
    return states


class PriorityQueue(FedQueue):
    """One server and two classes. Class 0 preempts class 1, whose service resumes later.

    Parameters
    ----------
    arrivals : arrival process with two classes
    service : phase-type law, or one for each class
    high_capacity : int
        The most customers of class 0, with the one in service. A batch is accepted in part.

    References
    ----------
    Perez and Van Houdt, The M/G/1-Type Markov Chain with Restricted Transitions and its
    Application to Queues with Batch Arrivals, section 4.3.
    """

    high_capacity: int

    def __init__(self, arrivals: Any, service: Any, high_capacity: int) -> None:
        capacity = whole(high_capacity, 1, "high_capacity")
        require_at_most(capacity, MAX_HIGH_CAPACITY, "high_capacity is {}")
        self._feed(arrivals, service, {"high_capacity": capacity})
        if self.arrivals.classes != 2:
            raise ModelError(
                f"arrivals must have 2 classes, not {self.arrivals.classes}; see superpose"
            )
        for law in self.services:
            positive_phases(law, "service")
