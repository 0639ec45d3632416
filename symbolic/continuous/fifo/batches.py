"""One kind of batch at a FIFO server: the work that it brings, and what its members go through."""

from __future__ import annotations

from dataclasses import dataclass

from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.calculus import derivative
from qderive.models.formula.tree import Formula, Operand
from qderive.models.laws.base import Law
from qderive.models.laws.roles import zero_mass
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.symbolic.algebra.rational import is_ratio
from qderive.symbolic.continuous.fractions import lst_of, sides
from qderive.symbolic.values import Z, of, value

_WRITTEN_SIZE = 6  # up to this size of a batch, quotients are written as polynomials


@dataclass(frozen=True, eq=False)
class Batches:
    """Batches of class ``index`` come with the moves that have these ``rates``."""

    index: int
    rates: Array
    size: Law
    service: Law
    first: Law | None  # for a customer who does not wait

    @lazy
    def skipped(self) -> Formula:
        """The probability that a first service takes no time, so that the next is a first too."""
        if self.first is None:
            return tree.lift(0)
        if (mass := zero_mass(self.first)) is not None:
            return from_sympy(value(mass))
        if not is_ratio(lst := lst_of(self.first)):
            raise UnsupportedError(
                f"the chance that {self.first} is 0 cannot be read off its transform; use solve"
            )
        top, bottom = sides(lst)
        return top[-1] / bottom[-1] if len(top) == len(bottom) else tree.lift(0)

    def pgf(self, point: Operand) -> Formula:
        point = tree.lift(point)
        if point.symbols or point.functions:
            return self.size._pgf(point)
        return from_sympy(value(tree.coefficient(self.size._pgf(Z), "z", point, 0)))

    def work(self, s: Formula) -> Formula:
        """The LST of the work in a batch that finds the server busy."""
        return self.pgf(of(lst_of(self.service), s))

    def work_at_idle(self, s: Formula) -> Formula:
        if self.first is None:
            return self.work(s)
        started = of(lst_of(self.first), s) - self.skipped
        return self.pgf(self.skipped) + started * self.split(
            self.skipped, of(lst_of(self.service), s)
        )

    def delays(self, s: Formula, behind: Operand, to_the_end: bool) -> tuple[Formula, Formula]:
        """The LST of the delay that a batch itself causes, summed over its members: at a busy
        server, and at an idle one. The variable ``behind`` counts the members still to come.
        """
        service = of(lst_of(self.service), s)
        own = service if to_the_end else 1
        busy = self.split(service, behind) * own
        if self.first is None:
            return busy, busy
        first = of(lst_of(self.first), s)
        leading = self.split(self.skipped, behind) * (first if to_the_end else 1)
        following = (first - self.skipped) * self.split(self.skipped, service, behind) * own
        return busy, leading + following

    def split(self, *points: Operand) -> Formula:
        """The divided difference of the PGF. For points u and w it is the mean of the sum of
        ``u**i w**j`` over the members of a batch, with i members ahead and j behind.
        """
        places = [tree.lift(each) for each in points]
        atoms = self.size._atoms() or {}
        sizes = [tree.lift(size).whole_number for size in atoms]
        if sizes and all(size is not None and size <= _WRITTEN_SIZE for size in sizes):
            return tree.add(
                mass * _homogeneous(places, (size or 0) - len(places) + 1)
                for size, mass in zip(sizes, atoms.values(), strict=True)
            )
        return self._difference(sorted(places, key=places.index))

    def _difference(self, places: list[Formula]) -> Formula:
        if len(places) == 1:
            return self.pgf(places[0])
        if places[0] != places[-1]:
            gap = self._difference(places[:-1]) - self._difference(places[1:])
            return gap / (places[0] - places[-1])
        slope = self.size._pgf(Z)
        for order in range(1, len(places)):
            slope = derivative(slope, "z") / order
        return of(slope, places[0])


def _homogeneous(places: list[Formula], degree: int) -> Formula:
    """The sum of all products of this degree."""
    if degree < 0:
        return tree.lift(0)
    if len(places) == 1:
        return places[0] ** degree
    return tree.add(
        places[0] ** k * _homogeneous(places[1:], degree - k) for k in range(degree + 1)
    )
