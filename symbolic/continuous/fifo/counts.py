"""The number of customers in a FIFO queue, over time and just after departures."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.series import SingularError
from qderive.models.formula.tree import Formula, Operand
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.symbolic.algebra.matrices import adjugate
from qderive.symbolic.continuous.fifo.matrix_functions import arrivals_within
from qderive.symbolic.continuous.fifo.work import Work
from qderive.symbolic.continuous.fractions import lst_of
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.laws.implicit import Implicit
from qderive.symbolic.laws.joint import JointTransform, variables
from qderive.symbolic.values import Z


class Count(Transform):
    def _probabilities(self, kind: str, counts: Array) -> Array:
        try:
            return super()._probabilities(kind, counts)
        except SingularError:  # as where the eigenvalues of D(z) meet at z = 0
            raise UnsupportedError(
                "with symbols, this PGF has no series at 0 as it is written; give numbers, for "
                "derive or solve"
            ) from None


class MeanOnly(Implicit):
    """A number whose PGF is out of reach for this reason, while Little's law gives its mean."""

    def __init__(self, mean: Formula, reason: str) -> None:
        super().__init__()
        self._mean, self._reason = mean, reason

    @property
    def _formula(self) -> Formula:  # type: ignore[override]
        raise UnsupportedError(self._reason)

    def _mass(self, count: int) -> Formula:
        raise UnsupportedError(self._reason)

    def _taylor(self, order: int) -> Formula:
        if order > 1:
            raise UnsupportedError(self._reason)
        return self._mean if order else tree.lift(1)


class JointCount(JointTransform):
    def _raw(self, *orders: int) -> Formula:
        """From the PGF of the classes involved, since the work grows fast with their number."""
        involved = [k for k, order in enumerate(orders) if order]
        if any(self._marginals[k].whole_number == 1 for k in involved):
            return tree.lift(0)
        if len(involved) < 2:
            return self._marginal(involved[0])._raw(sum(orders)) if involved else tree.lift(1)
        places = dict(zip(involved, variables(len(involved)), strict=True))
        formula = self._in_variables([places.get(k, tree.lift(1)) for k in range(len(orders))])
        fewer = JointTransform(formula, [self._marginals[k] for k in involved])
        return fewer._raw(*(orders[k] for k in involved))


class ByClass:
    """With Poisson batches; ``places`` holds the variable of each class.

    A customer leaves behind the rest of its batch and those who came during its sojourn.
    """

    def __init__(self, work: Work, places: Sequence[Operand]) -> None:
        if work.phases > 1:
            raise UnsupportedError(
                "derive counts by class only if the batches are Poisson, with one phase; use solve"
            )
        self._work, self._places = work, places

    @lazy
    def _s(self) -> Formula:
        """The arrivals in a time t have the PGF exp(-s t)."""
        return tree.add(
            each.rates[0, 0] * (1 - each.pgf(self._places[each.index]))
            for each in self._work.batches
        )

    def departures(self, classes: Collection[int]) -> Formula:
        """The rate of departures of these classes, weighted by what they leave behind."""
        return tree.add(self._leaving(index) for index in sorted(classes))

    def _leaving(self, index: int) -> Formula:
        chosen = [each for each in self._work.batches if each.index == index]
        return self._work.delays(chosen, self._s, self._places[index], to_the_end=True)

    def over_time(self) -> Formula:
        """By the balance of arrivals and departures (Masuyama and Takine)."""
        flows = ((1 - place) * self._leaving(k) for k, place in enumerate(self._places))
        return tree.add(flows) / self._s


class Pooled:
    """All customers together, if they share their service laws.

    The arrivals in a service have the matrix PGF ``A(z) = B(-D(z))``, which is ``P / Q`` below.
    The departures, as a row of rates by phase, obey ``x(z) (zI - A(z)) = p D(z) A(z)``.
    """

    def __init__(self, work: Work) -> None:
        self._work, self._one = work, work.batches[0]

    @lazy
    def _arrivals(self) -> Array:
        return self._work.generator(lambda each: each.pgf(Z))

    @lazy
    def _during_service(self) -> tuple[Array, Array]:
        return arrivals_within(lst_of(self._one.service), self._arrivals, self._work.speed, "A")

    @lazy
    def _inverse(self) -> Array:
        P, Q = self._during_service
        return _inverse(Q * Z - P)

    @lazy
    def _rows(self) -> tuple[Array, Array]:
        """The PGF by phase over time, and the rates of departures."""
        work, first, (P, Q) = self._work, self._one.first, self._during_service
        if first is None:
            over_time = work.idle @ P @ self._inverse
            return over_time * (Z - 1), over_time @ self._arrivals
        a = self._one.skipped
        top, bottom = arrivals_within(lst_of(first), self._arrivals, work.speed, "F")
        started = top @ _inverse(bottom) - work.identity * a
        leaders = work.idle @ work.weighted(lambda each: each.split(a, Z))
        emptied = work.idle @ work.generator(lambda each: each.pgf(a))
        leaving = (emptied @ P + leaders @ started @ Q * Z) @ self._inverse + leaders * a
        return leaving @ _inverse(self._arrivals) * (Z - 1), leaving

    def over_time(self) -> Formula:
        return tree.add(self._rows[0])

    def departures(self) -> Formula:
        return tree.add(self._rows[1])


def _inverse(matrix: Array) -> Array:
    if len(matrix) == 1:
        return np.array([[1 / tree.lift(matrix[0, 0])]])
    determinant, cofactors = adjugate(matrix)
    return np.asarray(cofactors / determinant)
