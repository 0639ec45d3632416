"""FIFOQueue by the power series in the load: the measures, load curves and light traffic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.errors import ModelError, UnsupportedError, unstable
from qderive.models.formula.tree import Number
from qderive.models.lazy import lazy
from qderive.models.matrices import Array
from qderive.models.numbers import show, sign, to_float
from qderive.models.queues.continuous import FIFOQueue
from qderive.models.results.arguments import concrete
from qderive.models.results.solution import Method, measure, query
from qderive.numeric.masses.core import Masses
from qderive.numeric.power_series.blocks import Queue, unsupported
from qderive.numeric.power_series.series import Series
from qderive.numeric.power_series.statistics import Statistic, only_moments
from qderive.numeric.solver import Solver
from qderive.numeric.times.core import Times


def _exact(method: Method) -> Method:
    """Marks a query whose result is exact, so that the road hands it on as it is."""
    method.is_exact = True  # type: ignore[attr-defined]
    return method


class PowerSeriesSolver(Solver[FIFOQueue]):
    def validate(self) -> None:
        _require_stable(self.series.queue.load)

    def prepare(self) -> object:
        return self.queue_length.mean

    @lazy
    def series(self) -> Series:
        return Series(Queue(self.model), self.arithmetic)

    @measure
    def load(self) -> Any:
        self.arithmetic.record.used("power-series")
        return self.arithmetic.number(self.series.queue.load)

    @measure
    def queue_length(self) -> Masses:
        return _Length(self.series, "pmf")

    @measure
    def waiting_time(self) -> Times:
        return _Time(self.series, "waiting_time")

    @measure
    def sojourn_time(self) -> Times:
        return _Time(self.series, "sojourn_time")

    @measure
    def work(self) -> Times:
        return _Time(self.series, "work")

    @query
    def load_curve(self, statistic: str, loads: Any) -> Array:
        """A statistic at each of these loads, all from one set of coefficients.

        The load changes by running the arrival process faster or slower, phase changes included.

        Parameters
        ----------
        statistic : str
            Such as "queue_length.mean", "sojourn_time.var" or "queue_length.sf(5)".
        loads : number or array
            Each at least 0 and below 1.
        """
        wanted, given = Statistic.parse(statistic), np.array(loads, dtype=object)
        points = [concrete(each, "a load") for each in given.flat]
        for load in points:
            if sign(load) == -1:
                raise ModelError(f"a load must be at least 0, not {show(load)}")
            _require_stable(load)
        # The highest load needs the most terms, and the others then find them ready.
        found = {load: self._at(wanted, load) for load in sorted(points, key=to_float)[::-1]}
        values = np.array([found[load] for load in points], dtype=self.arithmetic.dtype)
        return values.reshape(given.shape)

    @query
    @_exact
    def light_traffic(self, statistic: str, terms: int = 4, load: Any = "rho") -> Any:
        """The exact expansion of a statistic in the load, as a sympy series.

        Parameters
        ----------
        statistic : str
            As for ``load_curve``.
        terms : int
            The series ends with ``O(rho**terms)``.
        load : str or sympy symbol
            The variable of the series.
        """
        from qderive.numeric.power_series.exact import light_traffic

        return light_traffic(self.model, statistic, terms, load)

    def _at(self, statistic: Statistic, load: Number) -> Any:
        if statistic.kind != "var":
            return self.series.value(statistic, load)
        second, mean = (self.series.value(statistic.raw(order), load) for order in (2, 1))
        return self.arithmetic.difference(second, mean * mean)


def _require_stable(load: Number) -> None:
    if sign(1 - load) != 1:
        raise unstable(to_float(load))


class _Length(Masses):
    """The pmf or the sf of the queue length. Each level has a series of its own."""

    def __init__(self, series: Series, kind: str) -> None:
        super().__init__(series.arithmetic, (1, 1), float("inf"))
        self.series, self.kind = series, kind

    def _values(self, kind: str, count: int) -> Array:
        # From the top, since the highest level or moment needs the largest table.
        statistics = (Statistic("queue_length", kind, n) for n in reversed(range(count)))
        values = [self.series.value(each, self.series.queue.load) for each in statistics]
        return np.array(values[::-1], dtype=self.arithmetic.dtype).reshape(-1, 1, 1)

    def _head(self, count: int) -> Array:
        return self._values(self.kind, count)

    def _tails(self) -> Masses:
        return _Length(self.series, "sf")

    def _moments(self, order: int) -> Array:
        counts = self.arithmetic.rounded([1, *range(1, order + 1)])
        return self._values("factorial_moment", order + 1) / np.cumprod(counts)[:, None, None]

    def _at(self, point: Any) -> Array:
        raise unsupported("the power series gives probabilities and moments, not pgf or tail")

    def converges(self, point: Any) -> bool:
        return bool(self._at(point))


class _Time(Times):
    def __init__(self, series: Series, name: str) -> None:
        self.arithmetic, self.series, self.name = series.arithmetic, series, name

    def moment(self, order: int) -> Any:
        return self.series.value(Statistic(self.name, "moment", order), self.series.queue.load)

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        if kind == "pdf" or any(sign(point) != 0 for point in points):
            raise only_moments()
        value = self.series.value(Statistic(self.name, kind, 0), self.series.queue.load)
        return np.array([value] * len(points), dtype=self.arithmetic.dtype)

    def _not_served(self) -> UnsupportedError:
        return only_moments()
