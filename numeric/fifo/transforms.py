"""The transforms of the FIFO queue in closed form, at many points at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qderive.models.formula import tree
from qderive.models.formula.rings import Program
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import PrecisionError, nonzero
from qderive.numeric.arrays import ArrayRing, eigenpairs, inverses, real_parts, solve_rows
from qderive.numeric.fifo.workload import Cohort, Flow, Workload
from qderive.numeric.masses.core import Masses, Polynomial
from qderive.numeric.times.durations import Duration


class WorkTransform:
    """The LSTs of the work at some points. ``at_infinity`` gives their limits: the atoms at 0."""

    def __init__(self, workload: Workload, points: Array, at_infinity: bool = False) -> None:
        self.workload, self.arithmetic = workload, workload.arithmetic
        self.points, self.at_infinity = points, at_infinity
        self._services: dict[Duration, Array] = {}

    def service(self, duration: Duration) -> Array:
        if duration not in self._services:
            limit = self.points * 0 + duration.zero_mass
            self._services[duration] = (
                limit if self.at_infinity else duration.transform(self.points)
            )
        return self._services[duration]

    def _sizes(self, cohort: Cohort, sizes: Masses, points: Array) -> Array:
        """The PGF of a cohort's sizes, or of those that remain at an idle server."""
        if isinstance(sizes, Polynomial):
            return _horner(sizes.terms, points)
        if sizes is cohort.sizes and cohort.law is not None:
            program = Program([cohort.law._pgf(tree.symbol("z"))])
            return np.asarray(program.run(ArrayRing(self.arithmetic), {"z": points})[0])[
                :, None, None
            ]
        return np.array([sizes.at(point) for point in points])

    def _with_rates(self, cohort: Cohort, values: Array) -> Array:
        return np.asarray(values * cohort.rates if cohort.law is not None else values)

    def _positive_first(self, cohort: Cohort) -> Array:
        assert cohort.first is not None
        return np.asarray(self.service(cohort.first) - cohort.first.zero_mass)

    def generator(self, at_idle: bool = False) -> Array:
        """``C + D*(s)``."""
        total = (
            self.workload.hidden - self.arithmetic.eye(self.workload.size) * self.workload.outflow
        )
        total = total + self.points[:, None, None] * 0
        for cohort in self.workload.cohorts:
            served = self.service(cohort.service)
            if at_idle and cohort.first is not None:
                rest = (
                    self._sizes(cohort, cohort.after_first, served)
                    * self._positive_first(cohort)[:, None, None]
                )
                total = total + self._with_rates(cohort, rest + cohort.remaining.head(1))
            else:
                total = total + self._with_rates(cohort, self._sizes(cohort, cohort.sizes, served))
        return np.asarray(total)

    @lazy
    def idle(self) -> Array:
        row = self.arithmetic.zeros(1, self.workload.size)
        row[:, : self.workload.on] = self.workload.idle
        return row

    @lazy
    def beyond_idle(self) -> Array:
        """(1.23) and (3.1)-(3.2) of Masuyama, less the idle server."""
        is_on = np.diag(np.arange(self.workload.size) < self.workload.on)
        generator = self.generator()
        first = generator if self.workload.model.first_services is None else self.generator(True)
        return solve_rows(
            self.arithmetic,
            -(self.idle @ first)[:, 0],
            generator + self.points[:, None, None] * is_on,
        )

    def waiting(self, flow: Flow, behind: Any = 1) -> Array:
        """The rows of a flow, with the batch mates behind weighted by powers of ``behind``."""
        cohort, served = flow.cohort, self.service(flow.cohort.service)
        if flow.found is self.workload.work:
            found = self.beyond_idle + self.idle
        elif flow.sizes is cohort.sizes and not flow.leads:
            found = self.beyond_idle
        else:
            found = (
                self.idle
                * (served * 0 + 1 if flow.leads else self._positive_first(cohort))[:, None]
            )
        mates = self._mates(flow, served * 0 if flow.leads else served, behind)
        return np.asarray((found[:, None] @ self._with_rates(cohort, mates))[:, 0])

    def _mates(self, flow: Flow, ahead: Array, behind: Any) -> Array:
        """The sum of ``sizes[i + l + 1] ahead**i behind**l``: a divided difference of the PGF."""
        sizes = flow.sizes
        if isinstance(sizes, Polynomial):
            by_place = sizes.terms[1:] * (behind * 0 + 1) if sizes.degree else sizes.terms * 0
            for place in range(len(by_place) - 1, 0, -1):
                by_place[place - 1] += by_place[place] * behind
            return _horner(by_place, ahead)
        gaps = (ahead - behind)[:, None, None]
        if not nonzero(gaps).any():  # a service time that is always 0
            return np.asarray(sizes.tails.at(behind) + gaps)
        return np.asarray((self._sizes(flow.cohort, sizes, ahead) - sizes.at(behind)) / gaps)


