"""Masuyama and Takine's algorithm for the joint queue length, with its error bound.

Numbers refer to Masuyama's thesis. The table asked for is the cut at N_p of Remark 2.3, and a
single group of all classes gives the total-only form of appendices C and F.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import as_floats, nonzero
from qderive.numeric.chains.elimination import fundamental
from qderive.numeric.fifo.counts import tables
from qderive.numeric.fifo.counts.counting import Counting
from qderive.numeric.fifo.counts.probabilities import Probabilities
from qderive.numeric.fifo.workload import Cohort
from qderive.numeric.masses.core import Masses, Polynomial, require_room
from qderive.numeric.progress import watched


class Recursion:
    """One run, for one table. Each A_k and v_k misses less than ``bound`` of its mass."""

    def __init__(self, counting: Counting, shape: Sequence[int]) -> None:
        self.counting, self.shape = counting, tuple(shape)
        self.workload, self.arithmetic = counting.workload, counting.arithmetic
        if self.workload.model.first_services is not None:
            raise UnsupportedError("method 'recursion' does not serve first_service; use 'auto'")
        require_room(self.arithmetic, 10 * math.prod(shape) * self.workload.size**2)
        record = self.arithmetic.record
        # Gamma_k and (2.9) spread the missing mass, so it has to be well under the tolerance.
        self.bound = (
            self.arithmetic.rounded([record.tolerance / 32])[0]
            if record.tolerance
            else self.arithmetic.eps
        )
        self.origin = (0,) * len(shape)

    @lazy
    def batches(self) -> list[tuple[Cohort, Array, Masses]]:
        """The cohorts as (cohort, D_k, law of the size), each bounded size by itself."""
        found = []
        for cohort in self.workload.cohorts:
            if cohort.law is not None:
                found.append((cohort, cohort.rates, cohort.sizes))
                continue
            for size, rates in enumerate(cohort.counted.head(int(cohort.sizes.degree) + 1)):
                if nonzero(rates).any():
                    found.append(
                        (
                            cohort,
                            rates,
                            Polynomial(self.arithmetic, self.arithmetic.eye(size + 1)[-1]),
                        )
                    )
        return found

    def _axis(self, cohort: Cohort) -> int | None:
        return next(
            (k for k, group in enumerate(self.counting.groups) if cohort.index in group), None
        )

    @lazy
    def _step_bound(self) -> Any:
        """Half of the epsilon_F that (2.39) allows."""
        workload = self.workload
        means = [each.service.ticks.mean for each in workload.cohorts]
        if workload.moment_limit > 1:
            first = workload.work.moments(1)[1, 0]
            flows = [rates.sum(axis=1) for _, rates, _ in self.batches]
            means += [(first * flow).sum() / (workload.weights * flow).sum() for flow in flows]
        return self.bound / 2 / max([*means, 1 if workload.moment_limit > 1 else 10**6])

    @lazy
    def _sizes(self) -> list[Array]:
        """The laws of the batch sizes, cut at n_g by (2.42)."""
        allowed = self._step_bound / 10 / len(self.batches)
        cuts = [_first_below(law, allowed, max(self.shape)) for _, _, law in self.batches]
        return [law.head(cut)[:, 0, 0] for (_, _, law), cut in zip(self.batches, cuts, strict=True)]

    def _moved(self, table: Array, rows: slice) -> Array:
        """A table times the given rows of ``C + D(z)``, without the diagonal of C."""
        arithmetic = self.arithmetic
        result = tables.times_matrix(arithmetic, table, self.workload.hidden[rows])
        for (cohort, rates, _), sizes in zip(self.batches, self._sizes, strict=True):
            axis = self._axis(cohort)
            sized = table if axis is None else tables.spread(arithmetic, table, axis, sizes)
            result += tables.times_matrix(arithmetic, sized, rates[rows])
        return result

    def _unit_table(self, rows: Array) -> Array:
        return tables.fitted(
            self.arithmetic, rows.reshape(*(1 for _ in self.shape), *rows.shape), self.shape
        )

    def _resolvent(self, rows: slice) -> tuple[Array, Array]:
        """For ``(-C - D(z))**-1`` on some phases: its value at 0, and its kernel."""
        identity = self.arithmetic.eye(self.workload.size)[rows]
        moves = self._moved(self._unit_table(identity[:, rows]), rows)[..., rows]
        staying = self.counting.weighted_moves([self.workload.speed * 0] * len(self.shape))[
            rows, rows
        ]
        visits = fundamental(
            self.arithmetic, staying, self.workload.outflow[rows] - staying.sum(axis=1)
        )
        return visits, tables.times_matrix(self.arithmetic, moves, visits)

    @lazy
    def _pause(self) -> tuple[Array, Array]:
        return self._resolvent(slice(self.workload.on, None))

    def _resumed(self, table: Array) -> Array:
        """A table over all phases, followed until the server works."""
        on = self.workload.on
        if on == self.workload.size:
            return table
        visits, kernel = self._pause
        paused = tables.renewed(
            self.arithmetic, tables.times_matrix(self.arithmetic, table[..., on:], visits), kernel
        )
        return np.asarray(table[..., :on] + self._moved(paused, slice(on, None))[..., :on])

    def _next(self, current: Array) -> Array:
        """Step (3-e): F_{m+1} from F_m, without the outer shells that (2.52) can spare."""
        arithmetic, workload, on = self.arithmetic, self.workload, self.workload.on
        longest = max(map(len, self._sizes)) if on == workload.size else max(self.shape)
        table = tables.fitted(
            arithmetic,
            current,
            tuple(
                min(n + longest - 1, most)
                for n, most in zip(current.shape, self.shape, strict=False)
            ),
        )
        table = (
            self._resumed(self._moved(table, slice(on)))
            + table * (workload.speed - workload.outflow[:on])
        ) / workload.speed
        shells = np.indices(table.shape[:-2]).sum(axis=0)
        masses = np.bincount(
            shells.ravel(), as_floats(table.sum(axis=-1) / self._step_bound).max(axis=-1).ravel()
        )
        last = int(np.count_nonzero(np.cumsum(masses[::-1]) > 0.9))
        table[shells >= last] *= 0
        return np.asarray(table[tuple(slice(max(last, 1)) for _ in self.shape)])

    @lazy
    def _sums(self) -> tuple[dict[Any, Array], list[Array]]:
        """Step 3: each A_k of (2.22) and v_k of (2.28), with two generations of F_m in memory."""
        arithmetic, workload, on = self.arithmetic, self.workload, self.workload.on
        services = {cohort.service: cohort.service.ticks for cohort in workload.cohorts}
        found = [workload.work * rates for _, rates, _ in self.batches]
        most = Probabilities(self.counting).ticks_for(np.zeros(self.shape), False)
        counts = [
            _first_below(x, self.bound / 2 * x.total.sum(), most)
            for x in (*services.values(), *found)
        ]
        weights = [masses.head(max(counts))[:, 0] for masses in (*services.values(), *found)]
        sums = [
            arithmetic.zeros(*self.shape, on if k < len(services) else 1, on)
            for k in range(len(counts))
        ]
        current = self._resumed(self._unit_table(arithmetic.eye(workload.size)))
        current = current[tuple(slice(1) for _ in self.shape)] if on == workload.size else current
        for m in watched(arithmetic, range(max(counts)), max(counts) * sums[0].size):
            box = tuple(slice(size) for size in current.shape[:-2])
            for k in (k for k, count in enumerate(counts) if m < count):
                row = weights[k][m]
                sums[k][box] += (
                    current[..., :on, :] * row[0] if k < len(services) else row[None] @ current
                )
            current = self._next(current)
        arithmetic.record.cut_at(max(counts))
        return dict(zip(services, sums, strict=False)), sums[len(services) :]

    def _departures(self, index: int) -> Array:
        """lambda_k q_k of Theorem 2.4. Gamma_k is applied to the row, by Lemma 2.3, not stored."""
        arithmetic, (cohort, _, law), sizes = (
            self.arithmetic,
            self.batches[index],
            self._sizes[index],
        )
        during, axis = _trimmed(self._sums[0][cohort.service], self.bound), self._axis(cohort)
        rows = tables.convolved(arithmetic, self._sums[1][index], during)
        if cohort.unit is not None:
            going_on = 1 - sizes[1] if len(sizes) > 1 else 1 - law.head(2)[1, 0, 0]
            identity = arithmetic.eye(self.workload.on)
            first = arithmetic.solve(identity - during[self.origin] * going_on, identity)
            kernel = tables.times_matrix(arithmetic, during * going_on, first)
            rows = tables.renewed(arithmetic, tables.times_matrix(arithmetic, rows, first), kernel)
            return (
                rows
                if axis is None
                else tables.spread(arithmetic, rows, axis, law.head(self.shape[axis] + 1)[1:, 0, 0])
            )
        total, sizes = rows * 0, law.head(law.reach(0))[:, 0, 0]
        for place in range(1, len(sizes)):
            total += (
                rows * sizes[place:].sum()
                if axis is None
                else tables.spread(arithmetic, rows, axis, sizes[place:])
            )
            rows = tables.convolved(arithmetic, rows, during) if place + 1 < len(sizes) else rows
        return total

    def table(self) -> Array:
        """The probabilities ``[counts..., phase]``. (2.9) subtracts, so their error is absolute."""
        arithmetic, counting, on = self.arithmetic, self.counting, self.workload.on
        total = arithmetic.zeros(*self.shape, 1, self.workload.size)
        for index, (cohort, _, _) in enumerate(self.batches):
            if counting.departing and cohort.index in counting.departing:
                total[..., :on] += self._departures(index) / counting.rate
            elif not counting.departing and (axis := self._axis(cohort)) is not None:
                total[..., :on] += tables.spread(
                    arithmetic, self._departures(index), axis, arithmetic.rounded([1, -1])
                )
        if not counting.departing:
            visits, kernel = self._resolvent(slice(None))
            total = tables.renewed(
                arithmetic, tables.times_matrix(arithmetic, total, visits), kernel
            )
        record = arithmetic.record
        record.used("recursion")
        record.bound = max(record.bound or 0, float(self.bound))
        return with_absolute_error(arithmetic, total[..., 0, :])


def with_absolute_error(arithmetic: Any, table: Array) -> Array:
    """Put on record what an absolute error means for the smallest sum over the phases."""
    if not arithmetic.record.tolerance:
        smallest = min(abs(each) for each in table.sum(axis=-1).flat)
        if arithmetic.difference(smallest + 64, arithmetic.number(64)) == 0:
            table = np.where(abs(table) > arithmetic.eps * 2**20, table, table * 0)
    return np.where(table > 0, table, table * 0)


def _first_below(masses: Masses, allowed: Any, most: int) -> int:
    """How many masses leave less than this out; at most ``most``."""
    return 1 + int(np.count_nonzero(masses.tails.head(most).sum(axis=(1, 2))[:-1] > allowed))


def _trimmed(table: Array, allowed: Any) -> Array:
    """Without the outer slices that hold nothing beside the bound."""
    for axis in range(table.ndim - 2):
        masses = np.moveaxis(table, axis, 0).reshape(table.shape[axis], -1).sum(axis=1)
        kept = np.count_nonzero(np.cumsum(masses[::-1]) > allowed / 64)
        table = np.take(table, range(int(kept) or 1), axis)
    return table
