"""InfiniteServerQueue: exact moments, and the PGF where the arrivals have one phase."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, from_sympy
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.laws.base import Law
from qderive.models.laws.density import Density
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import is_symbolic, sign
from qderive.models.queues.infinite_server import InfiniteServerQueue
from qderive.models.results.arguments import checked_order
from qderive.models.results.distribution import Tail
from qderive.models.results.solution import measure, query
from qderive.models.sampling import general_times
from qderive.models.spec import parts
from qderive.symbolic.algebra.field import Field, in_field
from qderive.symbolic.algebra.ratio import Ratio
from qderive.symbolic.continuous.binomial_moments import Moments, Orders, below
from qderive.symbolic.continuous.exponential_sums import by_exponentials
from qderive.symbolic.deriver import Deriver
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.laws.distribution import Transform
from qderive.symbolic.laws.implicit import Implicit, mean_form
from qderive.symbolic.laws.joint import Joint, JointTransform, raw_from_binomial, variables
from qderive.symbolic.steps import Step
from qderive.symbolic.values import Z, term, value

_MOST_CUMULANTS = 64


class _Exact:
    """The exact moments at one time. None is the limit."""

    def __init__(self, model: InfiniteServerQueue, time: Number | None) -> None:
        self.model, self.time, self.times = model, time, general_times(model)
        self.open_spans: dict[Expr, Expr] = {}
        self._known: dict[Orders, Formula] = {}

    def _exactly(self, compute: Callable[[Moments], Ratio]) -> Formula:
        def task(field: Field) -> Expr:
            return field.to_sympy(compute(Moments(field, self.model, self.time, self.open_spans)))

        return from_sympy(in_field(task, times=self.times))

    def value(self, formula: Operand) -> Expr:
        formula = tree.lift(formula)
        is_sum = is_symbolic(formula) and any(x.operation == "exp" for x in formula.nodes())
        found = (
            in_field(lambda field: by_exponentials(field, formula), (), self.times)
            if is_sum
            else None
        )
        return (value(formula, (), self.times) if found is None else found).xreplace(
            self.open_spans
        )

    def binomial(self, orders: Orders) -> Formula:
        if orders not in self._known:
            self._known[orders] = self._exactly(lambda moments: moments.moment(orders))
        return self._known[orders]

    def together(self, classes: Sequence[int], order: int) -> Formula:
        """The binomial moment of the sum of these classes, by Vandermonde's identity."""
        most = tuple(order * (k in classes) for k in range(self.model.arrivals.classes))
        return tree.add(self.binomial(each) for each in below(most) if sum(each) == order)

    def pgf(self, points: Sequence[Formula | None]) -> Formula:
        """For one phase and bounded batches: exp of a polynomial. None leaves a class out."""
        if self.model.arrivals.phases > 1:
            raise _moments_only("arrivals of one phase")
        wanted = set[Orders]()
        for mark in self.model.arrivals._marks:
            pairs = zip(mark.batches, points, strict=True)
            most = tuple(0 if z is None else _largest(law) for law, z in pairs)
            if math.prod(n + 1 for n in most) > _MOST_CUMULANTS:
                raise _moments_only(f"batches of fewer than {_MOST_CUMULANTS}")
            wanted |= set(below(most)[1:])
        exponent = tree.add(
            self._exactly(partial(Moments.cumulant, orders=orders))
            * tree.multiply(
                (z - 1) ** n for z, n in zip(points, orders, strict=True) if z is not None and n
            )
            for orders in sorted(wanted)
        )
        if exponent.symbols & {name.name for name in self.open_spans}:
            raise _moments_only("a time whose place among the constant service times is known")
        return tree.exp(exponent)


def _largest(batch: Law) -> int:
    sizes = [tree.lift(size).whole_number for size in batch._atoms() or ()]
    if not sizes or None in sizes:
        raise _moments_only("batches with a known largest size")
    return max(size or 0 for size in sizes)


def _moments_only(what: str) -> UnsupportedError:
    return UnsupportedError(
        f"derive gives the moments of this number, but its law only for {what}; use solve"
    )


class _Count(Transform):
    def __init__(self, exact: _Exact, classes: Sequence[int]) -> None:
        self._source, self._classes = exact, classes

    @lazy
    def _formula(self) -> Formula:
        every = range(self._source.model.arrivals.classes)
        return self._source.pgf([Z if k in self._classes else None for k in every])

    def _value(self, formula: Operand) -> Expr:
        return self._source.value(formula)

    def _taylor(self, order: int) -> Formula:
        return self._source.together(self._classes, order)

    def tail(self) -> Tail:
        """Not served: in general the tail of this law is not geometric."""
        raise UnsupportedError("this law has no purely geometric tail to offer; use sf()")

    def _largest_value(self) -> float:
        if sign(self._taylor(1)) == 0:
            return 0
        if sign(_Exact(self._source.model, None).together(self._classes, 1)) == 0:
            raise UnsupportedError("the end of the support cannot be read off moments; use solve")
        return math.inf

    def _repr_latex_(self) -> str:
        try:
            return super()._repr_latex_()
        except UnsupportedError:
            return mean_form(self)


