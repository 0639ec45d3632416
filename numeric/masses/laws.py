"""The masses of each law on counts, and of a DBMAP."""

from __future__ import annotations

import math
import operator
from fractions import Fraction
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np
from flint import acb, arb

from qderive.models.arrivals.discrete import DBMAP
from qderive.models.errors import ModelError
from qderive.models.formula import tree
from qderive.models.formula.certify import certified, refine
from qderive.models.formula.rings import balls
from qderive.models.formula.tree import Number, Operand
from qderive.models.laws import base, counts, transforms
from qderive.models.matrices import Array, closed_classes, floats
from qderive.models.numbers import sign, whole
from qderive.models.precision import Ball, working_precision
from qderive.numeric.arithmetic import Arithmetic, Float64, Multiprecision, nonzero
from qderive.numeric.masses.core import Masses, Polynomial, add, constant, require_room
from qderive.numeric.masses.operations import dropped
from qderive.numeric.masses.renewal import renewal
from qderive.numeric.masses.summed import Summed, SummedTails
from qderive.numeric.series import terms as series

_GUARD_BITS = 40


def masses_of(law: base.Law, arithmetic: Arithmetic) -> Masses:
    match law:
        case base.Mixture():
            return add(
                masses_of(each, arithmetic) * arithmetic.number(p) for p, each in law.components
            )
        case base.Sum():
            return reduce(operator.mul, (masses_of(term, arithmetic) for term in law.terms))
        case counts.Poisson() | counts.Geometric() | counts.NegativeBinomial() if (
            sign(law._moment(1) - getattr(law, "start", 0)) == 0
        ):
            return _from_atoms({Fraction(getattr(law, "start", 0)): Fraction(1)}, arithmetic)
        case counts.Poisson():
            return _Recurrent(arithmetic, law._mean, Fraction(0))
        case counts.Geometric():
            return _Geometric(arithmetic, law._odds, law.start, 1)
        case counts.NegativeBinomial():
            return _Recurrent(arithmetic, law.n * law._odds, law._odds)
        case counts.Binomial() if sign(law.p * (1 - law.p) * law.n):
            return _binomial(law, arithmetic)
        case counts.DiscretePhaseType() if law._atoms() is None:
            return _phase_type(law, arithmetic)
    if (atoms := law._atoms()) is not None:
        return _from_atoms(atoms, arithmetic)
    assert isinstance(law, transforms.FromPGF)
    return _FromFormula(arithmetic, law)


def arrival_blocks(arrivals: DBMAP, arithmetic: Arithmetic) -> Masses:
    """The matrices ``A[k]``, without the transient phases."""
    if isinstance(arithmetic, Float64):
        parts = np.array([floats(matrix) for matrix in arrivals._matrices])
        parts /= parts.sum(axis=(0, 2))[:, None]
    else:
        parts = np.array([arithmetic.array(matrix) for matrix in arrivals._exact_matrices])
    kept = closed_classes(nonzero(parts).any(axis=0))[0]
    parts = parts[:, kept][:, :, kept]
    if type(arrivals) is DBMAP:
        return Polynomial(arithmetic, parts)
    return add(
        masses_of(law, arithmetic) * part for law, part in zip(arrivals._laws, parts, strict=True)
    )


def _from_atoms(atoms: dict[Number, Number], arithmetic: Arithmetic) -> Masses:
    places = [whole(value, 0, "a value") for value in atoms]
    require_room(arithmetic, 8 * max(places))  # its tails and moments take tables of their own
    terms = arithmetic.zeros(max(places) + 1)
    terms[places] = [arithmetic.number(mass) for mass in atoms.values()]
    return Polynomial(arithmetic, terms)


