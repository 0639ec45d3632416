"""Light-traffic expansions: the recursion over an exact field. This module imports sympy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import sympy
from sympy.polys.constructor import construct_domain

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import to_sympy
from qderive.models.formula.tree import Number, Operand
from qderive.models.laws.base import Law, general_laws
from qderive.models.numbers import is_symbolic, whole
from qderive.models.queues.continuous import FIFOQueue
from qderive.numeric.power_series.blocks import Blocks, Poly, Queue
from qderive.numeric.power_series.recursion import orders
from qderive.numeric.power_series.statistics import Statistic, reader

MAX_TERMS = 200


def light_traffic(model: FIFOQueue, statistic: str, terms: int = 4, load: Any = "rho") -> Any:
    if not isinstance(model, FIFOQueue):
        raise UnsupportedError(f"light_traffic serves FIFOQueue, not {type(model).__name__}")
    wanted, count, variable = Statistic.parse(statistic), whole(terms, 1, "terms"), _symbol(load)
    if count > MAX_TERMS:
        raise ModelError(f"terms may be at most {MAX_TERMS}, not {count}")
    queue = Queue(model)
    if unspecified := general_laws(model):
        raise UnsupportedError(
            f"light_traffic needs a law in place of {', '.join(unspecified)}; "
            "use derive for General laws"
        )
    field = _Exact(queue, count + wanted.moments + 2, wanted.levels + 1)
    blocks = Blocks(queue, field)
    table = list(orders(blocks, count, wanted.moments, wanted.levels))

    def series(each: Statistic) -> Poly:
        return field.polynomial(list(map(reader(each, blocks), table)))

    if wanted.kind == "var":
        found = series(wanted.raw(2)) + series(wanted.raw(1)) * series(wanted.raw(1)) * -blocks.one
    else:
        found = series(wanted)
    values = [_tidy(field.domain.to_sympy(found[power])) for power in range(count)]
    if any(each.name == variable.name for value in values for each in value.free_symbols):
        raise ModelError(
            f"the coefficients depend on the parameter {variable}; "
            "give the load another name, as in load='x'"
        )
    powers = (value * variable**power for power, value in enumerate(values))
    return sympy.Add(*powers, sympy.Order(variable**count, variable))


def _symbol(load: Any) -> Any:
    if isinstance(load, str) and load.isidentifier():
        return sympy.Symbol(load)
    if not isinstance(load, sympy.Symbol):
        raise ModelError(f"load must be a name or a sympy symbol, not {load!r}")
    return load


def _tidy(value: Any) -> Any:
    return sympy.factor(value) if value.free_symbols and sympy.count_ops(value) < 300 else value


class _Exact:
    """The smallest sympy field that holds the numbers of a queue."""

    def __init__(self, queue: Queue, at_one: int, at_zero: int) -> None:
        laws = {law for _, law in queue.batches}
        self._taylor = {
            (law, center): _taylor(law, center, count)
            for law in laws
            for center, count in enumerate((at_zero, at_one))
        }
        self._values = {law: to_sympy(_pgf(law), z=to_sympy(queue.first_zero)) for law in laws}
        arrays = [queue.first_start, queue.start, queue.generator, queue.arrivals._generator]
        arrays += [queue.arrivals._stationary, *(rates for rates, _ in queue.batches)]
        numbers = [queue.rate, queue.load, *(entry for array in arrays for entry in array.flat)]
        entries = list(map(to_sympy, numbers))
        entries += [*self._values.values(), *(x for each in self._taylor.values() for x in each)]
        has_symbols = any(entry.free_symbols for entry in entries)
        options = {"composite": True} if has_symbols else {"extension": True}
        self.domain = construct_domain(entries, field=True, **options)[0]

    def number(self, value: Operand) -> Any:
        return self.domain.from_sympy(to_sympy(value))

    def polynomial(self, terms: Sequence[Any]) -> Poly:
        return _Polynomial(list(terms), self.domain.zero)

    def taylor(self, batch: Law, center: int, count: int) -> list[Any]:
        return [self.domain.from_sympy(term) for term in self._taylor[batch, center][:count]]

    def pgf(self, batch: Law, point: Number) -> Any:
        return self.domain.from_sympy(self._values[batch])


def _pgf(law: Law) -> Operand:
    return law._pgf(tree.symbol("z"))


def _taylor(law: Law, center: int, count: int) -> list[Any]:
    if (atoms := law._atoms()) is not None:
        if any(map(is_symbolic, atoms)):
            raise UnsupportedError(f"light_traffic needs numbers for the sizes of the batch {law}")
        sizes = {int(to_sympy(size)): to_sympy(chance) for size, chance in atoms.items()}
        return [
            sympy.Add(*(p * math.comb(n, r) for n, p in sizes.items() if center or n == r))
            for r in range(min(count, max(sizes) + 1))
        ]
    z = sympy.Dummy("z")
    derivative, terms = to_sympy(_pgf(law), z=z), []
    for order in range(count):
        terms.append(derivative.subs(z, center))
        if terms[-1].has(sympy.nan, sympy.zoo):
            raise UnsupportedError(
                f"the PGF of {law} is 0/0 at z = {center}; write it with that factor cancelled"
            )
        derivative = derivative.diff(z) / (order + 1)
    return terms


class _Polynomial:
    """What the recursion uses of flint's polynomials, for the elements of a sympy field."""

    def __init__(self, terms: list[Any], zero: Any) -> None:
        self.terms, self.zero = terms, zero

    def __getitem__(self, power: int) -> Any:
        return self.terms[power] if power < len(self.terms) else self.zero

    def __add__(self, other: _Polynomial) -> _Polynomial:
        pairs = zip_longest(self.terms, other.terms, fillvalue=self.zero)
        return _Polynomial([left + right for left, right in pairs], self.zero)

    def __mul__(self, other: Any) -> _Polynomial:
        factors = other.terms if isinstance(other, _Polynomial) else [other]
        product = [self.zero] * (len(self.terms) + len(factors) - 1)
        for shift, factor in enumerate(factors):
            for power, term in enumerate(self.terms if factor else (), shift):
                product[power] = product[power] + term * factor
        return _Polynomial(product, self.zero)

    def truncate(self, count: int) -> _Polynomial:
        return _Polynomial(self.terms[:count], self.zero)

    def right_shift(self, count: int) -> _Polynomial:
        return _Polynomial(self.terms[count:], self.zero)
