"""The work in a FIFO queue, by phase, through the zeros of its kernel.

The row v(s) of LSTs obeys ``v(s) (sI + D(s)) = p (sI + D(s) - E(s))`` (Masuyama, chapter 2), where
p holds the probabilities of an idle server, and D(s) and E(s) weigh the moves of the phase by
the work that they bring to a busy and to an idle server. With theta above every rate,
``s = theta (1 - z)`` maps the zeros of the determinant with Re s >= 0 into the unit disk.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from qderive.models import matrices
from qderive.models.formula import tree
from qderive.models.formula.bridge import from_sympy
from qderive.models.formula.tree import Formula, Operand
from qderive.models.laws.phases import with_diagonal, zeros
from qderive.models.laws.roles import as_time
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.queues.continuous import FIFOQueue
from qderive.models.sampling import general_times
from qderive.symbolic.algebra.matrices import adjugate
from qderive.symbolic.algebra.rational import is_ratio
from qderive.symbolic.continuous.fifo.batches import Batches
from qderive.symbolic.continuous.fractions import in_lowest_terms, lst_of
from qderive.symbolic.kernel.conditions import KernelProblem
from qderive.symbolic.values import Z, of, value


class Work:
    """Formulas that are linear in ``idle``, the unknown probabilities of an idle server."""

    def __init__(self, model: FIFOQueue, unknowns: Sequence[str]) -> None:
        self.model, self.phases, self.times = model, model.arrivals.phases, general_times(model)
        self.idle = np.array([tree.symbol(name) for name in unknowns], dtype=object)
        self.identity = np.eye(self.phases, dtype=object)

    @lazy
    def batches(self) -> list[Batches]:
        model, firsts = self.model, self.model.first_services
        return [
            Batches(
                k,
                matrices.exact(mark.rates),
                mark.batches[k],
                as_time(model.services[k]),
                None if firsts is None else as_time(firsts[k]),
            )
            for mark in model.arrivals._marks
            if matrices.signs(mark.rates).any()
            for k in mark.classes
        ]

    @lazy
    def _hidden(self) -> Array:
        """The generator of the phase, with the moves that bring batches left out as losses."""
        source = self.model.arrivals
        empty = (matrices.exact(mark.rates) for mark in source._marks if not mark.classes)
        exits = sum((matrices.row_sums(each.rates) for each in self.batches), zeros(self.phases))
        return with_diagonal(sum(empty, matrices.exact(source._hidden)), exits)

    def weighted(self, weight: Callable[[Batches], Operand]) -> Array:
        """The rates of batches, each times its weight."""
        parts = (each.rates * tree.lift(weight(each)) for each in self.batches)
        return np.asarray(sum(parts, zeros(self.phases, self.phases)))

    def generator(self, weight: Callable[[Batches], Operand]) -> Array:
        return np.asarray(self._hidden + self.weighted(weight))

    def flow(self, weight: Callable[[Batches], Operand]) -> Formula:
        """The weight that arrives in a unit of time, by customers."""
        rates = self.weighted(lambda each: weight(each) * self._mean_size(each))
        return tree.add(self.model.arrivals._stationary @ rates)

    @staticmethod
    def _mean_size(batches: Batches) -> Formula:
        return from_sympy(value(batches.size._moment(1)))

    def settled(self, formula: Operand) -> Formula:
        return from_sympy(value(formula, times=self.times))

    @lazy
    def speed(self) -> Formula:
        """The theta above; for one phase the rate of batches, which gives the classical kernel."""
        rates = -self._hidden.diagonal()
        if not self.batches:
            return tree.lift(1 if self.phases == 1 else tree.add(rates))
        if self.phases == 1:
            return self.settled(rates[0])
        if matrices.has_symbols(rates):
            return self.settled(tree.add(rates))
        return tree.lift(Fraction(2) ** math.ceil(math.log2(1.1 * matrices.floats(rates).max())))

    @lazy
    def _inverse(self) -> tuple[Formula, Array]:
        """The determinant and the adjugate of ``sI + D(s)``, with z for s."""
        if self.phases == 1:
            return Z + self.generator(lambda each: each.work(Z))[0, 0], self.identity
        # While the determinant is multiplied out, the LST of each service law is one symbol.
        names = {each.service: f"__b{k}" for k, each in enumerate(self.batches)}
        lsts = {name: lst_of(law) for law, name in names.items()}
        moves = self.generator(lambda each: each.pgf(tree.symbol(names[each.service])))
        determinant, cofactors = adjugate(self.identity * Z + moves)
        filled = [each.substitute(lsts) for each in cofactors.flat]
        return determinant.substitute(lsts), np.array(filled).reshape(cofactors.shape)

    @lazy
    def _numerators(self) -> Array:
        side = self.idle * Z
        if self.model.first_services is not None:
            side = side + self.idle @ self.weighted(lambda b: b.work(Z) - b.work_at_idle(Z))
        return np.asarray(side @ self._inverse[1])

    @lazy
    def lst(self) -> Formula:
        return tree.add(self._numerators) / self._inverse[0]

    @lazy
    def problem(self) -> KernelProblem:
        s, scale = self.speed * (1 - Z), (-self.speed) ** self.phases
        kernel = of(self._inverse[0], s) / scale
        if self.phases == 1 and self.batches:
            kernel = Z - self.weighted(lambda each: each.work(s))[0, 0] / self.speed
        elif is_ratio(kernel):
            kernel = in_lowest_terms(kernel)
        numerators = tuple(of(tree.lift(each), s) / scale for each in self._numerators)
        names = tuple(each.label for each in self.idle)
        return KernelProblem(
            tree.add(numerators) / kernel, kernel, numerators, names, self.phases, self.times
        )

    def delays(
        self, chosen: Sequence[Batches], s: Formula, behind: Operand, to_the_end: bool
    ) -> Formula:
        """The rate of the chosen customers, weighted by the LST of their delay at s, and by
        ``behind`` to the number of those behind them in their batch.
        """
        found = np.array([of(each / self._inverse[0], s) for each in self._numerators])
        terms = []
        for each in chosen:
            busy, idle = each.delays(s, behind, to_the_end)
            rates = matrices.row_sums(each.rates)
            terms.append(tree.add(found * rates) * busy)
            if each.first is not None:
                terms.append(tree.add(self.idle * rates) * (idle - busy))
        return tree.add(terms)