def _binomial(law: counts.Binomial, arithmetic: Arithmetic) -> Masses:
    trials, wide = whole(law.n, 0, "n"), Multiprecision(arithmetic.bits + _GUARD_BITS)
    require_room(wide, trials)
    with working_precision(wide.bits):
        odds, first = wide.number(law.p / (1 - law.p)), wide.number(1 - law.p) ** trials
        ratios = (odds * (trials - k) / (k + 1) for k in range(trials))
        terms = list(accumulate(ratios, operator.mul, initial=first))
    return Polynomial(arithmetic, arithmetic.rounded(terms))


def _phase_type(law: counts.DiscretePhaseType, arithmetic: Arithmetic) -> Masses:
    start = constant(arithmetic, arithmetic.array(law.alpha[None]))
    steps, exits = (
        constant(arithmetic, arithmetic.array(law.P)),
        arithmetic.array(law._exits[:, None]),
    )
    visits = renewal(start, steps.delayed(1), "recursion")
    return (visits * exits).delayed(1) + constant(arithmetic, arithmetic.number(law._zero_mass))


class _Recurrent(Summed):
    """The negative binomial law of this mean and odds of failure; Poisson if the odds are 0."""

    def __init__(self, arithmetic: Arithmetic, mean: Operand, odds: Operand) -> None:
        super().__init__(arithmetic, (1, 1), math.inf)
        self._exact = mean, odds
        self._mean, self._odds = arithmetic.number(mean), arithmetic.number(odds)
        self._terms: list[Ball] = []

    def _head(self, count: int) -> Array:
        # With spare bits and no underflow, every mass is correctly rounded.
        wide = Multiprecision(self.arithmetic.bits + _GUARD_BITS)
        terms, floor = self._terms, arb(1e-300) ** 2 if isinstance(self.arithmetic, Float64) else 0
        with working_precision(wide.bits):
            mean, odds = map(wide.number, self._exact)
            terms += [] if terms else [(-mean * (1 if odds == 0 else odds.log1p() / odds)).exp()]
            start, slope = mean / (1 + odds), odds / (1 + odds)
            for k in range(len(terms) - 1, count - 1):
                if terms[-1] < floor and k > mean:
                    break
                terms.append(terms[-1] * (start + slope * k) / (k + 1))
        return series.padded(self.arithmetic, self.arithmetic.rounded(terms)[:, None, None], count)

    def _remainder(self, start: int) -> Any:
        # The ratio of successive masses moves monotonically to its limit.
        ratio = max((self._mean + self._odds * start) / (start + 1), self._odds) / (1 + self._odds)
        return self.head(start + 1)[-1, 0, 0] / (1 - ratio) if ratio < 1 else self.total[0, 0]

    def _tails(self) -> Masses:
        return _RecurrentTails(self, self, 1)

    def _moments(self, order: int) -> Array:
        ratios = ((self._mean + self._odds * k) / (k + 1) for k in range(order))
        moments = list(accumulate(ratios, operator.mul, initial=self.arithmetic.number(1)))
        return np.array(moments).reshape(-1, 1, 1)

    def _at(self, point: Any) -> Array:
        if self._odds == 0:
            exponent = self._mean * (point - 1)
        else:
            exponent = -self._mean / self._odds * self.arithmetic.log(1 + self._odds * (1 - point))
        self.arithmetic.record.conditioned(self._mean / (self._odds if self._odds > 0 else 1))
        return np.array([[self.arithmetic.exp(exponent)]])

    def converges(self, point: Any) -> bool:
        return bool(self._odds * (point - 1) < 1)


class _RecurrentTails(SummedTails):
    def _head(self, count: int) -> Array:
        """Well short of the bulk of the law, which may lie very far out, subtraction is harmless.

        Nearer to it, each order of tails would multiply the error of the one before.
        """
        if self.base.mean > 4 * (count + self.order) + 64:
            total, below = self.before.total, np.cumsum(self.before.head(count), axis=0)
            if (8 * below[-1] < 7 * total).all():
                return np.asarray(self.arithmetic.settled(total - below))
        return super()._head(count)


