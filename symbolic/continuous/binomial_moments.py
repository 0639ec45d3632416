"""Exact joint binomial moments of the infinite-server queue (Masuyama, chapter 4)."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations_with_replacement, product
from typing import TypeAlias

import numpy as np

from qderive.models import matrices
from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr
from qderive.models.formula.tree import Number, Operand
from qderive.models.laws.base import CountLaw, Law
from qderive.models.laws.roles import as_time
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.symbolic.algebra.field import Field
from qderive.symbolic.algebra.matrices import eliminated, in_ratios
from qderive.symbolic.algebra.ratio import Ratio
from qderive.symbolic.continuous.exponential_sums import (
    ExponentialSum,
    LinearSystem,
    combined,
)
from qderive.symbolic.continuous.service_pieces import Pieces
from qderive.symbolic.values import Z, at_one

Orders: TypeAlias = tuple[int, ...]  # one for each class
Members: TypeAlias = tuple[tuple[int, int], ...]  # the class and service phase of each, sorted

_MOST_UNKNOWNS = 150


def below(orders: Orders) -> list[Orders]:
    """All orders up to these, each after those below it."""
    return list(product(*(range(n + 1) for n in orders)))


def _splits(orders: Orders) -> Iterator[tuple[Orders, Orders]]:
    """The ways to share the orders between one batch, which has some, and all other customers."""
    for own in below(orders)[1:]:
        yield own, tuple(n - k for n, k in zip(orders, own, strict=True))


def _batch_moment(law: Law, order: int) -> Operand:
    if isinstance(law, CountLaw) and order:
        return law._factorial_moment(order) * Fraction(1, math.factorial(order))
    return at_one(law._pgf(Z), order) if order else 1


class Moments:
    """The moments at one time, in one field. A time of None is the limit."""

    def __init__(
        self,
        field: Field,
        model: InfiniteServerQueue,
        time: Number | None,
        open_spans: dict[Expr, Expr],
    ) -> None:
        self.field, self.model, self.time, self.open_spans = field, model, time, open_spans
        self.size = model.arrivals.phases
        self.is_stationary = time is None or model.initial_phase is None or self.size == 1
        start = model.arrivals._stationary if self.is_stationary else model.initial_phase
        self.start = in_ratios(field, np.asarray(start))
        self._rates: dict[Orders, Array] = {}
        self._subsets: dict[Orders, dict[tuple[Members, int], Ratio]] = {}

    def _value(self, number: Operand) -> Ratio:
        return self.field.value(tree.lift(number))  # type: ignore[no-any-return]

    @lazy
    def generator(self) -> Array:
        return in_ratios(self.field, self.model.arrivals._generator)

    def batch_rates(self, orders: Orders) -> Array:
        """The rates of the marks, weighted by the binomial moments of their batches."""
        if orders not in self._rates:
            terms = [
                in_ratios(self.field, matrices.exact(mark.rates))
                * self._value(tree.multiply(map(_batch_moment, mark.batches, orders)))
                for mark in self.model.arrivals._marks
            ]
            self._rates[orders] = sum(terms, self.generator * self.field.zero)
        return self._rates[orders]

    def moment(self, orders: Orders) -> Ratio:
        if not any(orders):
            return self.field.one
        if self.size == 1:
            return self._compound_poisson(orders)
        if sum(orders) == 1 and self.is_stationary:
            return self.cumulant(orders)
        laws = [law for law, n in zip(self.model.services, orders, strict=True) if n]
        if self.time is None and all(law._phases() for law in laws):
            return sum(self._by_subsets(orders).values(), self.field.zero)
        return self._by_pieces(orders)

    def cumulant(self, orders: Orders) -> Ratio:
        """The mean number of sets of these sizes that came in one batch and are still there."""
        rate: Ratio = (self.start @ self.batch_rates(orders)).sum()
        if rate == 0:
            return rate
        if self.time is None and sum(orders) == 1:
            return rate * self._value(as_time(self.model.services[orders.index(1)])._moment(1))
        parts = (self._staying(chances, orders).integral(x) for x, chances in self._pieces(orders))
        return rate * sum(parts, self.field.zero)

    def _compound_poisson(self, orders: Orders) -> Ratio:
        """With one phase the generating function is the exponential of that of the cumulants."""
        cumulants = {each: self.cumulant(each) for each in below(orders)[1:]}
        found = {below(orders)[0]: self.field.one}
        for each in cumulants:
            terms = (cumulants[a] * found[b] * self._value(sum(a)) for a, b in _splits(each))
            found[each] = sum(terms, self.field.zero) / self._value(sum(each))
        return found[orders]

    def _pieces(self, orders: Orders) -> Iterator[tuple[Ratio | None, dict[int, ExponentialSum]]]:
        """The length of each stretch of time, and the survival functions on it."""
        classes = [k for k, n in enumerate(orders) if n]
        pieces = Pieces([self.model.services[k] for k in classes])
        for start, span in zip(
            pieces.starts, pieces.spans(self.time, self.open_spans), strict=False
        ):
            chances = {k: pieces.survival(self.field, i, start) for i, k in enumerate(classes)}
            yield None if span is None else self._value(span), chances

    def _staying(self, chances: dict[int, ExponentialSum], orders: Orders) -> ExponentialSum:
        found = ExponentialSum.constant(self.field, self.field.one)
        for k in (k for k, n in enumerate(orders) for _ in range(n)):
            found = found * chances[k]
        return found

    def _by_pieces(self, orders: Orders) -> Ratio:
        """Equation (4.6) around z = 1. A stationary start needs no more than an integral last."""
        field, (none, *others) = self.field, below(orders)
        system, total = LinearSystem(field, self.generator, "the phase process"), field.zero
        ends = {each: [field.zero] * self.size for each in others}
        for span, chances in self._pieces(orders):
            columns = {none: [ExponentialSum.constant(field, field.one)] * self.size}
            for each in others:
                inflow = [ExponentialSum(field)] * self.size
                for own, rest in _splits(each):
                    rows, stay = self.batch_rates(own), self._staying(chances, own)
                    terms = (combined(columns[rest], row) * stay for row in rows)
                    inflow = [x + y for x, y in zip(inflow, terms, strict=True)]
                if each == orders and self.is_stationary:
                    total += combined(inflow, self.start).integral(span)
                else:
                    columns[each] = system.solve(ends[each], inflow)
                    ends[each] = [] if span is None else [x.at(span) for x in columns[each]]
        return total if self.is_stationary else (self.start * np.array(ends[orders])).sum()

    def _by_subsets(self, orders: Orders) -> dict[tuple[Members, int], Ratio]:
        """Theorem 4.5: the mean number of sets of customers, by their phases and the arrivals'."""
        if not any(orders):
            return {((), phase): weight for phase, weight in enumerate(self.start)}
        if orders not in self._subsets:
            states = list(product(self._sets(orders), range(self.size)))
            if len(states) > _MOST_UNKNOWNS:
                raise UnsupportedError(
                    f"this moment has {len(states):,} unknowns, and derive serves up to "
                    f"{_MOST_UNKNOWNS}; use solve"
                )
            place = {state: k for k, state in enumerate(states)}
            table = [[self.field.zero] * (len(states) + 1) for _ in states]
            for state in states:
                for target, rate in self._moves(*state):
                    table[place[target]][place[state]] -= rate
            for target, rate in self._inflows(orders):
                table[place[target]][-1] += rate
            solution = eliminated(self.field, table)
            assert solution is not None  # every service ends
            self._subsets[orders] = dict(zip(states, solution, strict=True))
        return self._subsets[orders]

    @lazy
    def _forms(self) -> dict[int, tuple[Array, Array]]:
        forms = {k: form for k, law in enumerate(self.model.services) if (form := law._phases())}
        return {
            k: (in_ratios(self.field, form.start), in_ratios(self.field, form.generator))
            for k, form in forms.items()
        }

    def _sets(self, orders: Orders) -> list[Members]:
        choices = (
            combinations_with_replacement([(k, j) for j in range(len(self._forms[k][0]))], n)
            for k, n in enumerate(orders)
            if n
        )
        return [sum(chosen, ()) for chosen in product(*choices)]

    def _moves(self, members: Members, phase: int) -> Iterator[tuple[tuple[Members, int], Ratio]]:
        """A row of the Kronecker sum of the generators."""
        for target, rate in enumerate(self.generator[phase]):
            yield (members, target), rate
        for place, (k, stage) in enumerate(members):
            for target, rate in enumerate(self._forms[k][1][stage]):
                moved = sorted([*members[:place], (k, target), *members[place + 1 :]])
                yield (tuple(moved), phase), rate

    def _inflows(self, orders: Orders) -> Iterator[tuple[tuple[Members, int], Ratio]]:
        for own, rest in _splits(orders):
            rates = self.batch_rates(own)
            for new in self._sets(own):
                repeats = math.prod(map(math.factorial, Counter(new).values()))
                ways = self._value(math.prod(map(math.factorial, own)) // repeats)
                chance = math.prod((self._forms[k][0][j] for k, j in new), start=ways)
                for (members, phase), mean in self._by_subsets(rest).items():
                    for target, rate in enumerate(rates[phase]):
                        if rate != 0 and chance != 0:
                            yield (tuple(sorted(members + new)), target), mean * chance * rate
