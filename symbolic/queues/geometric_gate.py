"""GatedQueue with geometric intervals. Equation numbers are those of Ishizaki's thesis.

Every law is written with Psi(x) = U(gamma x) / (1 - rho), itself a PGF.
"""

from __future__ import annotations

import sympy

from qderive.models.formula import tree
from qderive.models.formula.bridge import to_sympy
from qderive.models.formula.tree import Formula, Operand
from qderive.models.lazy import lazy
from qderive.models.results.solution import measure
from qderive.symbolic.deriver import mean_of, per_customer, pgf_symbol
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.laws.functions import Psi, gate_factor
from qderive.symbolic.laws.joint import JointTransform, variables
from qderive.symbolic.queues.gated import Gate
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z, of, settled

_FIRST, _SECOND = variables(2)


class GeometricGateDeriver(Gate):
    main, letter = "work", "U"

    @lazy
    def shut(self) -> Formula:
        return settled(1 - 1 / mean_of(self.gate))

    @lazy
    def problem(self) -> KernelProblem:
        """The unknown is U(gamma); Psi is 1 at z = 1, so it plays no part in finding it."""
        (name,) = self.unknown_names(1)
        unknown = tree.symbol(name)
        pgf = unknown * gate_factor(self.shut, self.slot_work)
        return KernelProblem(pgf, Z - self.slot_work, (unknown * (Z - 1),), (name,), 1)

    @lazy
    def _psi(self) -> Formula:
        return Psi.of(self.shut, self.slot_work)

    def named_functions(self) -> dict[str, Formula]:
        return {"Psi": self._psi}

    def _given_idle(self, per_slot: Formula) -> Formula:
        """(4.64)."""
        return (1 - self.shut) / (1 - self.shut * per_slot) * of(self._psi, per_slot)

    def opening_steps(self) -> list[Step]:
        z, gamma, h, work = (
            sympy.Symbol("z"),
            sympy.Symbol("gamma"),
            sympy.Symbol("h"),
            pgf_symbol("A"),
        )
        factor = (1 - gamma) * (z - 1) * work / ((z - work) * (1 - gamma * work))
        orbit = sympy.Product(pgf_symbol("f", sympy.Function("delta")(h, z)), (h, 0, sympy.oo))
        text = (
            "The gate stays shut with probability gamma, and U is the total work. The equation "
            "iterates: delta(h, z) applies z -> gamma A(z) h times, and tends to a point where "
            f"f is 1. The unknown {self.problem.unknowns[0]} is U(gamma)."
        )
        equations = [
            (gamma, to_sympy(self.shut)),
            (pgf_symbol("U"), pgf_symbol("f") * pgf_symbol("U", gamma * work)),
            (pgf_symbol("f"), factor),
            (pgf_symbol("alpha"), orbit),
            (pgf_symbol("Psi"), pgf_symbol("alpha", gamma * z) / pgf_symbol("alpha", gamma)),
        ]
        return [self.input_step(), Step("Equation", text, equations)]

    @measure
    def work(self) -> Transform:
        return self.solved(self.problem.pgf * of(self._psi, self.slot_work))

    @measure
    def supercustomer_sojourn(self) -> Transform:
        return self.work

    @measure
    def supercustomer_wait(self) -> Transform:
        """(4.50)."""
        return Transform(
            ((1 - self.shut) * self.work._formula + (Z - 1) * (1 - self.work_rate))
            / (Z - self.shut)
        )

    def _gathered(self, per_slot: Formula) -> Formula:
        return (1 - self.shut) / (1 - self.shut * per_slot)

    @measure
    def joint_work(self) -> JointTransform:
        """(4.49)."""
        total, shut, work = self.work._formula, self.shut, of(self.slot_work, _FIRST)

        def joint(second: Formula, work: Formula, idle: Formula) -> Formula:
            return (second * (1 - shut) * of(total, second) + shut * (second - 1) * idle) / (
                second - shut * work
            )

        idle = (_FIRST - work) / (_FIRST - 1) * of(total, _FIRST)
        marginals = [self._gathered(self.slot_work), joint(Z, tree.lift(1), 1 - self.work_rate)]
        return JointTransform(joint(_SECOND, work, idle), marginals)

    @measure
    def joint_waiting_time(self) -> JointTransform:
        """(4.54), (4.60) and (4.61)."""
        mates = of(self.batch_mates, self.service)

        def joint(first: Formula, second: Formula) -> Formula:
            idle = first * (second - 1) * (1 - self.work_rate) * self._given_idle(first)
            inner = (first - second) * of(self.work._formula, second) + idle
            return (
                (1 - self.shut)
                * inner
                * of(mates, second)
                / ((second - self.shut * first) * (first - of(self.slot_work, second)))
            )

        return JointTransform(joint(_FIRST, _SECOND), [self._gathered(Z), joint(tree.lift(1), Z)])

    def _terms(self, first: Operand, second: Operand) -> tuple[Formula, Formula, Formula, Formula]:
        """For the numbers: gamma B(z1), B(z2), Q_D(z2, 0) - Q_D(z1, 0), and (4.30) at z2."""
        empty = per_customer(
            (1 - self.work_rate) * (1 - self.shut) * of(self._psi, self.batch), self.rate
        )
        starts = Z * self.queue_length_at_departures._formula / of(self.service, self.batch)
        at_second = tree.lift(1) if tree.lift(second).whole_number == 1 else of(starts, second)
        return (
            self.shut * of(self.batch, first),
            of(self.batch, second),
            of(empty, second) - of(empty, first),
            at_second,
        )

    def _opening(self, shut: Formula, free: Formula, function: Formula) -> Formula:
        """(4.11) and (4.34): the divided difference of a function between gamma B(z1) and B(z2)."""
        return (1 - self.shut) * free * (of(function, free) - of(function, shut)) / (free - shut)

    def _at_departures(self, first: Operand, second: Operand) -> Formula:
        """(4.12)."""
        shut, free, empty, starts = self._terms(first, second)
        closed, whole = of(self.service, shut), of(self.service, free)
        theta = closed + self._opening(shut, free, self.service)
        return (closed * empty + (theta - closed * whole / second) * starts) / (second - closed)

    def _at_any_slot(self, first: Operand, second: Operand) -> Formula:
        """(4.32)."""
        shut, free, empty, starts = self._terms(first, second)
        closed = of(self.service, shut)
        elapsed = (1 - closed) / (1 - shut) / (second - closed)
        carried = second + self._opening(shut, free, self.service) - of(self.service, free)
        theta = self._opening(shut, free, (Z - self.service) / (1 - Z)) + elapsed * carried
        idle = (1 - self.work_rate) * self._given_idle(of(self.batch, first))
        return self.rate * (theta * starts + second * elapsed * empty) + idle

    @measure
    def joint_queue_length(self) -> JointTransform:
        return JointTransform(
            self._at_any_slot(_FIRST, _SECOND),
            [self._gathered(self.batch), self._at_any_slot(1, Z)],
        )

    @measure
    def joint_queue_length_at_departures(self) -> JointTransform:
        marginals = [self._at_departures(Z, 1), self._at_departures(1, Z)]
        return JointTransform(self._at_departures(_FIRST, _SECOND), marginals)
