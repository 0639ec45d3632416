"""PriorityQueue, with the low-priority count as the level (Perez and Van Houdt, appendix A).

A phase is (high state, arrival phase, low service phase). The high state is 0 if no high
customer is present, and otherwise their number together with the service phase.
"""

from __future__ import annotations

import operator
from functools import reduce
from typing import Any

import numpy as np

from qderive.models.errors import unstable
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.chains import dense
from qderive.models.queues.continuous import PriorityQueue
from qderive.models.results.solution import measure, no_customers
from qderive.numeric.chains.assembly import Entries
from qderive.numeric.chains.finite import capped_levels
from qderive.numeric.chains.mg1 import Boundary
from qderive.numeric.chains.routes import Blocks, dense_levels
from qderive.numeric.inputs import Stages, Stream, kronecker
from qderive.numeric.masses.core import Masses, add, constant, monomial
from qderive.numeric.masses.joint import PhaseAndLevel
from qderive.numeric.masses.operations import MergedColumns, dropped
from qderive.numeric.series import terms as series
from qderive.numeric.solver import Solver
from qderive.numeric.times.core import MeanOnly


class PrioritySolver(Solver[PriorityQueue]):
    def validate(self) -> None:
        if self.stream.class_rate(1) > 0:
            idle = self.high_rows.head(1).sum()
            spare = self.arithmetic.difference(
                idle, self.stream.class_rate(1) * self.stages[1].mean
            )
            if not spare > 0:
                raise unstable(float(1 - spare))

    def prepare(self) -> object:
        return self.levels.first

    @lazy
    def parts(self) -> list[_Class]:  # type: ignore[override]
        return [_Class(self, 0), _Class(self, 1)]

    @lazy
    def stream(self) -> Stream:
        return Stream(self.model.arrivals, self.arithmetic)

    @lazy
    def stages(self) -> list[Stages]:
        forms = [form for law in self.model.services if (form := law._phases())]
        return [Stages.of(form, self.arithmetic) for form in forms]

    @lazy
    def high_rows(self) -> Masses:
        """The high class by itself, a finite chain; level 0 holds the next service's phase."""
        arithmetic, high = self.arithmetic, self.stages[0]
        arrivals = kronecker(self.stream.counted(0), arithmetic.eye(high.size))
        identity = arithmetic.eye(self.stream.size)
        down, local = (np.kron(identity, each) for each in (high.exits * high.start, high.moves))
        blocks = constant(arithmetic, down) + (arrivals + constant(arithmetic, local)).delayed(1)
        rows = capped_levels(arrivals, blocks, self.model.high_capacity)
        return rows * np.kron(identity, arithmetic.ones(high.size, 1))

    def high_flow(self, lost: bool) -> Any:
        """The rate of high customers who are lost, or of those who are accepted."""
        capacity, arrivals = self.model.high_capacity, self.stream.counted(0)
        if lost:
            by_room = np.concatenate([arrivals.moments(1)[1:], arrivals.tails.tails.head(capacity)])
        else:
            by_room = np.cumsum(arrivals.tails.delayed(1).head(capacity + 1), axis=0)
        return (self.high_rows.head(capacity + 1)[::-1, 0] * by_room.sum(axis=2)).sum()

    @measure
    def load(self) -> Any:
        """As offered, with the high customers who are lost."""
        return sum(self.stream.class_rate(k) * self.stages[k].mean for k in (0, 1))

    @measure
    def loss_probability(self) -> Any:
        if (offered := self.stream.class_rate(0)) == 0:
            raise no_customers()
        return self.high_flow(lost=True) / offered

    @measure
    def full_rate(self) -> Any:
        full = self.high_rows.head(self.model.high_capacity + 1)[-1, 0]
        return (full * self.stream.counted(0).tails.head(1)[0].sum(axis=1)).sum()

    @measure
    def queue_length(self) -> Masses:
        return self.joint_queue_length.total()

    @measure
    def sojourn_time(self) -> MeanOnly:
        return _by_little(self.queue_length, self.high_flow(lost=False) + self.stream.class_rate(1))

    @measure
    def joint_queue_length(self) -> PhaseAndLevel:
        high, low = (each.size for each in self.stages)
        starts = np.append(0, 1 + high * np.arange(self.model.high_capacity)) * self.stream.size
        first = MergedColumns(constant(self.arithmetic, self.levels.first), starts)
        return PhaseAndLevel(MergedColumns(self.levels.upper, starts * low).delayed(1) + first)

    @property
    def _high_states(self) -> tuple[int, int]:
        return (1 + self.model.high_capacity * self.stages[0].size,) * 2

    def _high_service(self) -> Entries:
        high, shape, levels = self.stages[0], self._high_states, np.arange(self.model.high_capacity)
        same = Entries((len(levels),) * 2, levels, levels, self.arithmetic.ones(len(levels)))
        lower = Entries(same.shape, levels[1:], levels[:-1], same.values[1:])
        busy = same.kron(high.moves) + lower.kron(high.exits * high.start)
        return busy.placed(shape, 1, 1) + Entries.of(high.exits).placed(shape, 1, 0)

    def _high_arrivals(self, batch: Masses) -> Entries:
        """How a batch moves the high state; what does not fit is lost."""
        arithmetic, high, capacity = self.arithmetic, self.stages[0], self.model.high_capacity
        masses = series.trimmed(batch.lumped(capacity + 1))[:, 0, 0]
        levels, sizes = np.indices((capacity, len(masses))).reshape(2, -1)
        rises = Entries(
            (capacity, capacity), levels, np.minimum(levels + sizes, capacity - 1), masses[sizes]
        )
        busy = rises.kron(arithmetic.eye(high.size)).placed(self._high_states, 1, 1)
        starts = Entries.of(masses[None, 1:]).kron(high.start).placed(self._high_states, 0, 1)
        return busy + starts + Entries.of(masses[None, :1]).placed(self._high_states, 0, 0)

    @lazy
    def levels(self) -> Any:
        arithmetic, stream, low = self.arithmetic, self.stream, self.stages[1]
        arithmetic.record.phases = self._high_states[0] * stream.size * low.size
        one, identity, keep = (
            monomial(arithmetic, 0),
            arithmetic.eye(stream.size),
            arithmetic.eye(low.size),
        )
        serving = Entries.of(arithmetic.ones(1, 1)).placed(self._high_states, 0, 0).kron(identity)
        quiet = self._high_service().kron(identity) + self._high_arrivals(one).kron(stream.hidden)
        # Each move of (high state, arrival phase), with the low batch that comes with it.
        moves = [(quiet, one)] + [
            (self._high_arrivals(batches[0]).kron(rates), batches[1])
            for rates, batches in zip(stream.rates, stream.batches, strict=True)
        ]
        fixed = [serving.kron(each) for each in (low.exits * low.start, low.moves, low.exits)]
        if any(np.isinf(batch.degree) for _, batch in moves):
            return self._unbounded_levels(moves, fixed)
        by_size = [
            reduce(
                operator.add,
                (
                    each * batch.head(k + 1)[k, 0, 0]
                    for each, batch in moves
                    if k == 0 or batch.head(k + 1)[k, 0, 0] > 0
                ),
                quiet * 0,
            )
            for k in range(1 + int(max(batch.degree for _, batch in moves)))
        ]
        repeating = [
            fixed[0],
            fixed[1] + by_size[0].kron(keep),
            *(each.kron(keep) for each in by_size[1:]),
        ]
        boundary = [by_size[0], *(each.kron(low.start) for each in by_size[1:])]
        blocks = [
            [each.block(arithmetic) for each in part] for part in (repeating, boundary, fixed[2:])
        ]
        return Blocks(arithmetic, blocks[0], blocks[1], blocks[2][0]).levels(self.methods)

    def _unbounded_levels(self, moves: list[tuple[Entries, Masses]], fixed: list[Entries]) -> Any:
        arithmetic, low = self.arithmetic, self.stages[1]

        def rising(service: Array) -> Masses:
            return add(batch * dense(each.kron(service).block(arithmetic)) for each, batch in moves)

        down, local, last = (dense(each.block(arithmetic)) for each in fixed)
        blocks = constant(arithmetic, down) + (
            constant(arithmetic, local) + rising(arithmetic.eye(low.size))
        ).delayed(1)
        boundary = Boundary(
            rising(arithmetic.ones(1, 1)).head(1)[0], dropped(rising(low.start), 1), last
        )
        return dense_levels(blocks, boundary, self.methods)


class _Class:
    def __init__(self, solver: PrioritySolver, index: int) -> None:
        self._solver, self._index = solver, index

    @measure
    def queue_length(self) -> Masses:
        solver = self._solver
        law: Masses = solver.levels.level if self._index else solver.high_rows.summed()
        return law

    @measure
    def sojourn_time(self) -> MeanOnly:
        solver = self._solver
        rate = solver.stream.class_rate(1) if self._index else solver.high_flow(lost=False)
        return _by_little(self.queue_length, rate)


def _by_little(numbers: Masses, rate: Any) -> MeanOnly:
    if rate == 0:
        raise no_customers()
    return MeanOnly(numbers.arithmetic, numbers.mean / rate)
