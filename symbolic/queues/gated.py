"""GatedQueue with bounded intervals. Equation numbers are those of Ishizaki's thesis."""

from __future__ import annotations

import math
from collections.abc import Callable

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.calculus import derivative
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.lazy import lazy
from qderive.models.queues.parts import GateCorrelations, GatePart, no_correlation
from qderive.models.queues.slotted import GatedQueue, bounded_intervals, is_unit
from qderive.models.results.solution import measure
from qderive.symbolic.algebra.rational import growth_order
from qderive.symbolic.deriver import per_customer, pgf_symbol, unknown_symbols
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.kernel.engine import locate, require_few_unknowns
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.laws.joint import PairTransform
from qderive.symbolic.queues.slotted import BatchInput
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z, of, settled, value

_Y = tree.symbol("__y")


class Gate(BatchInput[GatedQueue], GateCorrelations):
    """The totals, by the decompositions, which hold for every kind of interval."""

    @lazy
    def parts(self) -> list[GatePart]:  # type: ignore[override]
        return [GatePart(self, 0), GatePart(self, 1)]

    @lazy
    def gate(self) -> Formula:
        return self.model.gate._pgf(Z)  # type: ignore[no-any-return]

    def _given_idle(self, per_slot: Formula) -> Formula:
        raise NotImplementedError

    def interval_covariance(self, per_slot: Formula, scaled: bool) -> Expr:
        interval, each = Transform(self.gate), Transform(per_slot)
        shared = interval.var() * each.mean()
        if not scaled:
            return sympy.factor(shared)
        spread = interval.mean() * each.var() + shared * each.mean()
        if interval.var() * spread == 0:
            raise no_correlation()
        return sympy.sqrt(sympy.factor(shared * each.mean() / spread))

    @measure
    def load(self) -> Expr:
        return value(self.work_rate)

    @measure
    def queue_length(self) -> Transform:
        """(5.47)."""
        return Transform(
            self.single_server(of(self.service, self.batch)) * self._given_idle(self.batch)
        )

    @measure
    def work(self) -> Transform:
        """(5.22)."""
        return Transform(self.single_server(self.slot_work) * self._given_idle(self.slot_work))

    @measure
    def waiting_time(self) -> Transform:
        """(5.37)."""
        before = (1 - self.work_rate) * (Z - 1) / (Z - self.slot_work)
        return Transform(before * of(self.batch_mates, self.service) * self._given_idle(Z))

    @measure
    def sojourn_time(self) -> Transform:
        return self.waiting_time * self.service

    @measure
    def queue_length_at_departures(self) -> Transform:
        """(5.45)."""
        return self.queue_length * self.batch_mates


