"""SlottedQueue, by the kernel method."""

from __future__ import annotations

from typing import Any

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Formula
from qderive.models.lazy import lazy
from qderive.models.queues.slotted import SlottedQueue, is_unit
from qderive.models.results.solution import measure
from qderive.symbolic.deriver import (
    Deriver,
    Model,
    mean_of,
    per_customer,
    pgf_symbol,
    unknown_symbols,
)
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import GroupedTransform, Transform
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z, of, value


class BatchInput(Deriver[Model]):
    """A queue fed by independent batches of customers with independent service times."""

    model: Any

    @lazy
    def batch(self) -> Formula:
        pgf: Formula = self.model.batch._pgf(Z)
        return pgf

    @lazy
    def service(self) -> Formula:
        pgf: Formula = self.model.service._pgf(Z)
        return pgf

    @lazy
    def slot_work(self) -> Formula:
        return of(self.batch, self.service)

    @lazy
    def rate(self) -> Formula:
        return mean_of(self.batch)

    @lazy
    def work_rate(self) -> Formula:
        return self.rate * mean_of(self.service)

    @lazy
    def batch_mates(self) -> Formula:
        """The customers ahead of a given one in its batch; those behind have the same law."""
        return per_customer((1 - self.batch) / (1 - Z), self.rate)

    def single_server(self, arrivals: Formula) -> Formula:
        """The PGF of ``X' = max(X - 1, 0) + arrivals``, at the load of this queue."""
        return (1 - self.work_rate) * (Z - 1) * arrivals / (Z - arrivals)

    def input_step(self) -> Step:
        work = pgf_symbol("A"), to_sympy(self.slot_work)
        return Step("Input", "A is the work that arrives in a slot.", [work] * (work[0] != work[1]))


class SlottedDeriver(BatchInput[SlottedQueue]):
    main = "work"

    @lazy
    def _unknowns(self) -> tuple[str, ...]:
        return self.unknown_names(self.model.servers)

    @lazy
    def problem(self) -> KernelProblem:
        servers = self.model.servers
        unknowns = unknown_symbols(self._unknowns)
        numerator = tree.add(each * (Z**servers - Z**k) for k, each in enumerate(unknowns))
        kernel = Z**servers - self.slot_work
        # The conditions leave out the factor A(z): its zeros would hide those of the kernel.
        pgf = self.slot_work * numerator / kernel
        return KernelProblem(pgf, kernel, (numerator,), self._unknowns, servers)

    @lazy
    def _after_service(self) -> Formula:
        return self.problem.numerators[0] / self.problem.kernel

    def opening_steps(self) -> list[Step]:
        z, k, c = sympy.Symbol("z"), sympy.Symbol("k"), self.model.servers
        letter = self._unknowns[0].partition("_")[0]
        low = sympy.IndexedBase(letter)[k] * (z**c - z**k)
        boundary = (
            sympy.Sum(low, (k, 0, c - 1)) if c > 1 else sympy.Symbol(self._unknowns[0]) * (z - 1)
        )
        text = (
            f"The work follows X' = max(X - {c}, 0) + A. With {letter}_k = P(X = k), its "
            "stationary PGF satisfies"
        )
        equation = pgf_symbol("X") * (z**c - pgf_symbol("A")), pgf_symbol("A") * boundary
        return [self.input_step(), Step("Equation", text, [equation])]

    @measure
    def load(self) -> Expr:
        return value(self.work_rate / self.model.servers)

    @measure
    def queue_length(self) -> Transform:
        if is_unit(self.model.service):
            return self.solved(self.problem.pgf)
        return Transform(self.single_server(of(self.service, self.batch)))

    @measure
    def work(self) -> Transform:
        return self.solved(self.problem.pgf)

    @measure
    def waiting_time(self) -> Transform:
        return self._delay(0)

    @measure
    def sojourn_time(self) -> Transform:
        return self._delay(0) * self.service if self.model.servers == 1 else self._delay(1)

    @measure
    def queue_length_at_departures(self) -> Transform:
        servers = self.model.servers
        if servers == 1:
            return self.queue_length * self.batch_mates
        idle = tree.add(
            (servers - k) * each for k, each in enumerate(unknown_symbols(self._unknowns))
        )
        return self.solved(
            per_customer((servers * self._after_service - idle) * self.batch, self.rate)
        )

    def _delay(self, slots: int) -> Transform:
        ahead = self.resolution.apply(self._after_service) * of(self.batch_mates, self.service)
        servers = self.model.servers
        return Transform(ahead) if servers == 1 else GroupedTransform(ahead, servers, slots)
