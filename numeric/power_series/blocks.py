"""A BMAP/PH/1 queue as the blocks that the recursion needs, over balls or over an exact field."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import numpy as np

from qderive.models import matrices
from qderive.models.errors import UnsupportedError
from qderive.models.formula import tree
from qderive.models.formula.tree import Number, Operand
from qderive.models.laws.base import Law
from qderive.models.laws.phases import Phases, side_by_side, with_diagonal, zeros
from qderive.models.matrices import Array
from qderive.models.numbers import sign
from qderive.models.queues.continuous import FIFOQueue

Poly: TypeAlias = Any  # with the operations of flint's arb_poly
Links: TypeAlias = list[list[tuple[int, Any]]]  # for each column, its rows and entries other than 0


class Field(Protocol):
    """The numbers in which coefficients are computed."""

    def number(self, value: Operand) -> Any: ...

    def polynomial(self, terms: Sequence[Any]) -> Poly: ...

    def taylor(self, batch: Law, center: int, count: int) -> list[Any]:
        """The first coefficients of a PGF around 0 or 1."""

    def pgf(self, batch: Law, point: Number) -> Any: ...


def unsupported(reason: str) -> UnsupportedError:
    return UnsupportedError(f"{reason}; use solve with its default method")


class Queue:
    """The exact data of a FIFOQueue that is a BMAP/PH/1 queue. Any other is refused.

    The phases are those of both service laws; ``first_start`` and ``start`` lack the chances
    ``first_zero`` and ``zero`` of a zero time.
    """

    def __init__(self, model: FIFOQueue) -> None:
        if model.off_states:
            raise unsupported("the power series has no server interruptions")
        self.arrivals = model.arrivals
        later = _form(model.services, "service")
        first = _form(model.first_services or model.services, "first_service")
        self.first_zero, self.zero = first.zero_mass, later.zero_mass
        self.first_start, self.start, self.generator = _on_common_phases(first, later)
        marks = (mark for mark in self.arrivals._marks if mark.classes)
        self.batches = [(matrices.exact(m.rates), m.batches[m.classes[0]]) for m in marks]
        self.rate = self.arrivals._flow(self.arrivals._weighted(1))
        self.load = tree.plain(self.rate * model.services[0]._moment(1))
        if sign(self.load) == 0 or sign(1 - self.first_zero) == 0:
            raise unsupported("the power series needs arrivals, and services that are not always 0")
        if any(law._moment_limit() != math.inf for _, law in self.batches):
            raise unsupported("the power series needs batches whose moments are all finite")


def _form(laws: Sequence[Law], name: str) -> Phases:
    if len(set(laws)) > 1:
        raise unsupported(f"the power series needs the same {name} for all classes")
    if (form := laws[0]._phases()) is None:
        raise unsupported(f"the power series needs a phase-type {name}, and {laws[0]} is none")
    return form


def _on_common_phases(first: Phases, later: Phases) -> tuple[Array, Array, Array]:
    starts = matrices.exact(first.start), matrices.exact(later.start)
    if first.generator.tolist() == later.generator.tolist():
        return *starts, later.generator
    return (
        np.concatenate([starts[0], zeros(len(later.start))]),
        np.concatenate([zeros(len(first.start)), starts[1]]),
        with_diagonal(
            side_by_side([first.moves, later.moves]), np.concatenate([first.exits, later.exits])
        ),
    )


class Blocks:
    """A queue in a field."""

    def __init__(self, queue: Queue, field: Field) -> None:
        self.queue, self.field = queue, field
        self.nothing, self.one = field.number(Fraction(0)), field.number(Fraction(1))
        self.first_start, self.start = self._array(queue.first_start), self._array(queue.start)
        self.phase_law = self._array(queue.arrivals._stationary)
        self.rate, self.first_zero = field.number(queue.rate), field.number(queue.first_zero)
        self.visits = self._inverse(self._array(-queue.generator))
        # Dividing by the load here scales the arrivals to load 1.
        scaled = self.visits / field.number(queue.load)
        self.serving: Links = [
            [(row, entry) for row, entry in enumerate(column) if not entry == self.nothing]  # noqa: SIM201
            for column in scaled.T
        ]
        self.restarting = self.start @ scaled

    def arriving(self, center: int, count: int) -> tuple[Links, Links]:
        """``D(z)`` and ``(D(z) - D(a)) / (z - a)`` around 0 or 1, where a is ``first_zero``.

        The second counts the customers of a batch behind its first positive service.
        """
        moves = {
            cell: self.field.polynomial([self.field.number(rate)])
            for cell, rate in _entries(self.queue.arrivals._generator - self._batch_rates())
        }
        openings: dict[tuple[int, ...], Poly] = {}
        for rates, law in self.queue.batches:
            for found, terms in zip(
                (moves, openings), self._batch(law, center, count), strict=True
            ):
                for cell, rate in _entries(rates):
                    part = self.field.polynomial(terms) * self.field.number(rate)
                    found[cell] = found[cell] + part if cell in found else part
        return self._links(moves), self._links(openings)

    def _batch_rates(self) -> Array:
        return np.asarray(sum(rates for rates, _ in self.queue.batches))

    def _batch(self, law: Law, center: int, count: int) -> tuple[list[Any], list[Any]]:
        zero = self.queue.first_zero
        terms = self.field.taylor(law, center, count + 1)
        if sign(center - zero) == 0:
            return terms, terms[1:]
        gap, quotient = self.field.number(center - zero), [self.field.pgf(law, zero)]
        for term in terms[:-1]:
            quotient.append((term - quotient[-1]) / gap)
        return terms, quotient[1:]

    def _links(self, entries: dict[tuple[int, ...], Poly]) -> Links:
        links: Links = [[] for _ in self.phase_law]
        for (row, column), entry in entries.items():
            links[column].append((row, entry))
        return links

    def _array(self, values: Array) -> Array:
        return np.asarray(np.frompyfunc(self.field.number, 1, 1)(values))

    def _inverse(self, matrix: Array) -> Array:
        """Gauss-Jordan elimination, in which the pivots of an M-matrix are never 0."""
        size = len(matrix)
        table = np.hstack([matrix, self._array(zeros(size, size) + np.eye(size, dtype=object))])
        for pivot in range(size):
            table[pivot] = table[pivot] / table[pivot, pivot]
            for row in range(size):
                if row == pivot or table[row, pivot] == self.nothing:
                    continue
                table[row] = table[row] - table[pivot] * table[row, pivot]
        return table[:, size:]


def _entries(matrix: Array) -> list[tuple[tuple[int, ...], Operand]]:
    cells = ((cell, tree.plain(entry)) for cell, entry in np.ndenumerate(matrix))
    return [(cell, entry) for cell, entry in cells if sign(entry) != 0]