class _Geometric(Masses):
    """A multiple of the geometric law. Its tails and its random sums have closed forms."""

    def __init__(self, arithmetic: Arithmetic, odds: Operand, start: int, scale: Operand) -> None:
        super().__init__(arithmetic, (1, 1), math.inf)
        self._odds, self._start, self._scale = odds, start, scale
        self._plain: Masses = _Recurrent(arithmetic, odds, odds).delayed(start) * arithmetic.number(
            scale
        )

    def _head(self, count: int) -> Array:
        return self._plain.head(count)

    def _tails(self) -> Masses:
        return _Geometric(self.arithmetic, self._odds, 0, self._scale * (self._odds + self._start))

    def _moments(self, order: int) -> Array:
        return self._plain.moments(order)

    def _at(self, point: Any) -> Array:
        return self._plain.at(point)

    def converges(self, point: Any) -> bool:
        return self._plain.converges(point)

    def composed(self, term: Masses) -> Masses:
        arithmetic, odds = self.arithmetic, self.arithmetic.number(self._odds)
        divisor = 1 + odds * term.tails.head(1)[0, 0, 0]
        source = term if self._start else constant(arithmetic, arithmetic.number(1))
        kernel = dropped(term, 1).delayed(1) * (odds / divisor)
        return renewal(source * (arithmetic.number(self._scale) / divisor), kernel, "recursion")


class _FromFormula(Summed):
    """A law known by its PGF alone: masses and tails come from ball arithmetic."""

    def __init__(self, arithmetic: Arithmetic, law: transforms.FromPGF) -> None:
        super().__init__(arithmetic, (1, 1), math.inf)
        self.formula = law.formula

    def summed_terms(self, count: int, order: int) -> Array:
        """The masses after ``order`` rounds of tail sums."""

        def compute() -> list[Ball]:
            expansion = balls().expand(self.formula, "z", tree.lift(0), count)
            moments = balls().expand(self.formula, "z", tree.lift(1), order)
            terms = [expansion[n] for n in range(count)]
            for k in range(order):
                terms = [moments[k] - partial for partial in accumulate(terms)]
            return terms

        values = refine(compute, self.arithmetic.bits, self.formula.literal_bits, count)
        if any(value.real < 0 for value in values):
            raise ModelError(f"{self.formula} is no PGF: it gives a negative probability")
        return self.arithmetic.rounded([value.real for value in values]).reshape(-1, 1, 1)

    def _head(self, count: int) -> Array:
        return self.summed_terms(count, 0)

    def _remainder(self, start: int) -> Any:
        return self.tails.head(start)[-1, 0, 0]

    def _tails(self) -> Masses:
        return _FormulaTails(self, self, 1)

    def _moments(self, order: int) -> Array:
        terms = [tree.coefficient(self.formula, "z", 1, k) for k in reversed(range(order + 1))]
        values = [value.real for value in reversed(certified(terms, self.arithmetic.bits))]
        return self.arithmetic.rounded(values).reshape(-1, 1, 1)

    def _at(self, point: Any) -> Array:
        with working_precision(2 * self.arithmetic.bits + 2 * self.formula.literal_bits):
            value = balls().value(self.formula, {"z": acb(point.real, point.imag).mid()})
        if not value.is_finite() or value.rel_accuracy_bits() < self.arithmetic.bits:
            return super()._at(point)
        real, imaginary = self.arithmetic.rounded([value.real, value.imag])
        return np.array([[real if point.imag == 0 else self.arithmetic.complex(real, imaginary)]])

    def converges(self, point: Any) -> bool:
        """Judged by the series meeting the formula; a point near the radius may be refused."""
        for count in (64, 512):
            weights = series.powers(self.arithmetic, point, count)
            sizes = self.head(count)[:, 0, 0] * weights
            if sizes[count // 2 :].sum() < sizes.sum() / 1000:
                return bool(abs(self.at(point)[0, 0] / sizes.sum() - 1) < 0.001)
        return False


class _FormulaTails(SummedTails):
    base: _FromFormula

    def _head(self, count: int) -> Array:
        return self.base.summed_terms(count, self.order)
