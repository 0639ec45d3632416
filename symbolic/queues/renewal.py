"""RenewalQueue. Equation numbers are those of Ishizaki's thesis."""

from __future__ import annotations

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import Deterministic
from qderive.models.lazy import lazy
from qderive.models.queues.alternating import RenewalQueue
from qderive.models.queues.parts import Stream
from qderive.models.results.solution import measure, query
from qderive.symbolic.deriver import mean_of
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.laws.functions import Theta
from qderive.symbolic.laws.implicit import Delayed
from qderive.symbolic.queues.alternating import Cyclic, Input, Period
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z


class RenewalDeriver(Cyclic[RenewalQueue]):
    @lazy
    def parts(self) -> list[Stream]:  # type: ignore[override]
        return [Stream(self, 0), Stream(self, 1)] if self.model.background else []

    @lazy
    def inputs(self) -> list[Input]:
        background = self.model.background or (Deterministic(0), Deterministic(1))
        return [Input.of(self.model.batch, self.model.service), Input.of(*background)]

    @lazy
    def periods(self) -> list[Period]:
        return self._with_unknowns(
            [Period(self.model.interarrival, "interarrival", self.inputs[1].work)]
        )

    @lazy
    def closing(self) -> Formula:
        return self.inputs[0].work

    def named_functions(self) -> dict[str, Formula]:
        return {"Theta": Theta.of(self.inputs[1].work)}

    def opening_steps(self) -> list[Step]:
        text = (
            "L is the work just after a batch, which brings E; A arrives in every slot, "
            "and X counts the idle ones."
        )
        return self._cycle_steps(text, self.model.interarrival)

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
