"""M/M/1 processor sharing, also with batches: the queue length and the sojourn moments.

A moment of the sojourn time is a polynomial in the number n of other customers. In the basis
``binomial(n, j)`` equation (5.2) of Masuyama's thesis gives its coefficients one by one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from qderive.models import matrices
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Formula, Number
from qderive.models.lazy import lazy
from qderive.models.numbers import whole_or_symbol
from qderive.models.queues.sharing import ProcessorSharingQueue
from qderive.models.results.distribution import Tail, TimeDistribution
from qderive.models.results.solution import measure, query
from qderive.symbolic.deriver import Deriver, per_customer, pgf_symbol
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import Transform, WrittenLaw
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, at_one, settled, tidy, value


class SharingDeriver(Deriver[ProcessorSharingQueue]):
    has_kernel = False

    def validate(self) -> None:
        if self.model.arrivals.phases > 1:
            raise UnsupportedError(
                "derive serves processor sharing for Poisson arrivals, single or in batches; "
                "use solve"
            )
        super().validate()

    @property
    def problem(self) -> KernelProblem:
        raise ModelError("the derivation of processor sharing has no kernel")

    @lazy
    def rate(self) -> Formula:
        return tree.lift(self.model._service_rate())

    @lazy
    def arrivals(self) -> Formula:
        """The rate of batches times ``B(z) - 1``, where B is the PGF of their size."""
        return tree.add(
            (mark.batches[0]._pgf(Z) - 1) * matrices.exact(mark.rates)[0, 0]
            for mark in self.model._all_arrivals()._marks
        )

    def jump(self, order: int) -> Formula:
        """The rate of batches times a binomial moment of their size."""
        return settled(at_one(self.arrivals, order))

    @measure
    def load(self) -> Expr:
        return value(self.jump(1) / self.rate)

    @lazy
    def pgf(self) -> Formula:
        return (self.rate - self.jump(1)) * (1 - Z) / (self.rate * (1 - Z) + Z * self.arrivals)

    @measure
    def queue_length(self) -> Transform:
        return Transform(self.pgf)

    @measure
    def queue_length_at_departures(self) -> Transform:
        return Transform(per_customer(self.pgf * self.arrivals / (Z - 1), self.jump(1)))

    @measure
    def sojourn_time(self) -> SojournMoments:
        return self._sojourn(lambda order: settled(at_one(self.pgf, order)), self._companions())

    @query
    def sojourn_time_given(self, found: Any, batch: Any = None) -> SojournMoments:
        """The sojourn time of a customer whose batch finds ``found`` in the system.

        The size of that ``batch`` may be given too. Either may be a symbol.
        """
        present = _binomials(whole_or_symbol(found, 0, "found"))
        if batch is None:
            return self._sojourn(present, self._companions())
        return self._sojourn(present, _binomials(whole_or_symbol(batch, 1, "batch") - 1))

    def _companions(self) -> Callable[[int], Formula]:
        share = per_customer(tree.lift(1), self.jump(1))
        return lambda order: (order + 1) * self.jump(order + 1) * share

    def _sojourn(
        self, found: Callable[[int], Formula], companions: Callable[[int], Formula]
    ) -> SojournMoments:
        """From the binomial moments of the customers found, and of the others in the batch."""

        def moment(order: int) -> Formula:
            return tree.add(
                term * found(i) * companions(j - i)
                for j, term in enumerate(self._polynomial(order))
                for i in range(j + 1)
            )

        return SojournMoments(moment)

    def _polynomial(self, order: int) -> list[Formula]:
        """The c with which this moment, among n others, is ``sum of c[j] * binomial(n, j)``."""
        jumps, terms = [self.jump(i) for i in range(order + 1)], [tree.lift(1)]
        for k in range(1, order + 1):
            source, terms = [*(k * term for term in terms), tree.lift(0)], []
            for j in range(k, -1, -1):
                here = source[j] + _dot(jumps[1:], terms)
                below = source[j - 1] + _dot(jumps[2:], terms)
                divisor = (j + 1) * self.rate - j * jumps[1]
                terms.insert(0, settled(((j + 1) * here + j * below) / divisor))
        return terms

    def opening_steps(self) -> list[Step]:
        n, k, m = sympy.symbols("n k m")
        moment, size, rate = sympy.Function("w"), sympy.Function("d"), to_sympy(self.rate)
        rises = sympy.Sum(size(m) * (moment(k, n + m) - moment(k, n)), (m, 1, sympy.oo))
        balance = rate * moment(k, n) - rate * n / (n + 1) * moment(k, n - 1) - rises
        steps = [
            Step(
                "Queue length",
                "With exponential service the number in the system is that of the FIFO queue.",
                [(pgf_symbol("X"), tidy(self.pgf)), (sympy.Symbol("rho"), self.load)],
            ),
            Step(
                "Equation",
                "w(k, n) is moment k of the sojourn time among n other customers, and d(m) the "
                "rate of batches of size m. The solution is a polynomial of degree k in n.",
                [(k * moment(k - 1, n), balance)],
            ),
        ]
        return steps if self.load == 0 else [*steps, self._moments_step()]

    def _moments_step(self) -> Step:
        law, time, mean = self.sojourn_time, sympy.Symbol("W"), sympy.Function("E")
        pairs = [(mean(time**order), law.moment(order)) for order in (1, 2)]
        return Step(
            "Sojourn time",
            "Average over the customers found and the others in the batch. All moments are in "
            ".sojourn_time.",
            [pair for pair in pairs if is_short(pair[1])],
        )


def _dot(left: Sequence[Formula], right: Sequence[Formula]) -> Formula:
    return tree.add(a * b for a, b in zip(left, right, strict=False))


def _binomials(count: Number) -> Callable[[int], Formula]:
    return lambda order: tree.multiply(count - i for i in range(order)) / math.factorial(order)


class SojournMoments(WrittenLaw, TimeDistribution):
    """A time of which this road knows the moments only."""

    name = "sojourn_time"

    def __init__(self, moment: Callable[[int], Formula]) -> None:
        self._formula_of = moment

    def _raw(self, order: int) -> Formula:
        return self._formula_of(order)

    def tail(self) -> Tail:
        """Not served: this time has no purely exponential tail."""
        raise _moments_only()

    def _values(self, kind: str, points: list[Number]) -> Sequence[Expr]:
        raise _moments_only()

    def _quantile(self, level: Number) -> Expr:
        raise _moments_only()

    def _lst(self, s: Any) -> Expr:
        raise _moments_only()


def _moments_only() -> UnsupportedError:
    return UnsupportedError(
        "derive gives the moments of the sojourn time under processor sharing; use solve for "
        "its law"
    )
