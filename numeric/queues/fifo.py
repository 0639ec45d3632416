"""FIFOQueue: the measures, for all customers and for each class."""

from __future__ import annotations

from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import whole
from qderive.models.queues.continuous import FIFOQueue
from qderive.models.results.solution import measure, query
from qderive.numeric.fifo.counts.ages import count_by_ages
from qderive.numeric.fifo.counts.counting import Counting, Group
from qderive.numeric.fifo.counts.numbers import Number, Numbers
from qderive.numeric.fifo.phase_type import chain_length
from qderive.numeric.fifo.slowed import for_counts, for_times
from qderive.numeric.fifo.waits import Delay, Work
from qderive.numeric.fifo.workload import Workload
from qderive.numeric.masses.core import Masses
from qderive.numeric.solver import Solver


class _Customers:
    """The measures of some classes together."""

    workload: Workload
    classes: Group

    def _numbers(self, is_joint: bool, at_departures: bool) -> Numbers:
        every = [frozenset([k]) for k in range(self.workload.stream.classes)]
        groups = every if is_joint else [self.classes]
        workload = for_counts(self.workload, frozenset().union(*groups))
        return Numbers(Counting(workload, groups, self.classes if at_departures else None))

    @measure
    def queue_length(self) -> Masses:
        return count_by_ages(for_times(self.workload), self.classes) or Number(
            self._numbers(False, False)
        )

    @measure
    def waiting_time(self) -> Delay:
        return Delay(for_times(self.workload), self.classes, to_the_end=False)

    @measure
    def sojourn_time(self) -> Delay:
        return Delay(for_times(self.workload), self.classes, to_the_end=True)

    @measure
    def queue_length_at_departures(self) -> Masses:
        return Number(self._numbers(False, True))

    @measure
    def joint_queue_length_at_departures(self) -> Numbers:
        return self._numbers(True, True)

    @query
    def phase_table(self, shape: Any, at_departures: bool = False) -> Array:
        """The probabilities ``[counts..., phase]`` for all counts below ``shape``.

        With one size the customers are counted together; with one for each class, by class.
        """
        sizes = [whole(size, 1, "shape") for size in np.ravel(shape).tolist()]
        if len(sizes) not in (1, self.workload.stream.classes):
            raise ModelError(
                f"shape must hold one size, or {self.workload.stream.classes}: one for each class"
            )
        return self._numbers(len(sizes) > 1, at_departures).by_phase(sizes)


class _Class(_Customers):
    def __init__(self, solver: FIFOSolver, index: int) -> None:
        self._solver, self.classes = solver, frozenset([index])

    @property
    def workload(self) -> Workload:  # type: ignore[override]
        return self._solver.workload


class FIFOSolver(_Customers, Solver[FIFOQueue]):
    def validate(self) -> None:
        self.require_stable(self.load)

    def prepare(self) -> object:
        return for_times(self.workload).idle

    @lazy
    def workload(self) -> Workload:
        return Workload(self.model, self.arithmetic, self.methods)

    @lazy
    def classes(self) -> Group:
        return frozenset(range(self.model.arrivals.classes))

    @lazy
    def parts(self) -> list[_Class]:  # type: ignore[override]
        return [_Class(self, index) for index in sorted(self.classes)]

    @measure
    def load(self) -> Any:
        return self.workload.load

    @measure
    def queue_length(self) -> Masses:
        by_chain = self.methods.levels != "recursion" and chain_length(
            self.model, self.arithmetic, self.methods
        )
        return (
            by_chain
            or count_by_ages(for_times(self.workload), self.classes)
            or Number(self._numbers(False, False))
        )

    @measure
    def work(self) -> Work:
        return Work(for_times(self.workload))

    @measure
    def joint_queue_length(self) -> Numbers:
        return self._numbers(True, False)
