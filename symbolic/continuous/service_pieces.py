"""The survival functions of service laws, as exponential sums between their breaks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cmp_to_key
from itertools import product

import sympy

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.formula.tree import Number
from qderive.models.laws.base import Law, Mixture, Sum
from qderive.models.laws.times import Uniform
from qderive.models.numbers import sign
from qderive.symbolic.algebra.field import Field
from qderive.symbolic.algebra.matrices import in_ratios
from qderive.symbolic.continuous.exponential_sums import (
    ExponentialSum,
    LinearSystem,
    combined,
)


@dataclass(frozen=True)
class _Branch:
    """With this weight: a constant delay, and then the sum of these laws."""

    weight: Number
    delay: Number
    terms: tuple[Law, ...] = ()

    @property
    def end(self) -> Number:
        """Its last break."""
        uniform = [law.high - law.low for law in self.terms if isinstance(law, Uniform)]
        return tree.plain(tree.add([self.delay, *uniform]))


def _branches(law: Law) -> list[_Branch]:
    if (atoms := law._atoms()) is not None:
        return [_Branch(mass, value) for value, mass in atoms.items()]
    if isinstance(law, Uniform) or law._phases() is not None:
        return [_Branch(Fraction(1), getattr(law, "low", Fraction(0)), (law,))]
    if isinstance(law, Mixture):
        parts = ((p, each) for p, part in law.components for each in _branches(part))
        return [_Branch(p * each.weight, each.delay, each.terms) for p, each in parts]
    if isinstance(law, Sum):
        found = [
            _Branch(
                tree.multiply(each.weight for each in chosen),
                tree.plain(tree.add(each.delay for each in chosen)),
                tuple(term for each in chosen for term in each.terms),
            )
            for chosen in product(*map(_branches, law.terms))
        ]
        if all(len(each.terms) < 2 or Sum(each.terms)._phases() for each in found):
            return found
    raise UnsupportedError(
        f"derive serves this moment for phase-type, constant and uniform service, with their "
        f"mixtures and shifts, and not for {law}; use solve"
    )


def order_of(first: Number, second: Number) -> int | None:
    """The sign of the difference for all positive values of the symbols, if it has one."""
    if (known := sign(first - second)) is not None:
        return known
    gap = to_sympy(first - second)
    gap = sympy.expand(gap.xreplace({x: sympy.Dummy(positive=True) for x in gap.free_symbols}))
    return 0 if gap == 0 else 1 if gap.is_positive else -1 if gap.is_negative else None


class Pieces:
    """The stretches of time between the breaks of some laws. The last has no end."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.branches = [_branches(law) for law in laws]
        spans = [(x.delay, x.end) for each in self.branches for x in each]
        self._rising = [span for span in spans if span[0] != span[1]]
        self.starts: list[Number] = []
        times = dict.fromkeys([Fraction(0), *(time for span in spans for time in span)])
        for time in sorted(times, key=cmp_to_key(self._compared)):
            if not self.starts or self._compared(time, self.starts[-1]):
                self.starts.append(time)

    def _compared(self, first: Number, second: Number) -> int:
        for low, high in self._rising:
            for side in (1, -1):
                if order_of(first - second, (high - low) * side) == 0:
                    return side
        if (order := order_of(first, second)) is None and 0 in (first, second):
            return 1 if second == 0 else -1
        if order is None:
            raise UnsupportedError(
                f"the moment depends on which of the times {first} and {second} is longer; "
                "write one as the other plus a positive symbol"
            )
        return order

    def survival(self, field: Field, index: int, start: Number) -> ExponentialSum:
        """Of one law, in the time since the start of a piece."""
        parts = (self._part(field, each, start) for each in self.branches[index])
        weights = (field.value(tree.lift(each.weight)) for each in self.branches[index])
        return combined(list(parts), weights)

    def _part(self, field: Field, branch: _Branch, start: Number) -> ExponentialSum:
        if self._compared(start, branch.delay) < 0:
            return ExponentialSum.constant(field, field.one)
        since = field.value(tree.lift(start - branch.delay))
        if branch.terms and (form := Sum(branch.terms)._phases()) and len(form.start):
            system = LinearSystem(field, in_ratios(field, form.generator), "a service law")
            size = len(form.start)
            stays = system.solve([field.one] * size, [ExponentialSum(field)] * size)
            return combined(stays, in_ratios(field, form.start)).shifted(since)
        if self._compared(start, branch.end) >= 0:
            return ExponentialSum(field)
        slope = -(field.value(tree.lift(branch.end - branch.delay)) ** -1)
        line = [(field.one, 0, field.zero), (slope, 1, field.zero)]
        return ExponentialSum(field, line).shifted(since)

    def spans(self, time: Number | None, open_spans: dict[Expr, Expr]) -> list[Number | None]:
        """How much of each piece lies before the time.

        Where that depends on symbols it gets a name, whose meaning goes into ``open_spans``.
        """
        found: list[Number | None] = []
        for start, end in zip(self.starts, [*self.starts[1:], None], strict=True):
            if time is None or (end is not None and order_of(time, end) in (0, 1)):
                found.append(None if end is None else end - start)
            elif order_of(time, start) in (0, -1):
                break
            elif (start == 0 or order_of(time, start)) and (end is None or order_of(time, end)):
                return [*found, time - start]
            else:
                span = to_sympy(time) if end is None else sympy.Min(to_sympy(time), to_sympy(end))
                span = sympy.Max(0, span - to_sympy(start)) if start != 0 else span
                names = {meaning: name for name, meaning in open_spans.items()}
                name = names.get(span, sympy.Symbol(f"__span{len(open_spans)}"))
                open_spans[name] = span
                found.append(tree.symbol(name.name))
        return found
