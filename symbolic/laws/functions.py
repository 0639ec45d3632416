"""The PGFs without a closed form that derivations name: Psi and Theta.

Each carries the formulas that define it, so that it evaluates once their symbols have values.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar

from flint import acb

from qderive.models.errors import FormulaError, ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy, to_sympy
from qderive.models.formula.calculus import derivative
from qderive.models.formula.rings import Balls, NotRationalError, Program, Ring
from qderive.models.formula.series import Series
from qderive.models.formula.tree import Formula
from qderive.models.numbers import sign
from qderive.models.precision import Ball, current_bits, power_of_two
from qderive.symbolic.algebra.field import Field
from qderive.symbolic.kernel.enclosures import box
from qderive.symbolic.kernel.engine import locate
from qderive.symbolic.laws.products import OrbitProduct
from qderive.symbolic.validity import coefficient_fault
from qderive.symbolic.values import Z, at_one, of

_NEWTON_STEPS = 200
_EXAMINED_TERMS = 20


@dataclass(frozen=True)
class _Named(ABC):
    """The label of an ``apply`` node: a PGF, or its derivative of this order."""

    order: int = 0
    letter: ClassVar[str]

    @classmethod
    def of(cls, *parts: Formula) -> Formula:
        """The function in z that these formulas in z define."""
        return Formula("apply", (Z, *(of(x, tree.symbol(tree.BOUND)) for x in parts)), cls())

    @property
    def name(self) -> str:
        return self.letter + "'" * self.order

    @property
    def is_pgf(self) -> bool:
        return self.order == 0

    def slope(self, count: int = 1) -> _Named:
        return replace(self, order=self.order + count)

    def evaluate(self, ring: Ring, argument: Any, *parts: Formula) -> Any:
        if any("z" in each.symbols for each in parts):
            raise FormulaError(f"the parameters of {self.letter} cannot depend on z")
        is_open = any(each.symbols - {tree.BOUND} or each.functions for each in parts)
        if isinstance(ring, Balls) and not is_open:
            in_z = tuple(each.substitute({tree.BOUND: Z}) for each in parts)
            if not self.order:
                return self._enclosed(ring, argument, *in_z)
            if not isinstance(argument, Series):
                around = Series.variable(ring, argument, self.order + 1)
                return _derivative(self._enclosed(ring, around, *in_z), self.order)
        if isinstance(argument, Series):
            return argument.composed(lambda k, x: self.slope(k).evaluate(ring, x, *parts))
        if isinstance(ring, Field):
            node = Formula("apply", (from_sympy(ring.to_sympy(argument)), *parts), self)
            return ring.generator(to_sympy(node))
        if isinstance(ring, Balls):
            return ring.call(self.letter, self.order, argument)
        raise NotRationalError

    @abstractmethod
    def _enclosed(self, ring: Ring, argument: Any, *parts: Formula) -> Any:
        """The PGF itself at a ball or a series of balls, for parts in z without symbols."""


def _derivative(series: Series, order: int) -> Ball:
    return series[order] * acb(order + 1).gamma()


def _require_stable(work: Formula, name: str) -> None:
    """The bounds on the errors rest on this, and ``subs`` accepts any values."""
    if coefficient_fault(work, _EXAMINED_TERMS):
        raise ModelError(f"with these values a probability is negative, so {name} does not exist")
    if sign(1 - at_one(work, 1)) != 1:
        raise ModelError(f"with these values the load is 1 or more, so {name} does not exist")


def gate_factor(shut: Formula, work: Formula) -> Formula:
    """``U(z) / U(gamma A(z))`` behind a geometric gate, where gamma is ``shut``."""
    return (1 - shut) * (Z - 1) * work / ((Z - work) * (1 - shut * work))


class Psi(_Named):
    """``U(gamma z) / U(gamma)``, the product (4.20) of Ishizaki. Its parts are gamma and A(z)."""

    letter = "Psi"

    def _enclosed(self, ring: Ring, argument: Any, *parts: Formula) -> Any:
        product, shut = _orbit(*parts), ring.value(parts[0])
        return product.at(ring, argument * shut) * (1 / product.at(ring, shut))


@lru_cache(maxsize=32)
def _orbit(shut: Formula, work: Formula) -> OrbitProduct:
    if sign(shut) == -1 or sign(1 - shut) != 1:
        raise ModelError("with these values the gate has no geometric law, so Psi does not exist")
    _require_stable(work, "Psi")
    ((fixed, _),) = locate(Z - shut * work, 1, list, "omega")[0]
    return OrbitProduct(gate_factor(shut, work), shut * work, from_sympy(fixed))


class Theta(_Named):
    """The busy period ``Theta(z) = A(z Theta(z))``, (2.60) of Ishizaki. Its part is A(z)."""

    letter = "Theta"

    def _enclosed(self, ring: Ring, argument: Any, *parts: Formula) -> Any:
        program = _with_slope(parts[0])
        point, *later = argument.taylor_terms() if isinstance(argument, Series) else [argument]
        root = _fixed_point(ring, program, point)
        if not isinstance(argument, Series):
            return root
        scale = 1 / (1 - point * program.run(ring, {"z": point * root})[1])
        terms = [root]
        for power in range(1, len(later) + 1):
            partial = argument * Series(ring, 0, [*terms, ring.zero])
            found = ring.value(parts[0], {"z": partial})
            terms.append(found[power] * scale if isinstance(found, Series) else ring.zero)
        return Series(ring, 0, terms)


@lru_cache(maxsize=32)
def _with_slope(work: Formula) -> Program:
    _require_stable(work, "Theta")
    return Program([work, derivative(work, "z")])


def _fixed_point(ring: Ring, program: Program, point: Ball) -> Ball:
    """The x in the closed disk with ``x = A(point x)``, by Newton's method and its interval form.

    There is one such x. A ball that is not finite asks the caller for more precision.
    """
    if abs(point) > 1:
        raise UnsupportedError("Theta is known in the closed unit disk only; use solve")
    guess, least = acb(0), power_of_two(-current_bits())
    for _ in range(_NEWTON_STEPS):
        value, slope = program.run(ring, {"z": point * guess})
        step = (guess - value) / (1 - point * slope)
        if abs(step.mid()) <= 2 * step.rad() + least * abs(guess):
            radius = 4 * step.abs_upper() + least * guess.abs_upper()
            root = box(guess, radius)
            slope = point * program.run(ring, {"z": point * root})[1]
            is_enclosed = abs((guess - value) / (1 - slope)) <= radius and abs(slope) < 1
            return root if is_enclosed and not abs(root) > 1 else acb("nan")
        guess = (guess - step).mid()
    return acb("nan")
