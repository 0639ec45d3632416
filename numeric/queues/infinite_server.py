"""InfiniteServerQueue: the measures in the limit and at a time, for all and for each class."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula.tree import Number
from qderive.models.laws.base import Deterministic, Law, Mixture
from qderive.models.lazy import lazy
from qderive.models.numbers import is_symbolic, sign
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.models.results.arguments import checked_order
from qderive.models.results.solution import measure, no_customers, query
from qderive.numeric.chains.methods import Methods
from qderive.numeric.infinite_server.census import System
from qderive.numeric.infinite_server.counts import Joint, count_of
from qderive.numeric.infinite_server.curves import exact_time
from qderive.numeric.masses.core import Masses
from qderive.numeric.masses.joint import JointMasses
from qderive.numeric.solver import Solver
from qderive.numeric.times.core import Times
from qderive.numeric.times.durations import Duration
from qderive.numeric.times.plain import plain_times


class _Present:
    """The customers of some classes who are in service at one time. None is the limit."""

    def __init__(
        self, solver: InfiniteServerSolver, classes: tuple[int, ...], time: Number | None
    ) -> None:
        self.solver, self.classes, self.time = solver, classes, time

    @property
    def _time(self) -> Fraction | None:
        return None if self.time is None else exact_time(self.time, self.solver.arithmetic)

    @measure
    def queue_length(self) -> Masses:
        return count_of(self.solver.system, self.classes, self._time)

    @query
    def binomial_moment(self, *orders: int) -> Any:
        """``E[C(N, order)]``; or, with an order for each class, the mean of their product."""
        wanted = tuple(map(checked_order, orders))
        if len(wanted) == 1:
            return self.queue_length.moments(wanted[0])[-1, 0, 0]
        if len(wanted) != len(self.classes):
            each = f", or {len(self.classes)}: one for each class" * (len(self.classes) > 1)
            raise ModelError(f"give one order{each}")
        return self.solver.at_time(self.time).joint_queue_length.binomial_moments(wanted)[wanted]


class _Everyone(_Present):
    @lazy
    def parts(self) -> list[_Present]:
        return [_Present(self.solver, (k,), self.time) for k in self.classes]

    @measure
    def joint_queue_length(self) -> JointMasses:
        return Joint(self.solver.system, [part.queue_length for part in self.parts], self._time)


class _Lasting(_Present):
    """The measures in the limit, which include those of an arbitrary customer."""

    @measure
    def load(self) -> Any:
        system = self.solver.system
        classes = system.arriving(self.classes, None)
        system.require_limit(classes)
        return system.mean(classes, None)

    @measure
    def waiting_time(self) -> Times:
        self._shares()
        return self._times(Deterministic(0))

    @measure
    def sojourn_time(self) -> Times:
        shares = self._shares()
        is_one_law = len({law for _, law in shares}) == 1
        return self._times(shares[0][1] if is_one_law else Mixture(shares, normalize=True))

    def _shares(self) -> list[tuple[Number, Law]]:
        """The service laws, with the rates of the customers who have them."""
        arrivals, services = self.solver.model.arrivals, self.solver.model.services
        means = ([mark.batches[k]._moment(1) for mark in arrivals._marks] for k in self.classes)
        rates = [arrivals._flow(arrivals._combined(each)) for each in means]
        shares = [(x, services[k]) for x, k in zip(rates, self.classes, strict=True) if sign(x)]
        if not shares:
            raise no_customers()
        return shares

    def _times(self, law: Law) -> Times:
        mean = float(law.mean())
        speed = Fraction(f"{1 / mean:.2e}") if mean else Fraction(0)
        return plain_times(Duration(law, self.solver.arithmetic, speed or Fraction(1)))


class _Class(_Lasting):
    def at_time(self, time: Number | None) -> _Present:
        return self.solver.at_time(time).parts[self.classes[0]]


class InfiniteServerSolver(Solver[InfiniteServerQueue], _Everyone, _Lasting):
    parts: Any

    def __init__(self, model: InfiniteServerQueue, *others: Any) -> None:
        Solver.__init__(self, model, *others)
        _Present.__init__(self, self, tuple(range(model.arrivals.classes)), None)
        self.parts = [_Class(self, (k,), None) for k in self.classes]
        self._instants: dict[Number | None, _Everyone] = {None: self}

    def validate(self) -> None:
        """Any load will do, and even an infinite one has a law at each time."""
        if self.methods != Methods():
            raise UnsupportedError("InfiniteServerQueue has no choice of method; leave it out")

    def prepare(self) -> object:
        return self.system

    @lazy
    def system(self) -> System:
        return System(self.model, self.arithmetic)

    def at_time(self, time: Number | None) -> _Everyone:
        if time is not None and is_symbolic(time):
            raise UnsupportedError(f"solve needs a number for t, not {time}; use derive")
        return self._instants.setdefault(time, _Everyone(self, self.classes, time))
