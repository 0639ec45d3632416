"""Single-server queues that do not serve in order of arrival."""

from __future__ import annotations

from typing import Any

from qderive.models.arrivals.process import ArrivalProcess, Mark
from qderive.models.errors import UnsupportedError
from qderive.models.formula.tree import Number
from qderive.models.laws.base import Law, Sum
from qderive.models.numbers import sign, vanishes
from qderive.models.queues.continuous import FedQueue


class _Merged(ArrivalProcess):
    """A process with all its classes as one."""

    def __init__(self, arrivals: ArrivalProcess) -> None:
        marks = [Mark(mark.rates, (Sum(mark.batches),)) for mark in arrivals._marks]
        self._build({"arrivals": arrivals}, arrivals._hidden, marks, 1)


class UnorderedQueue(FedQueue):
    """One server, to which all waiting customers are alike."""

    def __init__(self, arrivals: Any, service: Any) -> None:
        self._feed(arrivals, service, {})
        if getattr(self.arrivals, "off_states", ()):
            raise UnsupportedError(
                f"{type(self).__name__} has no interruptions; FIFOQueue serves arrivals "
                "from with_interruptions"
            )

    def _all_arrivals(self) -> ArrivalProcess:
        return self.arrivals if self.arrivals.classes == 1 else _Merged(self.arrivals)

    def _service_rate(self) -> Number:
        """The rate of the one exponential law that ``solve`` and ``derive`` need."""
        first, *others = map(self._exponential_rate, self.services)
        if not all(vanishes(each - first) for each in others):
            raise UnsupportedError(
                f"{type(self).__name__} is solved for one service rate, and these classes have "
                "several; use simulate"
            )
        return first

    def _exponential_rate(self, law: Law) -> Number:
        form = law._phases()
        if form is not None and sign(form.zero_mass) == 0:
            rate: Number = form.exits.tolist()[0]
            if all(vanishes(each - rate) for each in form.exits.tolist()):
                return rate
        raise UnsupportedError(
            f"{type(self).__name__} is solved for exponential service, and {law} is not; "
            "give Exponential(rate), or use simulate"
        )


class ProcessorSharingQueue(UnorderedQueue):
    """All customers present share one server equally.

    Parameters
    ----------
    arrivals : arrival process
        The customers of several classes are counted together.
    service : law
        The time that a customer would need alone. ``solve`` and ``derive`` need
        ``Exponential(rate)``.

    References
    ----------
    Masuyama, Studies on Algorithmic Analysis of Queues with Batch Markovian Arrival Streams,
    chapter 5.

    Examples
    --------
    >>> queue = ProcessorSharingQueue(PoissonProcess("4/5"), Exponential(1))
    >>> solve(queue, digits=10).sojourn_time.sf(10)
    0.1381707693
    """


class RandomOrderQueue(UnorderedQueue):
    """One server, which takes its next customer at random among those waiting.

    Parameters
    ----------
    arrivals : arrival process
        The customers of several classes are counted together. Of a batch that finds the server
        idle, one taken at random starts at once.
    service : law
        ``solve`` needs ``Exponential(rate)``.

    References
    ----------
    Masuyama, Studies on Algorithmic Analysis of Queues with Batch Markovian Arrival Streams,
    section 5.5.

    Examples
    --------
    >>> queue = RandomOrderQueue(PoissonProcess("4/5"), Exponential(1))
    >>> solve(queue, digits=10).waiting_time.sf(10)
    0.1105366154
    """
