"""SwitchedQueue, RenewalQueue and OnOffQueue. Equation numbers are those of Ishizaki's thesis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.tree import Formula, Operand
from qderive.models.laws.base import Deterministic, Law
from qderive.models.lazy import lazy
from qderive.models.numbers import sign
from qderive.models.queues.alternating import OnOffQueue, RenewalQueue, SwitchedQueue
from qderive.models.queues.parts import OneServer, Part, Stream
from qderive.models.solution import measure, query
from qderive.symbolic.deriver import (
    Deriver,
    Model,
    mean_of,
    per_customer,
    pgf_symbol,
    unknown_symbols,
)
from qderive.symbolic.distribution import Transform
from qderive.symbolic.implicit import Clocked, Delayed
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.kernel.engine import locate
from qderive.symbolic.rational import RationalPGF, polynomial
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, of, settled, term, value


@dataclass(frozen=True)
class _Input:
    batch: Formula
    service: Formula

    @classmethod
    def of(cls, batch: Law, service: Law) -> _Input:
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


class _Period:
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


class _Alternating(OneServer, Deriver[Model]):
    main, letter = "work", "U"
    periods: list[_Period]

    def _with_unknowns(self, periods: list[_Period]) -> list[_Period]:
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


class SwitchedDeriver(_Alternating[SwitchedQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def inputs(self) -> list[list[_Input]]:
        return [
            list(map(_Input.of, *pair))
            for pair in zip(self.model.batches, self.model.services, strict=True)
        ]

    @lazy
    def periods(self) -> list[_Period]:
        laws = enumerate(self.model.sojourns)
        return self._with_unknowns(
            [_Period(law, f"sojourns[{i}]", self.inputs[i][i].work) for i, law in laws]
        )

    @lazy
    def _kernel(self) -> Formula:
        """(A.7), without its factors A_00 A_11."""
        first, second = self.periods
        return (
            first.divisor * second.divisor
            - first.passing * second.passing * self.inputs[0][1].work * self.inputs[1][0].work
        )

    def _ending(self, index: int) -> Formula:
        """The numerator of the work that a period leaves, before the arrivals of its last slot."""
        own, other = self.periods[index], self.periods[1 - index]
        return (Z - 1) * (
            own.idle * other.divisor + own.passing * self.inputs[1 - index][index].work * other.idle
        )

    def _first(self, index: int) -> Formula:
        """(2.19) and (2.20)."""
        return self.inputs[1 - index][index].work * self._ending(1 - index) / self._kernel

    @lazy
    def problem(self) -> KernelProblem:
        """Where the queue never empties, a further zero at 0 ties the unknown to L(0, 0)."""
        extra = int(any(each.never_empties for each in self.periods))
        numerators = [self._ending(i) * Z**extra for i in (0, 1)] + [
            self.inputs[1 - i][i].work * self._ending(1 - i)
            + (Z - 1) * each.unknowns[0] * self._kernel
            for i, each in enumerate(self.periods)
            if each.never_empties
        ]
        return KernelProblem(
            self._first(0),
            self._kernel * Z**extra,
            tuple(numerators),
            self._names,
            len(self._names) + extra,
        )

    def opening_steps(self) -> list[Step]:
        z, stay = sympy.Symbol("z"), pgf_symbol("A_ii")
        inner = pgf_symbol("G_i", stay / z) * pgf_symbol("L_i") + (z - 1) * pgf_symbol(
            "X_i", stay / z
        )
        named = {f"A_{i}{j}": self.inputs[i][j].work for i in (0, 1) for j in (0, 1)}
        named |= {f"G_{i}": law._pgf(Z) for i, law in enumerate(self.model.sojourns)}
        text = "L_i is the work in the first slot of state i, which the state j follows; X_i counts its idle slots."
        return self._equation(text, named, (pgf_symbol("L_j"), pgf_symbol("A_ij") / stay * inner))

    @measure
    def load(self) -> Expr:
        """(2.7)."""
        means = [each.mean for each in self.periods]
        work = (
            mean_of(self.inputs[i][j].work) * (means[i] - 1 if i == j else 1)
            for i in (0, 1)
            for j in (0, 1)
        )
        return value(tree.add(work) / tree.add(means))

    @measure
    def work(self) -> Transform:
        total = tree.add(each.all_slots(self._first(i)) for i, each in enumerate(self.periods))
        return self.solved(total / tree.add(each.mean for each in self.periods))

    def part_work(self, index: int) -> Transform:
        period = self.periods[index]
        return self.solved(period.all_slots(self._first(index)) / period.mean)

    def part_work_at_start(self, index: int) -> Transform:
        return self.solved(self._first(index))

    def flows(self, to_the_end: bool) -> list[tuple[Formula, Formula]]:
        """(2.32)."""
        found = []
        for i, period in enumerate(self.periods):
            stay, leave = self.inputs[i][i], self.inputs[i][1 - i]
            later = period.before_later_slots(self._first(i)) * stay.delay(to_the_end)
            last = self._ending(i) / self._kernel * leave.delay(to_the_end)
            found.append((later + last, stay.rate * (period.mean - 1) + leave.rate))
        return found


class _Cyclic(_Alternating[Model]):
    """One kind of period, at whose end ``closing`` work arrives as well."""

    closing: Formula

    @property
    def period(self) -> _Period:
        return self.periods[0]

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


class RenewalDeriver(_Cyclic[RenewalQueue]):
    @lazy
    def parts(self) -> list[Stream]:  # type: ignore[override]
        return [Stream(self, 0), Stream(self, 1)] if self.model.background else []

    @lazy
    def inputs(self) -> list[_Input]:
        background = self.model.background or (Deterministic(0), Deterministic(1))
        return [_Input.of(self.model.batch, self.model.service), _Input.of(*background)]

    @lazy
    def periods(self) -> list[_Period]:
        return self._with_unknowns(
            [_Period(self.model.interarrival, "interarrival", self.inputs[1].work)]
        )

    @lazy
    def closing(self) -> Formula:
        return self.inputs[0].work

    def opening_steps(self) -> list[Step]:
        text = "L is the work just after a batch, which brings E; A arrives in every slot, and X counts the idle ones."
        return self._cycle_steps(text, self.model.interarrival)

    @measure
    def load(self) -> Expr:
        return value(mean_of(self.period.work) + mean_of(self.closing) / self.period.mean)

    @measure
    def work(self) -> Transform:
        return self.solved(self.any_slot)

    @measure
    def batch_wait(self) -> Transform:
        return self.solved(self.problem.pgf)

    @measure
    def work_after_batch(self) -> Transform:
        return self.solved(self.first)

    def flows(self, to_the_end: bool) -> list[tuple[Formula, Formula]]:
        (main, background), found = self.inputs, self.problem.pgf
        behind = self.period.before_later_slots(self.first) + found * main.work
        return [
            (found * main.delay(to_the_end), main.rate),
            (behind * background.delay(to_the_end), background.rate * self.period.mean),
        ]

    @measure
    def background_work(self) -> Transform:
        """(2.55)."""
        work = self.period.work
        return Transform((1 - mean_of(work)) * (Z - 1) * work / (Z - work))

    @measure
    def busy_period(self) -> Transform:
        """Theta of (2.60)."""
        return Delayed(self.period.work, self.period.work)

    @lazy
    def _factors(self) -> list[Formula]:
        """(2.56) and (2.58)."""
        period, work = self.period, self.period.work
        spare, ratio = 1 - mean_of(work), work / Z
        shared = period.boundary(ratio) / (1 - self.closing * period.pgf(ratio))
        after_batch = (Z - work) / work * self.closing * shared / spare
        any_slot = ((self.closing - 1) * shared / ratio + period.boundary(tree.lift(1))) / (
            period.mean * spare
        )
        return [self.resolution.apply(each) for each in (after_batch, any_slot)]

    @query
    def decomposition(self) -> dict[str, tuple[Expr, Expr]]:
        """The two factors in z of the work, (2.57), and of the work after a batch, (2.54)."""
        shared = self.background_work.pgf("z")
        return {
            name: (shared, to_sympy(each))
            for name, each in zip(("work_after_batch", "work"), self._factors, strict=True)
        }

    @measure
    def special_work(self) -> Transform:
        """(2.74)."""
        return Delayed(self._factors[1], self.period.work)

    @measure
    def special_work_after_batch(self) -> Transform:
        return Delayed(self._factors[0], self.period.work)


class OnOffDeriver(_Cyclic[OnOffQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def inputs(self) -> list[_Input]:
        return list(map(_Input.of, self.model.batches, self.model.services))

    @lazy
    def periods(self) -> list[_Period]:
        return self._with_unknowns([_Period(self.model.on, "on", self.inputs[0].work)])

    @lazy
    def off(self) -> Formula:
        return self.model.off._pgf(Z)

    @lazy
    def closing(self) -> Formula:
        return of(self.off, self.inputs[1].work)

    def opening_steps(self) -> list[Step]:
        text = "L is the work as an on-period starts. A arrives in each on-slot, E in a whole off-period, and X counts the idle on-slots."
        return self._cycle_steps(text, self.model.on)

    @measure
    def load(self) -> Expr:
        return value(mean_of(self.period.work) + mean_of(self.closing) / self.period.mean)

    @lazy
    def _paused(self) -> Formula:
        """(2.77)."""
        return self.problem.pgf * self.period.work

    @lazy
    def _off_slots(self) -> Formula:
        """(2.79), times the mean length."""
        work = self.inputs[1].work
        return self._paused * (
            mean_of(self.off) if sign(self.inputs[1].rate) == 0 else (1 - self.closing) / (1 - work)
        )

    @measure
    def work(self) -> Transform:
        return self.solved(
            (self.any_slot * self.period.mean + self._off_slots)
            / (self.period.mean + mean_of(self.off))
        )

    def part_work(self, index: int) -> Transform:
        return self.solved(self._off_slots / mean_of(self.off) if index else self.any_slot)

    def part_work_at_start(self, index: int) -> Transform:
        return self.solved(self._paused if index else self.first)

    def part_delay(self, index: int, to_the_end: bool) -> Transform:
        return self._clocked([index], to_the_end)

    def whole_delay(self, to_the_end: bool) -> Transform:
        return self._clocked([0, 1], to_the_end)

    def _clocked(self, states: list[int], to_the_end: bool) -> Transform:
        """(2.86), in which a customer of an off-period gets a whole on-period."""
        lengths = [self.period.mean, mean_of(self.off)]
        arriving = [i for i in states if sign(self.inputs[i].rate) != 0]
        share = per_customer(
            tree.lift(1), settled(tree.add(self.inputs[i].rate * lengths[i] for i in arriving))
        )

        def paired(w: Formula, y: Formula, z: Formula) -> Formula:
            def mates(index: int) -> Formula:
                return of(self.inputs[index].delay(to_the_end) / Z**to_the_end, w)

            return self.resolution.apply(
                share * tree.add(mates(i) * self._timed(i, w, y, z) for i in arriving)
            )

        return Clocked(paired, self._roots, int(to_the_end))

    def _timed(self, index: int, w: Formula, y: Formula, z: Formula) -> Formula:
        """The work found, in w, with the off-periods met in each number of on-slots, in y and z."""
        period, pause = self.period, of(self.off, z)
        cycles = (1 - y) * (1 - pause * period.pgf(y))
        if index:
            work = of(self.inputs[1].work, w)
            return (
                of(self._paused, w)
                * (pause - of(self.off, work))
                / (z - work)
                * (1 - period.pgf(y))
                / cycles
            )
        first, ratio = of(self.first, w), of(period.work, w) / w
        by_rest = first * (period.pgf(y) - period.pgf(ratio)) + (w - 1) * (
            period.boundary(y) - period.boundary(ratio)
        )
        found = of(period.before_later_slots(self.first) + self.problem.pgf, w)
        return found / (1 - y) + by_rest / (w * (y - ratio)) * (pause - 1) / cycles

    @lazy
    def _roots(self) -> list[Formula]:
        pgf = self.period.pgf
        kernel = polynomial(pgf.bottom, 1, Z) - polynomial(pgf.top, 1, Z)
        return [from_sympy(zero) for zero, _ in locate(kernel, pgf.degree, self.samples, "w")[0]]
