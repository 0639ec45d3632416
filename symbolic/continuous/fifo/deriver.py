"""FIFOQueue: the measures, for all customers and for each class, and the written equations."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.laws.base import general_laws
from qderive.models.lazy import lazy
from qderive.models.numbers import sign
from qderive.models.queues.continuous import FIFOQueue
from qderive.models.results.solution import measure, no_customers
from qderive.models.spec import parameters, parts
from qderive.symbolic.continuous.fifo.counts import ByClass, Count, JointCount, MeanOnly, Pooled
from qderive.symbolic.continuous.fifo.steps import opening_steps
from qderive.symbolic.continuous.fifo.work import Work
from qderive.symbolic.continuous.times import TimeTransform
from qderive.symbolic.deriver import Deriver
from qderive.symbolic.kernel.closed_forms import exact_unknowns
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.kernel.engine import Resolution, resolve
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.laws.joint import JointTransform, variables
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z, of, value

_MOST_PHASES = 6
_MOST_PHASES_WITH_SYMBOLS = 3
_MOST_SERVICE_PHASES = 12
_MOST_PAIRS = 8  # of a service law and one of several phases
_MOST_KINDS = 40  # of batches


class _Customers:
    """The measures of some classes together."""

    whole: FIFODeriver
    classes: Sequence[int]

    @lazy
    def _rate(self) -> Formula:
        work = self.whole.workload
        return work.settled(work.flow(lambda each: int(each.index in self.classes)))

    def _average(self, flow: Formula) -> Formula:
        return self.whole.resolution.apply(flow / self._rate)

    def _require_customers(self) -> None:
        if sign(self._rate) == 0:
            raise no_customers()

    def _delay(self, to_the_end: bool) -> TimeTransform:
        self._require_customers()
        work = self.whole.workload
        chosen = [each for each in work.batches if each.index in self.classes]
        return TimeTransform(self._average(work.delays(chosen, Z, 1, to_the_end)))

    def _by_class(self, counted: Sequence[int]) -> ByClass:
        every = range(self.whole.model.arrivals.classes)
        return ByClass(self.whole.workload, [Z if k in counted else 1 for k in every])

    def _left_behind(self, counts: ByClass) -> Formula:
        self._require_customers()
        return self._average(counts.departures(self.classes))

    @property
    def _pooled(self) -> Pooled | None:
        return self.whole.pooled if len(self.classes) == len(self.whole.classes) else None

    @measure
    def queue_length(self) -> Transform:
        if sign(self._rate) == 0:
            return Transform(tree.lift(1))
        try:
            pgf = (self._pooled or self._by_class(self.classes)).over_time()
        except UnsupportedError as error:
            return MeanOnly(self._rate * self.sojourn_time._raw(1), str(error))
        return Count(self.whole.resolution.apply(pgf))

    @measure
    def waiting_time(self) -> TimeTransform:
        return self._delay(to_the_end=False)

    @measure
    def sojourn_time(self) -> TimeTransform:
        return self._delay(to_the_end=True)

    @measure
    def queue_length_at_departures(self) -> Transform:
        if self._pooled is not None:
            return Count(self._average(self._pooled.departures()))
        return Transform(self._left_behind(self._by_class(self.classes)))

    @measure
    def joint_queue_length_at_departures(self) -> JointTransform:
        every = self.whole.classes
        if len(every) == 1:
            return _alone(self.queue_length_at_departures)
        joint = self._left_behind(ByClass(self.whole.workload, variables(len(every))))
        present = {each.index for each in self.whole.workload.batches}
        marginals = [
            self._left_behind(self._by_class([k])) if k in present else tree.lift(1) for k in every
        ]
        return JointCount(joint, marginals)


class _Class(_Customers):
    def __init__(self, whole: FIFODeriver, index: int) -> None:
        self.whole, self.classes = whole, [index]


class FIFODeriver(_Customers, Deriver[FIFOQueue]):
    def __init__(self, model: FIFOQueue) -> None:
        super().__init__(model)
        self.whole, self.classes = self, range(model.arrivals.classes)

    def validate(self) -> None:
        _require_small(self.model)
        for each in self.workload.batches:
            each.work_at_idle(Z), each.work(Z)  # a law without a transform raises here
        super().validate()

    @lazy
    def workload(self) -> Work:
        return Work(self.model, self.unknown_names(self.model.arrivals.phases))

    @lazy
    def pooled(self) -> Pooled | None:
        laws = {(each.service, each.first) for each in self.workload.batches}
        is_plain = self.workload.phases > 1 or self.model.first_services is None
        return Pooled(self.workload) if len(laws) == 1 and is_plain else None

    @property
    def problem(self) -> KernelProblem:
        return self.workload.problem

    @lazy
    def resolution(self) -> Resolution:
        problem, one = self.problem, [(sympy.S.One, 1)]
        if problem.count != 1:
            return resolve(problem, self.samples, to_sympy(self.workload.speed))
        idle = dict(zip(problem.unknowns, exact_unknowns(problem, one), strict=True))
        return Resolution(one, "read off the kernel", idle)

    @lazy
    def parts(self) -> list[_Class]:  # type: ignore[override]
        return [_Class(self, index) for index in self.classes]

    @measure
    def load(self) -> Expr:
        work = self.workload
        return value(work.flow(lambda each: each.service._moment(1)), times=work.times)

    @measure
    def work(self) -> TimeTransform:
        return TimeTransform(self.resolution.apply(self.workload.lst))

    @measure
    def joint_queue_length(self) -> JointTransform:
        if len(self.classes) == 1:
            return _alone(self.queue_length)
        counts = ByClass(self.workload, variables(len(self.classes)))
        joint = counts.over_time() if self.workload.batches else tree.lift(1)
        marginals = [part.queue_length._formula for part in self.parts]
        return JointCount(self.resolution.apply(joint), marginals)

    def opening_steps(self) -> list[Step]:
        return list(opening_steps(self.workload))


def _alone(law: Transform) -> JointTransform:
    return JointTransform(of(law._formula, variables(1)[0]), [law._formula])


def _require_small(model: FIFOQueue) -> None:
    if model.off_states:
        raise UnsupportedError("derive does not serve a server with off_states; use solve")
    is_open = parameters(model) or general_laws(model)
    limit = _MOST_PHASES_WITH_SYMBOLS if is_open else _MOST_PHASES
    if model.arrivals.phases > limit:
        raise UnsupportedError(
            f"derive serves arrivals of up to {_MOST_PHASES} phases, or "
            f"{_MOST_PHASES_WITH_SYMBOLS} with symbols, not {model.arrivals.phases}; use solve"
        )
    if model.arrivals.phases > 1 and model.arrivals.phases * len(set(model.services)) > _MOST_PAIRS:
        raise UnsupportedError(
            f"derive serves up to {_MOST_PAIRS} pairs of a phase and a service law; use solve"
        )
    if len(model.arrivals._marks) > _MOST_KINDS:
        raise UnsupportedError(f"derive serves up to {_MOST_KINDS} kinds of batches; use solve")
    for law in (*model.services, *(model.first_services or ())):
        matrices = (
            each._arguments.get("T", each._arguments.get("rates", ())) for each in parts(law)
        )
        if any(len(each) > _MOST_SERVICE_PHASES for each in matrices):
            raise UnsupportedError(
                f"derive serves service laws of up to {_MOST_SERVICE_PHASES} phases; use solve"
            )
