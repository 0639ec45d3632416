"""What every continuous-time arrival process is, and its descriptive statistics."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb_mat

from qderive.models import matrices
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.certify import rational, refine
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Number, Operand
from qderive.models.laws.base import Law, Sum
from qderive.models.laws.phases import row_solve, stationary_row, with_diagonal, zeros
from qderive.models.lazy import lazy
from qderive.models.limits import require_at_most
from qderive.models.matrices import Array
from qderive.models.numbers import (
    NumberLike,
    exact_result,
    is_symbolic,
    positive,
    sign,
    to_float,
    whole,
)
from qderive.models.results.arguments import checked_order
from qderive.models.spec import Spec

MAX_LAG = 10_000


@dataclass(frozen=True)
class Mark:
    """Moves of the phase that bring a batch, with an independent count for each class."""

    rates: Array
    batches: tuple[Law, ...]

    @property
    def classes(self) -> list[int]:
        """The classes that this batch can hold."""
        return [k for k, law in enumerate(self.batches) if sign(law._moment(1)) != 0]


class ArrivalProcess(Spec):
    """A Markov chain of ``phases`` states, some of whose moves bring customers of ``classes``.

    Its statistics are exact, or floats if its matrices were. A gap is the time between two
    batches that are not empty.
    """

    phases: int
    classes: int
    _hidden: Array  # moves without arrivals; the diagonal is not read
    _marks: tuple[Mark, ...]

    def _build(
        self, arguments: dict[str, Any], hidden: Array, marks: Sequence[Mark], classes: int
    ) -> None:
        blocks = [hidden, *(mark.rates for mark in marks)]
        links = np.any([matrices.signs(block) > 0 for block in blocks], axis=0)
        matrices.require_one_closed_class(links, "the phase process")
        self._freeze(
            arguments, phases=len(hidden), classes=classes, _hidden=hidden, _marks=tuple(marks)
        )

    @property
    def rate(self) -> Any:
        """The customers in a unit of time."""
        return self._result(self._flow(self._weighted(1)))

    @property
    def class_rates(self) -> tuple[Any, ...]:
        """The customers of each class in a unit of time."""
        means = ([mark.batches[k]._moment(1) for mark in self._marks] for k in range(self.classes))
        return tuple(self._result(self._flow(self._combined(each))) for each in means)

    @property
    def batch_rate(self) -> Any:
        """The batches in a unit of time."""
        return self._result(self._flow(self._arriving))

    def with_interruptions(self, on: Any, off: Any) -> ArrivalProcess:
        """This process together with a server that alternates between independent phase-type
        on and off periods. A ``FIFOQueue`` fed by it takes over its ``off_states``.

        >>> source = PoissonProcess(1).with_interruptions(Exponential(1), Erlang(2, rate=8))
        >>> source.off_states
        (1, 2)
        """
        from qderive.models.arrivals.interruptions import Interrupted

        return Interrupted(self, on, off)

    def mean(self) -> Any:
        """The mean gap."""
        return self.moment(1)

    def moment(self, order: int) -> Any:
        """A raw moment of the gap."""
        return self._result(self._gap_moment(checked_order(order)))

    def var(self) -> Any:
        """The variance of the gap."""
        return self._result(self._gap_moment(2) - self._gap_moment(1) ** 2)

    def scv(self) -> Any:
        """The squared coefficient of variation of the gap."""
        return self._result(self._gap_moment(2) / self._gap_moment(1) ** 2 - 1)

    def autocorrelation(self, lag: int) -> Any:
        """The correlation of two gaps that are ``lag`` apart."""
        lag = require_at_most(whole(lag, 0, "lag"), MAX_LAG, "lag is {}")
        row = self._until_batch(self._after_batch)
        for _ in range(lag):
            row = self._until_batch(row) @ self._arriving
        mean, second = self._gap_moment(1), self._gap_moment(2)
        product = tree.add(self._until_batch(row)) if lag else second
        return self._result((product - mean**2) / (second - mean**2))

    def index_of_dispersion(self, t: NumberLike = math.inf) -> Any:
        """The variance of the customers in a time t over their mean; a float if t is finite."""
        first, rate = self._weighted(1), self._some(self._flow(self._weighted(1)))
        if t != math.inf:
            return self._dispersion_until(positive(t, "t"))
        # The deviations d solve d Q = -(pi D - rate pi), and their sum is 0.
        excess, generator = self._stationary @ first - self._stationary * rate, self._generator
        others = (
            np.arange(self.phases) != matrices.closed_classes(matrices.signs(generator) > 0)[0][0]
        )
        deviation = zeros(self.phases)
        if others.any():
            deviation[others] = row_solve(excess[others], -generator[np.ix_(others, others)])
        deviation = deviation - self._stationary * tree.add(deviation)
        return self._result(
            (self._flow(self._weighted(2)) + 2 * tree.add(deviation @ first)) / rate
        )

    def _dispersion_until(self, time: Number) -> float:
        """The moments of the count are blocks of one matrix exponential."""
        none, generator, first = zeros(self.phases, self.phases), self._generator, self._weighted(1)
        rows = [
            [generator, first, self._weighted(2) / 2],
            [none, generator, first],
            [none, none, generator],
        ]
        exponent = np.block(rows) * time
        if matrices.has_symbols(exponent):
            raise UnsupportedError(
                "a finite t needs numbers for all symbols; leave t out for the limit"
            )

        def compute() -> list[Any]:
            def real(entries: Any) -> list[Any]:
                return [balls().value(tree.lift(entry)).real for entry in entries]

            start = arb_mat([real(self._stationary) + [0] * (2 * self.phases)])
            terms = (start * arb_mat([real(row) for row in exponent]).exp()).entries()
            mean, half_second = (
                sum(terms[k * self.phases : (k + 1) * self.phases]) for k in (1, 2)
            )
            return [(2 * half_second - mean**2) / mean]

        return float(refine(compute, 60, 0, 0)[0].real)

    def _combined(self, weights: Sequence[Operand]) -> Array:
        parts = zip(self._marks, weights, strict=True)
        total = zeros(self.phases, self.phases)
        return np.asarray(sum((matrices.exact(m.rates) * tree.plain(w) for m, w in parts), total))

    def _weighted(self, order: int) -> Array:
        return self._combined([Sum(mark.batches)._moment(order) for mark in self._marks])

    @lazy
    def _generator(self) -> Array:
        return with_diagonal(matrices.exact(self._hidden) + self._weighted(0), zeros(self.phases))

    @lazy
    def _stationary(self) -> Array:
        return stationary_row(self._generator)

    @lazy
    def _arriving(self) -> Array:
        return self._combined([1 - _chance_of_zero(Sum(mark.batches)) for mark in self._marks])

    def _flow(self, rates: Array) -> Number:
        return tree.plain(tree.add(self._stationary @ rates))

    def _some(self, rate: Number) -> Number:
        if sign(rate) == 0:
            raise ModelError("no customers arrive, so there are no gaps and no counts to describe")
        return rate

    @property
    def _after_batch(self) -> Array:
        return np.asarray(
            self._stationary @ self._arriving / self._some(self._flow(self._arriving))
        )

    def _until_batch(self, row: Array) -> Array:
        return row_solve(row, self._arriving - self._generator)

    def _gap_moment(self, order: int) -> Number:
        row = self._after_batch
        for _ in range(order):
            row = self._until_batch(row)
        return tree.plain(math.factorial(order) * tree.add(row))

    def _result(self, number: Operand) -> Any:
        rounded = any(
            each.dtype != object for each in (self._hidden, *(m.rates for m in self._marks))
        )
        return to_float(number) if rounded and not is_symbolic(number) else exact_result(number)


def _chance_of_zero(law: Law) -> Operand:
    pgf = law._pgf(tree.symbol("z"))
    exact = None if pgf.symbols - {"z"} else rational(tree.coefficient(pgf, "z", 0, 0))
    return pgf.substitute({"z": Fraction(0)}) if exact is None else exact


def as_process(value: Any, name: str) -> ArrivalProcess:
    if not isinstance(value, ArrivalProcess):
        advice = "Renewal(law)" if isinstance(value, Law) else "PoissonProcess(rate) or MAP(D0, D1)"
        raise ModelError(f"{name} must be an arrival process in continuous time, such as {advice}")
    return value
