"""The work in the FIFO queue, and what each kind of customer finds ahead of it.

An amount of work is represented by the number of Poisson ticks that fall within it. Those
counts form an M/G/1-type chain (Masuyama, (2.30)), so the work, and every time made from it,
is a nonnegative sequence with exact moments.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.laws.base import Law
from qderive.models.laws.counts import Geometric, Poisson
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.continuous import FIFOQueue
from qderive.numeric.arithmetic import Arithmetic, Float64, PrecisionError, nonzero
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.chains.methods import Methods
from qderive.numeric.chains.mg1 import Boundary, Levels
from qderive.numeric.inputs import Stream
from qderive.numeric.masses.core import Masses, add, constant
from qderive.numeric.masses.operations import dropped, random_sum
from qderive.numeric.masses.renewal import folded, renewal
from qderive.numeric.times.durations import Duration
from qderive.numeric.uniformization import uniform_speed


@dataclass(frozen=True, eq=False)
class Cohort:
    """The batches of one class and one service law. Their rates by size are ``sizes * rates``."""

    index: int
    rates: Array
    sizes: Masses  # a plain law, or matrices for all the bounded batches together
    law: Law | None  # of the sizes, if they are unbounded
    service: Duration
    first: Duration | None

    @property
    def unit(self) -> Geometric | None:
        """The law of the sizes, if the rest of a batch is again such a batch."""
        return self.law if isinstance(self.law, Geometric) and self.law.start == 1 else None

    @property
    def spacing(self) -> float:
        """A bound on the gaps between the likely sizes."""
        if self.law is None:
            return self.sizes.degree
        return 1 if isinstance(self.law, Geometric | Poisson) else 1 + float(self.sizes.mean)

    @lazy
    def counted(self) -> Masses:
        return self.sizes * self.rates

    @lazy
    def remaining(self) -> Masses:
        """At an idle server: the sizes, once the leading customers with zero service have left."""
        assert self.first is not None
        arithmetic = self.sizes.arithmetic
        ladder = np.stack(
            [arithmetic.eye(self.sizes.shape[0]) * k for k in (0, self.first.zero_mass)]
        )
        return self.sizes if self.first.zero_mass == 0 else folded(self.sizes, ladder, math.inf)

    @lazy
    def after_first(self) -> Masses:
        return dropped(self.remaining, 1)

    @lazy
    def positive_first(self) -> Masses:
        """The ticks in a first service, without its atom at 0."""
        assert self.first is not None
        ticks, arithmetic = self.first.ticks, self.sizes.arithmetic
        none = max(
            arithmetic.settled(ticks.head(1)[0, 0, 0] - self.first.zero_mass), ticks.total[0, 0] * 0
        )
        if (positive := none + ticks.tails.head(1)[0, 0, 0]) > 0:
            if not positive > arithmetic.eps * 2**20:
                raise PrecisionError("the first service is too rarely positive for this precision")
            arithmetic.record.conditioned(1 / positive)
        return dropped(ticks, 1).delayed(1) + constant(arithmetic, none)

    def work(self, at_idle: bool) -> Masses:
        """The rates of batches, by the ticks in their work."""
        if not at_idle or self.first is None:
            return random_sum(self.sizes, self.service.ticks) * self.rates
        rest = random_sum(self.after_first, self.service.ticks) * self.positive_first
        return (rest + constant(rest.arithmetic, self.remaining.head(1)[0])) * self.rates


@dataclass(frozen=True, eq=False)
class Flow:
    """Customers who find the work ``found``. With i of their batch ahead of them and l behind,
    they arrive at the rate ``sizes[i + l + 1]``. If they ``lead``, nobody is ahead.
    """

    cohort: Cohort
    found: Masses
    sizes: Masses
    own: Duration
    leads: bool = False

    def ahead(self, by_place: Masses) -> Masses:
        """The rows of work ahead of them, from rates by the number of batch mates ahead."""
        if self.leads:
            mates = constant(by_place.arithmetic, by_place.head(1)[0])
        else:
            mates = random_sum(by_place, self.cohort.service.ticks)
        return self.found * (mates * self.cohort.rates)

    @lazy
    def waiting(self) -> Masses:
        return self.ahead(self.sizes.tails)


class Workload:
    """Phases are renumbered so that the first ``on`` are those in which the server works."""

    def __init__(
        self,
        model: FIFOQueue,
        arithmetic: Arithmetic,
        methods: Methods,
        speed: Fraction | None = None,
    ) -> None:
        self.model, self.arithmetic, self.methods = model, arithmetic, methods
        self.stream = Stream(model.arrivals, arithmetic)
        recurrent = np.flatnonzero(nonzero(self.stream.weights))
        is_off = np.isin(recurrent, model.off_states)
        self.order = np.concatenate([recurrent[~is_off], recurrent[is_off]])
        self.size, self.on = len(self.order), int((~is_off).sum())
        if not self.on:
            raise ModelError("the phases in which the server works are all transient")
        self.hidden, self.moves = self.kept(self.stream.hidden), self.kept(self.stream.moves)
        self.outflow = self.moves.sum(axis=1)
        self.exact_speed: Fraction = speed or uniform_speed(self.outflow[: self.on])
        self.is_slowed = speed is not None
        self.speed = arithmetic.number(self.exact_speed)
        self.slowed: Workload | None = None  # the same with slower ticks, once asked for
        self._durations: dict[Law, Duration] = {}

    def kept(self, matrix: Array) -> Array:
        return np.asarray(matrix[np.ix_(self.order, self.order)])

    def duration(self, law: Law) -> Duration:
        if law not in self._durations:
            self._durations[law] = Duration(law, self.arithmetic, self.exact_speed)
        return self._durations[law]

    @lazy
    def cohorts(self) -> list[Cohort]:
        model, groups = self.model, dict[tuple[int, Law, Law | None], list[Any]]()
        is_on = (np.arange(self.size) < self.on)[:, None]
        for mark, rates, batches in zip(
            model.arrivals._marks, self.stream.rates, self.stream.batches, strict=True
        ):
            index = (mark.classes or [0])[0]
            law = mark.batches[index] if math.isinf(batches[index].degree) else None
            for services, rows in (
                (model.services, is_on),
                (model.off_services or model.services, ~is_on),
            ):
                if nonzero(own := self.kept(rates) * rows).any():
                    groups.setdefault((index, services[index], law), []).append(
                        (own, batches[index])
                    )
        return [self._cohort(*key, members) for key, members in groups.items()]

    def _cohort(self, index: int, service: Law, law: Law | None, members: list[Any]) -> Cohort:
        firsts = self.model.first_services
        durations = self.duration(service), None if firsts is None else self.duration(firsts[index])
        if law is not None:
            return Cohort(
                index,
                np.asarray(sum(rates for rates, _ in members)),
                members[0][1],
                law,
                *durations,
            )
        sizes = add(batch * rates for rates, batch in members)
        return Cohort(index, self.arithmetic.eye(self.size), sizes, None, *durations)

    @lazy
    def weights(self) -> Array:
        return np.asarray(self.stream.weights[self.order])

    def rate(self, cohort: Cohort) -> Any:
        return (self.weights * cohort.counted.moments(1)[1].sum(axis=1)).sum()

    @lazy
    def load(self) -> Any:
        """The work that arrives in a unit of the server's working time."""
        work = sum(
            (self.rate(each) * each.service.ticks.mean for each in self.cohorts), self.speed * 0
        )
        return work / self.speed / self.weights[: self.on].sum()

    @lazy
    def moment_limit(self) -> float:
        """Moments of the work, the waits and the queue length exist below this order."""
        laws = [
            x.law
            for each in self.cohorts
            if self.rate(each) > 0
            for x in (each.service, each.first)
            if x
        ]
        return min((law._moment_limit() for law in laws), default=math.inf) - 1

    def _moving(self, at_idle: bool) -> Masses:
        return add(
            [constant(self.arithmetic, self.hidden), *(each.work(at_idle) for each in self.cohorts)]
        )

    @lazy
    def _extension(self) -> Masses:
        """From the rows of the working phases to those of all: ``[I, E (-C - D(z))**-1]``."""
        arithmetic, identity = self.arithmetic, self.arithmetic.eye(self.size)
        on, off, moving = identity[: self.on], identity[self.on :], self._moving(False)
        if not len(off):
            return constant(arithmetic, identity)
        staying = constant(arithmetic, off) * moving * off.T
        exits = staying.tails.head(1)[0].sum(axis=1) + self.moves[self.on :, : self.on].sum(axis=1)
        visits = fundamental(arithmetic, staying.head(1)[0], exits)
        entering = constant(arithmetic, on) * moving * arithmetic.matmul(off.T, visits)
        times = renewal(entering, (dropped(staying, 1) * visits).delayed(1), "recursion")
        return times * off + constant(arithmetic, on)

    def _blocks(self, at_idle: bool) -> Masses:
        arithmetic, on = self.arithmetic, self.arithmetic.eye(self.size)[: self.on]
        pauses = constant(
            arithmetic, arithmetic.eye(self.on) * (self.speed - self.outflow[: self.on])
        )
        return (self._extension * (self._moving(at_idle) * on.T) + pauses) * constant(
            arithmetic, 1 / self.speed
        )

    @lazy
    def levels(self) -> Levels:
        if self.is_slowed:  # the pauses are negative, and cancel against arrivals without a tick
            if isinstance(self.arithmetic, Float64):
                raise PrecisionError("the time scales of this model lie too far apart for float64")
            self.arithmetic.record.conditioned(max(self.outflow) / self.speed)
        blocks = self._blocks(False)
        first = blocks if self.model.first_services is None else self._blocks(True)
        methods = Methods(self.methods.passage, "fft" if self.methods.levels == "fft" else "auto")
        return Levels(blocks, Boundary.from_row(first, blocks.head(1)[0]), methods)

    @lazy
    def _parts(self) -> tuple[Array, Masses]:
        share = self.weights[: self.on].sum()
        return self.levels.first * share, self.levels.upper * share

    @property
    def idle(self) -> Array:
        """The probabilities of an empty system with a working server, as a row."""
        return self._parts[0]

    @lazy
    def work(self) -> Masses:
        """The stationary rows over all phases."""
        return (self._parts[1] + constant(self.arithmetic, self.idle)) * self._extension

    @lazy
    def flows(self) -> list[Flow]:
        found, idle = [], constant(self.arithmetic, self.idle)
        for cohort in self.cohorts:
            if cohort.first is None:
                found.append(Flow(cohort, self.work, cohort.sizes, cohort.service))
            else:
                found += [
                    Flow(cohort, self._parts[1], cohort.sizes, cohort.service),
                    Flow(cohort, idle, cohort.remaining, cohort.first, leads=True),
                    Flow(cohort, idle * cohort.positive_first, cohort.after_first, cohort.service),
                ]
        return found