def _horner(terms: Array, points: Array) -> Array:
    total = terms[-1] + points[:, None, None] * 0
    for term in terms[-2::-1]:
        total = total * points[:, None, None] + term
    return np.asarray(total)


def censored(workload: Workload, generators: Array) -> tuple[Array, Array, Array]:
    """For each matrix K: K watched in the working phases, the way from any phase into those,
    and the time in all phases that goes with the time in those.
    """
    arithmetic, on = workload.arithmetic, workload.on
    identity = arithmetic.eye(on) + generators[:, :on, :on] * 0
    if on == workload.size:
        return generators, identity, identity
    pause = inverses(arithmetic, -generators[:, on:, on:])
    entry = np.concatenate([identity, pause @ generators[:, on:, :on]], axis=1)
    extension = np.concatenate([identity, generators[:, :on, on:] @ pause], axis=2)
    return generators[:, :on] @ entry, entry, extension


def through_service(
    workload: Workload, generators: Array, rows_at: Callable[[Array], Array]
) -> Array:
    """The integral of ``d rows(x) exp(K x)``, from the LST of the rows at the eigenvalues of -K."""
    exponent, entry, _ = censored(workload, generators)
    values, vectors = eigenpairs(workload.arithmetic, exponent)
    rows = rows_at(-values.ravel()).reshape(*values.shape, workload.size)
    weights = ((rows @ entry) * vectors.swapaxes(1, 2)).sum(axis=2)
    return solve_rows(workload.arithmetic, weights, vectors)


def work_converges(workload: Workload, point: Any) -> bool:
    """Whether the LST of the work is finite at a negative point."""
    durations = [x for cohort in workload.cohorts for x in (cohort.service, cohort.first) if x]
    if not all(duration.converges(point) for duration in durations):
        return False
    transform = WorkTransform(workload, np.array([point]))
    served: Sequence[Any] = [transform.service(each.service)[0].real for each in workload.cohorts]
    if not all(each.sizes.converges(x) for each, x in zip(workload.cohorts, served, strict=True)):
        return False
    is_on = np.arange(workload.size) < workload.on
    return _decays(workload, real_parts(transform.generator()[0]) + np.diag(is_on) * point)


def _decays(workload: Workload, generator: Array) -> bool:
    """Whether ``exp(generator t)`` tends to 0."""
    identity = workload.arithmetic.eye(len(generator))
    try:
        return bool(
            (workload.arithmetic.solve(-generator, identity.sum(axis=1)[:, None]) > 0).all()
        )
    except PrecisionError:
        return False


def served_converges(workload: Workload, generator: Array) -> bool:
    """Whether ``through_service`` is finite, for a real K whose row sums are positive."""
    on, arithmetic = workload.on, workload.arithmetic
    if on < workload.size and not _decays(workload, generator[on:, on:]):
        return False
    exponent = censored(workload, generator[None])[0]
    growth = max(
        value.real.mid() if hasattr(value, "mid") else value.real
        for value in eigenpairs(arithmetic, exponent)[0][0]
    )
    return bool(growth > 0) and work_converges(workload, -growth)