class _MomentsOnly(_Count, Implicit):
    """For a PGF that has no closed form; ``check`` then takes its values from ``solve``."""

    def _mass(self, count: int) -> Formula:
        return term(self._formula, count)  # which says why there is none

    _probability = Transform._probability


class _Counts(Joint):
    def __init__(self, exact: _Exact) -> None:
        self._source, self.dimensions = exact, exact.model.arrivals.classes

    @lazy
    def _whole(self) -> JointTransform:
        marginals = [self._marginal(k)._formula for k in range(self.dimensions)]
        return JointTransform(self._source.pgf(variables(self.dimensions)), marginals)

    def _marginal(self, index: int) -> Transform:
        return _Count(self._source, [index])

    def _value(self, formula: Operand) -> Expr:
        return self._source.value(formula)

    def _raw(self, *orders: int) -> Formula:
        return raw_from_binomial(self._source.binomial, *orders)

    def _correlation(self, first: int, second: int) -> Expr:
        if not self._source.open_spans:
            self.cov()  # which finds the spans that a formula cannot hold
        if not self._source.open_spans:
            return super()._correlation(first, second)
        spread = self._covariance(first, first) * self._covariance(second, second)
        return (
            sympy.S.One if first == second else self._covariance(first, second) / sympy.sqrt(spread)
        )

    def _masses(self, points: Array) -> list[Formula]:
        return self._whole._masses(points)

    def _in_variables(self, places: Sequence[Formula]) -> Formula:
        return self._whole._in_variables(places)

    def _pgf(self, *points: Any) -> Expr:
        return self._whole._pgf(*points)


class _Present:
    """The customers of some classes who are in service at one time."""

    def __init__(self, exact: _Exact, classes: Sequence[int]) -> None:
        self.exact, self.classes = exact, classes

    @measure
    def queue_length(self) -> Transform:
        arrivals = self.exact.model.arrivals
        batches = (mark.batches[k] for mark in arrivals._marks for k in self.classes)
        is_closed = arrivals.phases == 1 and all(law._atoms() for law in batches)
        return (_Count if is_closed else _MomentsOnly)(self.exact, self.classes)

    @query
    def binomial_moment(self, *orders: int) -> Expr:
        """``E[C(N, order)]``; or, with an order for each class, the mean of their product."""
        wanted = tuple(map(checked_order, orders))
        if len(wanted) == 1:
            return self.exact.value(self.exact.together(self.classes, wanted[0]))
        if len(wanted) != len(self.classes):
            each = f", or {len(self.classes)}: one for each class" * (len(self.classes) > 1)
            raise ModelError(f"give one order{each}")
        return self.exact.value(self.exact.binomial(wanted))


class _Everyone(_Present):
    @lazy
    def parts(self) -> Sequence[_Present]:
        return [_Present(self.exact, [k]) for k in self.classes]

    @measure
    def joint_queue_length(self) -> Joint:
        return _Counts(self.exact)


class _Lasting(_Present):
    @measure
    def load(self) -> Expr:
        return self.exact.value(self.exact.together(self.classes, 1))


class _Class(_Lasting):
    def at_time(self, time: Number | None) -> _Present:
        return _Present(_Exact(self.exact.model, time), self.classes)


class InfiniteServerDeriver(_Everyone, _Lasting, Deriver[InfiniteServerQueue]):
    letter, has_kernel = "N", False

    def __init__(self, model: InfiniteServerQueue) -> None:
        Deriver.__init__(self, model)
        _Present.__init__(self, _Exact(model, None), range(model.arrivals.classes))
        self._instants: dict[Number | None, _Everyone] = {None: self}

    @lazy
    def parts(self) -> Sequence[_Present]:
        return [_Class(self.exact, [k]) for k in self.classes]

    @property
    def problem(self) -> KernelProblem:
        raise ModelError("the infinite-server queue has no kernel and no unknown constants")

    def validate(self) -> None:
        """Any load will do."""
        for law in parts(self.model):
            if isinstance(law, Density):
                raise UnsupportedError(f"scipy.stats.{law.family} has no closed form; use solve")

    def at_time(self, time: Number | None) -> _Everyone:
        if time is not None and "z" in tree.lift(time).symbols:
            raise ModelError("z is the variable of every PGF; give the time another name")
        return self._instants.setdefault(time, _Everyone(_Exact(self.model, time), self.classes))

    def opening_steps(self) -> list[Step]:
        t, z, stay = sympy.Symbol("t"), sympy.Symbol("z"), sympy.Function("S")
        left = sympy.Symbol("C", commutative=False) + sympy.Function("D", commutative=False)(
            1 + (z - 1) * stay(t)
        )
        matrix = sympy.Function("G", commutative=False)(t, z)
        return [
            Step(
                "Equation",
                "A customer who came a time t ago is still there with the chance S(t) that its "
                "service lasts longer. C holds the moves of the phase without arrivals, and D(z) "
                "the others, by batch size. With several classes each has its own z and S. The "
                "matrix PGF G starts from the identity (Masuyama, Theorem 4.1).",
                [(sympy.Derivative(matrix, t), left * matrix)],
            ),
            Step(
                "Binomial moments",
                "Around z = 1 the equation gives each binomial moment from the lower ones, by a "
                "linear system with constant coefficients. The first is the load in the limit.",
                [(sympy.Symbol("rho"), self.load)],
            ),
        ]
