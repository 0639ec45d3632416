"""Laws whose PGF has no closed form, although its coefficients at 0 and at 1 do."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.calculus import derivative
from qderive.models.formula.tree import Formula
from qderive.models.lazy import lazy
from qderive.models.numbers import is_symbolic
from qderive.models.results.distribution import Tail
from qderive.symbolic.laws.distribution import Transform, as_point
from qderive.symbolic.laws.functions import Theta
from qderive.symbolic.laws.joint import Lines, variables
from qderive.symbolic.values import Z, of

CLOCK = tree.symbol("__w")


class Implicit(Transform):
    def __init__(self) -> None:
        self._masses: list[Formula] = []

    @property
    def _formula(self) -> Formula:  # type: ignore[override]
        raise UnsupportedError("the PGF of this law has no closed form; solve evaluates it")

    @abstractmethod
    def _mass(self, count: int) -> Formula: ...

    def _probability(self, kind: str, count: int) -> Formula:
        if kind == "pmf":
            return self._mass(count)
        self._masses += map(self._mass, range(len(self._masses), count + 1))
        below = tree.add(reversed(self._masses[: count + 1]))
        return below if kind == "cdf" else 1 - below

    def tail(self) -> Tail:
        """Not served here."""
        raise UnsupportedError(
            "the PGF of this law has no closed form to find a pole in; use solve"
        )

    def _repr_latex_(self) -> str:
        return mean_form(self)


def mean_form(law: Transform) -> str:
    """What a notebook shows of a law whose PGF cannot be written."""
    return f"$\\text{{a law on counts, of mean }} {sympy.latex(law.mean())}$"


class Delayed(Implicit):
    """``outer(z Theta(z))``, where ``Theta(z) = work(z Theta(z))``, by Lagrange's inversion."""

    def __init__(self, outer: Formula, work: Formula) -> None:
        super().__init__()
        self._outer, self._work = outer, work

    def _inverted(self, center: int, order: int, step: Formula) -> Formula:
        """The term of ``outer(w)`` in powers of ``(w - center) / step(w)``."""
        if order == 0:
            return tree.coefficient(self._outer, "z", center, 0)
        slope = derivative(self._outer, "z") * step**order
        return tree.coefficient(slope, "z", center, order - 1) / order

    def _mass(self, count: int) -> Formula:
        return self._inverted(0, count, self._work)

    def _taylor(self, order: int) -> Formula:
        return self._inverted(1, order, (Z - 1) * self._work / (Z - self._work))

    def _pgf(self, z: Any) -> Expr:
        if not is_symbolic(point := as_point(z)):
            return super()._pgf(z)
        return to_sympy(of(self._outer, point * of(Theta.of(self._work), point)))


class Clocked(Implicit):
    """A time that is the sum over x of ``work[x] z**x clock[x](z)``.

    ``paired(w, y, z)`` is the product of the generating functions of the work, in w, and of
    the clock, in y. The law is its diagonal. Near z = 1 the clock has its poles at 1/roots.
    """

    def __init__(self, paired: Any, roots: Sequence[Formula], delay: int) -> None:
        super().__init__()
        self._paired, self._roots, self._delay = paired, roots, delay

    @lazy
    def _diagonal(self) -> Lines:
        w, y = variables(2)
        return Lines(self._paired(w, y, w * y), [0, 0])

    def _mass(self, count: int) -> Formula:
        return tree.lift(0) if count < self._delay else self._diagonal[[count - self._delay] * 2]

    def _taylor(self, order: int) -> Formula:
        integrand = self._paired(Z * CLOCK, 1 / CLOCK, Z) * Z**self._delay / CLOCK
        for _ in range(order):
            integrand = derivative(integrand, "z")
        integrand = of(integrand, 1).substitute({CLOCK.label: Z}) / math.factorial(order)
        return tree.add(tree.coefficient(integrand, "z", root, -1) for root in self._roots)
