"""What SwitchedQueue, RenewalQueue and OnOffQueue share.

Equation numbers are those of Ishizaki's thesis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Formula, Operand
from qderive.models.laws.base import Law
from qderive.models.lazy import lazy
from qderive.models.numbers import sign
from qderive.models.queues.parts import OneServer
from qderive.models.results.solution import measure
from qderive.symbolic.algebra.rational import RationalPGF, polynomial
from qderive.symbolic.deriver import (
    Deriver,
    Model,
    mean_of,
    per_customer,
    pgf_symbol,
    unknown_symbols,
)
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, of, term, value


@dataclass(frozen=True)
class Input:
    batch: Formula
    service: Formula

    @classmethod
    def of(cls, batch: Law, service: Law) -> Input:
        return cls(batch._pgf(Z), service._pgf(Z))

    @lazy
    def work(self) -> Formula:
        return of(self.batch, self.service)

    @lazy
    def rate(self) -> Formula:
        return mean_of(self.batch)

    def delay(self, to_the_end: bool) -> Formula:
        """(2.36), times the mean batch size."""
        return (1 - self.work) / (1 - self.service) * (self.service if to_the_end else 1)


class Period:
    """A period in each of whose slots, but the last, ``work`` arrives.

    It takes the PGF L of its first slot to ``(passing L + (z - 1) idle) / divisor`` after its last
    service. The unknown function X of (2.18) is y times a polynomial over G's denominator.
    """

    def __init__(self, law: Law, name: str, work: Formula) -> None:
        self.pgf, self.work, self.mean = RationalPGF.of(law, name), work, mean_of(law._pgf(Z))
        # If work always arrives, the queue can be empty in the first slot only.
        self.never_empties = sign(term(work, 0)) == 0
        self.size = 1 if self.never_empties else self.pgf.degree
        self.unknowns: Sequence[Formula] = ()

    def _scaled(self, terms: Sequence[Operand]) -> Formula:
        return (
            polynomial(terms, self.work / Z)
            if self.never_empties
            else polynomial(terms, self.work, Z)
        )

    @property
    def _terms(self) -> Sequence[Formula]:
        return (
            [self.unknowns[0] * each for each in self.pgf.top[1:]]
            if self.never_empties
            else self.unknowns
        )

    @lazy
    def passing(self) -> Formula:
        return self._scaled(self.pgf.top[1:])

    @lazy
    def idle(self) -> Formula:
        return self._scaled(self._terms)

    @lazy
    def divisor(self) -> Formula:
        return self._scaled(self.pgf.bottom) * (Z if self.never_empties else 1)

    def boundary(self, point: Formula) -> Formula:
        return point * polynomial(self._terms, point) / polynomial(self.pgf.bottom, point)

    def all_slots(self, first: Formula) -> Formula:
        """(2.25), times the mean length."""
        ratio = self.work / Z
        if self.work == Z:
            return first * self.mean + (Z - 1) * self.unknowns[0] * (self.mean - 1)
        idle = ratio * self.boundary(tree.lift(1)) - self.boundary(ratio)
        return (first * (1 - self.pgf(ratio)) + (Z - 1) * idle) / (1 - ratio)

    def before_later_slots(self, first: Formula) -> Formula:
        """(2.34), times the number of those slots."""
        return (self.all_slots(first) - first) / self.work


class Alternating(OneServer, Deriver[Model]):
    main, letter = "work", "U"
    periods: list[Period]

    def _with_unknowns(self, periods: list[Period]) -> list[Period]:
        symbols = unknown_symbols(self.unknown_names(sum(each.size for each in periods)))
        for period in periods:
            period.unknowns, symbols = symbols[: period.size], symbols[period.size :]
        return periods

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(each.label for period in self.periods for each in period.unknowns)

    def _equation(
        self, text: str, definitions: dict[str, Formula], equation: tuple[Expr, Expr]
    ) -> list[Step]:
        pairs = [(pgf_symbol(name), to_sympy(formula)) for name, formula in definitions.items()]
        text += (
            " X has the denominator of G, and the coefficients of its numerator are the unknowns."
        )
        return [
            Step(
                "Equation",
                text,
                [*(pair for pair in pairs if pair[0] != pair[1] and is_short(pair[1])), equation],
            )
        ]

    def flows(self, to_the_end: bool) -> list[tuple[Formula, Formula]]:
        """For each kind of customer, the PGF of the delay times their flow, and that flow."""
        raise NotImplementedError

    def _averaged(self, flows: list[tuple[Formula, Formula]]) -> Transform:
        return self.solved(per_customer(*(tree.add(side) for side in zip(*flows, strict=True))))

    def part_delay(self, index: int, to_the_end: bool) -> Transform:
        return self._averaged([self.flows(to_the_end)[index]])

    def whole_delay(self, to_the_end: bool) -> Transform:
        return self._averaged(self.flows(to_the_end))

    @measure
    def waiting_time(self) -> Transform:
        return self.whole_delay(False)

    @measure
    def sojourn_time(self) -> Transform:
        return self.whole_delay(True)


class Cyclic(Alternating[Model]):
    """One kind of period, at whose end ``closing`` work arrives as well."""

    closing: Formula

    @property
    def period(self) -> Period:
        return self.periods[0]

    @measure
    def load(self) -> Expr:
        return value(mean_of(self.period.work) + mean_of(self.closing) / self.period.mean)

    @lazy
    def problem(self) -> KernelProblem:
        """The conditions are on F of (2.47): a batch that is never empty would hide some in L."""
        period = self.period
        kernel, numerator = (
            period.divisor - period.passing * period.work * self.closing,
            (Z - 1) * period.idle,
        )
        return KernelProblem(numerator / kernel, kernel, (numerator,), self._names, period.size)

    @lazy
    def first(self) -> Formula:
        """(2.52)."""
        return self.problem.pgf * self.period.work * self.closing

    @lazy
    def any_slot(self) -> Formula:
        return self.period.all_slots(self.first) / self.period.mean

    def _cycle_steps(self, text: str, length: Law) -> list[Step]:
        z = sympy.Symbol("z")
        ratio = pgf_symbol("A") / z
        left = pgf_symbol("L") * (1 - pgf_symbol("E") * pgf_symbol("G", ratio))
        named = {"A": self.period.work, "E": self.closing, "G": length._pgf(Z)}
        return self._equation(
            text, named, (left, (z - 1) * pgf_symbol("E") * pgf_symbol("X", ratio))
        )
