"""OnOffQueue. Equation numbers are those of Ishizaki's thesis."""

from __future__ import annotations

from functools import partial

from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Law
from qderive.models.lazy import lazy
from qderive.models.numbers import sign
from qderive.models.queues.alternating import OnOffQueue
from qderive.models.queues.parts import Part
from qderive.models.results.solution import measure
from qderive.symbolic.algebra.rational import polynomial
from qderive.symbolic.deriver import mean_of, per_customer
from qderive.symbolic.kernel.engine import locate
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.laws.implicit import Clocked
from qderive.symbolic.queues.alternating import Cyclic, Input, Period
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z, of, settled


class OnOffDeriver(Cyclic[OnOffQueue]):
    @lazy
    def parts(self) -> list[Part]:  # type: ignore[override]
        return [Part(self, 0), Part(self, 1)]

    @lazy
    def inputs(self) -> list[Input]:
        return list(map(Input.of, self.model.batches, self.model.services))

    @lazy
    def periods(self) -> list[Period]:
        return self._with_unknowns([Period(self.model.on, "on", self.inputs[0].work)])

    @lazy
    def off(self) -> Formula:
        law: Law = self.model.off
        return law._pgf(Z)

    @lazy
    def closing(self) -> Formula:
        return of(self.off, self.inputs[1].work)

    def opening_steps(self) -> list[Step]:
        text = (
            "L is the work as an on-period starts. A arrives in each on-slot, E in a whole "
            "off-period, and X counts the idle on-slots."
        )
        return self._cycle_steps(text, self.model.on)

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
        return Clocked(
            partial(self._paired, arriving, share, to_the_end), self._roots, int(to_the_end)
        )

    def _paired(
        self,
        arriving: list[int],
        share: Formula,
        to_the_end: bool,
        w: Formula,
        y: Formula,
        z: Formula,
    ) -> Formula:
        flows = (
            of(self.inputs[i].delay(to_the_end) / Z**to_the_end, w) * self._timed(i, w, y, z)
            for i in arriving
        )
        return self.resolution.apply(share * tree.add(flows))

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
