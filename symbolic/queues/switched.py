"""SwitchedQueue. Equation numbers are those of Ishizaki's thesis."""

from __future__ import annotations

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr
from qderive.models.formula.tree import Formula
from qderive.models.lazy import lazy
from qderive.models.queues.alternating import SwitchedQueue
from qderive.models.queues.parts import Part
from qderive.models.results.solution import measure
from qderive.symbolic.deriver import mean_of, pgf_symbol
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.queues.alternating import Alternating, Input, Period
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z, value


class SwitchedDeriver(Alternating[SwitchedQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def inputs(self) -> list[list[Input]]:
        return [
            list(map(Input.of, *pair))
            for pair in zip(self.model.batches, self.model.services, strict=True)
        ]

    @lazy
    def periods(self) -> list[Period]:
        laws = enumerate(self.model.sojourns)
        return self._with_unknowns(
            [Period(law, f"sojourns[{i}]", self.inputs[i][i].work) for i, law in laws]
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
        text = (
            "L_i is the work in the first slot of state i, which the state j follows; "
            "X_i counts its idle slots."
        )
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
