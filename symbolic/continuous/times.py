"""The Distributions on times of the transform road: an LST, read by series arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy, to_sympy
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Formula, Number
from qderive.models.lazy import lazy
from qderive.models.numbers import is_symbolic, sign, to_float
from qderive.models.precision import working_precision
from qderive.models.results.distribution import Tail, TimeDistribution
from qderive.symbolic.algebra.rational import is_ratio
from qderive.symbolic.constants import Computed, ComputedComplex
from qderive.symbolic.continuous.fractions import Exponentials, computed, is_real
from qderive.symbolic.laws.distribution import WrittenLaw, as_point
from qderive.symbolic.laws.poles import RealRoot, diverges_at, first_pole
from qderive.symbolic.values import Z, of, term, tidy

_BISECTIONS = 40


class TimeTransform(WrittenLaw, TimeDistribution):
    """The law with this LST. It is written in z, the one name that no parameter can have."""

    def __init__(self, lst: Formula) -> None:
        self._in_z = lst

    @lazy
    def _formula(self) -> Formula:
        """The LST in s."""
        if "s" in self._in_z.symbols:
            raise ModelError("s is the variable of every LST; give the parameter another name")
        return of(self._in_z, tree.symbol("s"))

    def tail(self) -> Tail:
        """The decay and the constant of the exponential tail."""
        unit = self._unit
        try:
            rate = (first_pole(of(self._in_z, (1 - Z) * unit)) - 1) * unit
        except UnsupportedError:
            raise UnsupportedError(
                "no simple pole of this LST was found that sets the tail; with numbers for all "
                "symbols and laws, use sf() or solve"
            ) from None
        constant = tree.coefficient(self._in_z, "z", -rate, -1) / rate
        written = self._value(rate)
        return Tail(sympy.exp(-written), self._value(constant), written)

    @lazy
    def _unit(self) -> Fraction:
        """A rate of the order of one over the mean."""
        mean = self._raw(1)
        return Fraction(1) if is_symbolic(mean) else Fraction(f"{1 / (to_float(mean) or 1):.1e}")

    def _raw(self, order: int) -> Formula:
        return (-1 if order % 2 else 1) * math.factorial(order) * term(self._in_z, order)

    @lazy
    def _written(self) -> Expr:
        return tidy(self._in_z, self._times)

    def _lst(self, s: Any) -> Expr:
        point = as_point(s)
        if is_symbolic(point):
            return self._written.xreplace({to_sympy(Z): to_sympy(point)})
        limit = tree.coefficient(self._in_z, "z", point, 0)
        if is_symbolic(limit):
            return self._value(limit)
        real = from_sympy(sympy.re(to_sympy(point)))
        if sign(real) == -1 and diverges_at(
            of(self._in_z, (1 - Z) * self._unit), 1 - real / self._unit
        ):
            raise ModelError(
                f"the LST diverges at {point}; lst(s).subs(...) gives its continuation"
            )
        if to_sympy(point).is_extended_real:
            return self._value(limit)
        return ComputedComplex("", limit)

    @lazy
    def _survival(self) -> Exponentials:
        if not is_ratio(self._in_z) or self._in_z.functions:
            raise UnsupportedError(
                "this LST is not rational, so its inverse has no closed form; use solve"
            )
        inverse = Exponentials.inverse_of((1 - self._in_z) / Z)
        return Exponentials([(self._settled(c, pole), k, pole) for c, k, pole in inverse.terms])

    def _settled(self, multiple: Formula, pole: Formula) -> Formula:
        if is_symbolic(multiple) or is_real(pole):
            return from_sympy(self._value(multiple))
        return computed(multiple, is_real=False)

    def _function(self, kind: str, time: Formula) -> Formula:
        if kind != "pdf":
            return self._survival.at(time) if kind == "sf" else 1 - self._survival.at(time)
        terms = self._survival.terms
        slopes = [(-c * pole, k, pole) for c, k, pole in terms]
        slopes += [(-c * k, k - 1, pole) for c, k, pole in terms if k]
        return Exponentials(slopes).at(time)

    def _values(self, kind: str, points: list[Number]) -> Sequence[Expr]:
        return [self._number(self._function(kind, tree.lift(point))) for point in points]

    def _number(self, formula: Formula) -> Expr:
        """A sum of exponentials as it stands, unless sympy could not be trusted to evaluate it."""
        if is_symbolic(formula):
            return to_sympy(formula)
        if all(node.operation != "constant" for node in formula.nodes()):
            if _cancels_little(formula):
                return to_sympy(formula)
            if sign(formula) == 0:
                return sympy.S.Zero
        return Computed("", formula)

    def _quantile(self, level: Number) -> Expr:
        survival, rest = self._survival, tree.lift(1 - level)
        if is_symbolic(survival.at(tree.lift(1))):
            raise UnsupportedError("a quantile needs numbers for all symbols and laws")
        if sign(survival.at(tree.lift(0)) - rest) != 1:
            return sympy.S.Zero
        if sign(rest) == 0:
            return sympy.oo
        if len(survival.terms) == 1:
            multiple, _, pole = survival.terms[0]
            return sympy.log(to_sympy(multiple / rest)) / to_sympy(-pole)
        gap = survival.at(Z) - rest
        return Computed("", from_sympy(RealRoot("x", (gap, _rough_zero(gap, 1 / self._unit)))))

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {sympy.latex(self.lst(sympy.Symbol('s')))}$"


def _cancels_little(formula: Formula) -> bool:
    with working_precision(128):
        return bool(balls().value(formula).rel_accuracy_bits() > 64)


def _rough_zero(falling: Formula, guess: Fraction) -> Fraction:
    def is_before(time: Fraction) -> bool:
        return sign(of(falling, time)) == 1

    while is_before(guess):
        guess *= 2
    while not is_before(guess / 2):
        guess /= 2
    low, high = guess / 2, guess
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_before(middle) else (low, middle)
    return high