class GateDeriver(Gate):
    main, letter = "supercustomer_sojourn", "L"

    def validate(self) -> None:
        super().validate()
        require_few_unknowns(growth_order(self.gate))  # before the intervals are listed
        require_few_unknowns(self.longest)

    @lazy
    def intervals(self) -> dict[int, Number]:
        return bounded_intervals(self.model.gate)

    @lazy
    def longest(self) -> int:
        return max(self.intervals)

    @lazy
    def mean_interval(self) -> Formula:
        return settled(tree.add(mass * length for length, mass in self.intervals.items()))

    @lazy
    def ages(self) -> list[Formula]:
        """(5.18)."""
        longer = ([g for n, g in self.intervals.items() if n > k] for k in range(self.longest))
        return [tree.add(masses) / self.mean_interval for masses in longer]

    def _boundary(self, unknowns: list[Formula], outer: Formula, inner: Formula) -> Formula:
        """X(outer, inner) of (5.13)."""
        terms = [each * inner**k for k, each in enumerate(unknowns)]
        return tree.add(g * outer**n * tree.add(terms[:n]) for n, g in self.intervals.items())

    @lazy
    def problem(self) -> KernelProblem:
        """(D.1)."""
        longest, names = self.longest, self.unknown_names(self.longest)
        terms = [each * Z**k for k, each in enumerate(unknown_symbols(names))]
        jumps = {n: g * self.slot_work**n * Z ** (longest - n) for n, g in self.intervals.items()}
        numerator = (Z - 1) * tree.add(jump * tree.add(terms[:n]) for n, jump in jumps.items())
        kernel = Z**longest - tree.add(jumps.values())
        return KernelProblem(numerator / kernel, kernel, (numerator,), names, longest)

    def opening_steps(self) -> list[Step]:
        z, k, n = sympy.symbols("z k n")
        letter, longest = self.problem.unknowns[0].partition("_")[0], self.longest
        ratio, unknown = pgf_symbol("A") / z, sympy.IndexedBase(letter)[k]
        inner = sympy.IndexedBase("g")[n] * ratio**n * sympy.Sum(unknown * z**k, (k, 0, n - 1))
        equation = (
            pgf_symbol("L") * (1 - pgf_symbol("G", ratio)),
            (z - 1) * sympy.Sum(inner, (n, 1, longest)),
        )
        text = (
            f"L is the work at the server just after an opening, {letter}_k the probability that "
            "the server is idle k slots later, and g_n that of an interval of n slots. The "
            f"kernel is z^{longest} times the factor of L(z)."
        )
        return [
            self.input_step(),
            Step("Equation", text, [(pgf_symbol("G"), to_sympy(self.gate)), equation]),
        ]

    @lazy
    def empty(self) -> list[Formula]:
        return [from_sympy(each) for each in self.resolution.unknowns.values()]

    @lazy
    def server_work(self) -> list[Formula]:
        """L(k, z) of (5.9)."""
        start = self.resolution.apply(self.problem.pgf)
        terms = [each * Z**k for k, each in enumerate(self.empty)]
        return [(start + (Z - 1) * tree.add(terms[:k])) / Z**k for k in range(self.longest + 1)]

    def _given_idle(self, per_slot: Formula) -> Formula:
        """(5.24): what has gathered at the gate, given an idle server."""
        terms = zip(self.ages, self.empty, strict=True)
        return tree.add(p * idle * per_slot**k for k, (p, idle) in enumerate(terms)) / (
            1 - self.work_rate
        )

    def _gathered(self, per_slot: Formula) -> list[Formula]:
        return [p * per_slot**k for k, p in enumerate(self.ages)]

    @measure
    def supercustomer_wait(self) -> Transform:
        """(5.26)."""
        return Transform(tree.add(g * self.server_work[n] for n, g in self.intervals.items()))

    @measure
    def supercustomer_sojourn(self) -> Transform:
        return Transform(self.server_work[0])

    @measure
    def second_queue_empty_given_age(self) -> list[Expr]:
        return list(self.resolution.unknowns.values())

    @measure
    def joint_work(self) -> PairTransform:
        """(5.19)."""
        gathered = self._gathered(self.slot_work)
        second = tree.add(p * work for p, work in zip(self.ages, self.server_work, strict=False))
        pairs = list(zip(gathered, self.server_work, strict=False))
        return PairTransform(pairs, tree.add(gathered), second)

    @measure
    def joint_waiting_time(self) -> PairTransform:
        """(5.34), with the marginals (5.35) and (5.36)."""
        mates = of(self.batch_mates, self.service) / self.mean_interval

        def at_server(wait: int) -> Formula:
            later = ((n, g) for n, g in self.intervals.items() if n > wait)
            return mates * tree.add(
                g * self.server_work[n] * self.slot_work ** (n - wait - 1) for n, g in later
            )

        gap = self.supercustomer_wait._formula - self.server_work[0]
        second = per_customer(gap / (self.mean_interval * (1 - self.service)), self.rate)
        pairs = [(Z**wait, at_server(wait)) for wait in range(self.longest)]
        return PairTransform(pairs, tree.add(self._gathered(Z)), second)

    @measure
    def joint_queue_length(self) -> PairTransform:
        if is_unit(self.model.service):
            return self.joint_work
        busy = self._behind_served(lambda served, _: Z * (served - 1))
        second = [idle + each for idle, each in zip(self.empty, busy, strict=True)]
        gathered = self._gathered(self.batch)
        marginal = tree.add(p * each for p, each in zip(self.ages, second, strict=True))
        return PairTransform(list(zip(gathered, second, strict=True)), tree.add(gathered), marginal)

    @measure
    def joint_queue_length_at_departures(self) -> PairTransform:
        second = self._behind_served(lambda served, x: per_customer((x - 1) * served, self.rate))
        return PairTransform(list(zip(self._gathered(self.batch), second, strict=True)))

    def _behind_served(self, weight: Callable[[Formula, Formula], Formula]) -> list[Formula]:
        """For each age, the PGF of the customers at the server behind the one in service.

        They are the rest of its supercustomer and all who passed the gate since. The renewal
        sequence of the gate is a sum over the roots y of G(y) = 1, and each root turns the
        time since that customer passed the gate into an evaluation at x = B(z) / y.
        """
        x = self.batch / _Y
        served = of(self.service, x)
        shared = weight(served, x) * self._boundary(self.empty, _Y, x) / (_Y * (Z - served))
        return [self._over_roots(shared * (_Y / self.batch) ** k) for k in range(self.longest)]

    @lazy
    def _roots(self) -> list[tuple[Formula, int]]:
        """The roots of G(y) = 1. Their inverses fill the closed unit disk."""
        longest = self.longest
        kernel = Z**longest - tree.add(g * Z ** (longest - n) for n, g in self.intervals.items())
        return [
            (1 / from_sympy(zero), k) for zero, k in locate(kernel, longest, self.samples, "w")[0]
        ]

    def _over_roots(self, function: Formula) -> Formula:
        """The sum of the residues of ``function(y) / (G(y) - 1)`` at the roots."""
        slope, total = of(derivative(self.gate, "z"), _Y), list[Operand]()
        for root, order in self._roots:
            if order == 1:
                rest = function / slope
            else:
                others = ((_Y - other) ** k for other, k in self._roots if other is not root)
                rest = function / (self.intervals[self.longest] * tree.multiply(others))
            for _ in range(order - 1):
                rest = derivative(rest, _Y.label)
            total.append(rest.substitute({_Y.label: root}) / math.factorial(order - 1))
        return tree.add(total)
