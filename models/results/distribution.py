"""The interface of the laws that ``solve``, ``derive`` and ``analyze`` return."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError
from qderive.models.formula.tree import Number
from qderive.models.matrices import Array
from qderive.models.numbers import (
    as_number,
    probability,
    sign,
)
from qderive.models.results.arguments import (
    as_objects,
    broadcast,
    checked_order,
    concrete,
    floored,
    packed,
)

MAX_COUNT = 5_000_000


@dataclass(frozen=True)
class Tail:
    """``sf(x)`` approaches ``constant * decay**x``, or ``constant * exp(-rate * x)``.

    If the law lives on a lattice, such as the even numbers, ``sf(n) / decay**n`` oscillates,
    and ``constant`` is its average.
    """

    decay: Any
    constant: Any
    rate: Any  # -log(decay)

    def _repr_latex_(self) -> str:
        from qderive.models.results.display import tail_form

        return tail_form(self)


class Distribution(ABC):
    """The law of one measure, with the methods of scipy.stats. Arguments broadcast.

    Values are floats from ``solve``, mpmath numbers from ``solve(digits=...)``, and sympy
    expressions from ``derive``.
    """

    name: str

    def mean(self) -> Any:
        """The mean."""
        return self.moment(1)

    @abstractmethod
    def var(self) -> Any:
        """The variance."""

    @abstractmethod
    def std(self) -> Any:
        """The standard deviation."""

    def moment(self, order: Any) -> Any:
        """The raw moment ``E[X**order]``."""
        return broadcast(lambda each: self._moment(checked_order(each)), order)

    @abstractmethod
    def cdf(self, x: Any) -> Any:
        """``P(X <= x)``."""

    @abstractmethod
    def sf(self, x: Any) -> Any:
        """``P(X > x)``, to full relative accuracy however small it is."""

    def ppf(self, q: Any) -> Any:
        """The smallest x >= 0 with ``cdf(x) >= q``."""
        return broadcast(lambda each: self._quantile(_level(each)), q)

    def isf(self, q: Any) -> Any:
        """The smallest x >= 0 with ``sf(x) <= q``."""
        return broadcast(lambda each: self._quantile(1 - _level(each)), q)

    @abstractmethod
    def tail(self) -> Tail:
        """The decay and the constant of the geometric tail."""

    @abstractmethod
    def plot(self, ax: Any = None) -> Any:
        """Plot the law on these matplotlib axes, or on new ones, and return the axes."""

    def plot_tail(self, ax: Any = None, *, down_to: float = 1e-9, label: str | None = None) -> Any:
        """Plot ``sf`` on a log scale, with the asymptote of ``tail()`` if the law has one.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.
        down_to : float
            The probability at which the curve ends.
        label : str, optional
            The name of the curve in the legend, for several tails on the same axes.

        Returns
        -------
        matplotlib axes
        """
        from qderive.models.results.plots import plot_tail

        return plot_tail(self, ax, down_to, label)

    @abstractmethod
    def _moment(self, order: int) -> Any: ...

    @abstractmethod
    def _quantile(self, level: Number) -> Any: ...

    def __repr__(self) -> str:
        return f"<Distribution of {self.name}>"

    def _repr_latex_(self) -> str:
        from qderive.models.results.display import distribution_form

        return distribution_form(self)


class CountDistribution(Distribution):
    """A Distribution on 0, 1, 2, ..."""

    def pmf(self, n: Any) -> Any:
        """``P(X = n)``."""
        floors, is_whole = floored(n)
        return self._at("pmf", np.where(is_whole, floors, -1), below=0, above=0)

    def cdf(self, x: Any) -> Any:
        """``P(X <= x)``."""
        return self._at("cdf", floored(x)[0], below=0, above=1)

    def sf(self, x: Any) -> Any:
        """``P(X > x)``, to full relative accuracy however small it is."""
        return self._at("sf", floored(x)[0], below=1, above=0)

    def factorial_moment(self, order: Any) -> Any:
        """``E[X (X - 1) ... (X - order + 1)]``."""
        return broadcast(lambda each: self._factorial_moment(checked_order(each)), order)

    def pgf(self, z: Any) -> Any:
        """``E[z**X]``, for real or complex z."""
        return broadcast(self._pgf, z)

    def plot(self, ax: Any = None) -> Any:
        """Plot the probabilities up to the 99.9th percentile, and return the axes."""
        from qderive.models.results.plots import plot_pmf

        return plot_pmf(self, ax)

    @abstractmethod
    def _probabilities(self, kind: str, counts: Array) -> Array:
        """The pmf, cdf or sf at these nonnegative integers."""

    @abstractmethod
    def _constant(self, value: int) -> Any: ...

    @abstractmethod
    def _factorial_moment(self, order: int) -> Any: ...

    @abstractmethod
    def _pgf(self, z: Any) -> Any: ...

    @abstractmethod
    def _compare(self, kind: str, count: int, level: Number) -> int:
        """The sign of ``cdf(count) - level`` or ``sf(count) - level``."""

    @abstractmethod
    def _largest_value(self) -> float: ...

    def _at(self, kind: str, counts: Array, below: int, above: int) -> Any:
        inside = (counts >= 0) & np.isfinite(counts)
        require_tabulated(counts[inside].max(initial=0))
        result = np.where(counts < 0, self._filler(below), self._filler(above))
        if inside.any():
            result[inside] = self._probabilities(kind, counts[inside].astype(int))
        return result if result.ndim else result.item()

    def _filler(self, value: int) -> Array:
        return packed([self._constant(value)], ())

    def _quantile(self, level: Number, guess: int = 0) -> Any:
        if sign(1 - level) == 0:
            return self._largest_value()

        def reached(count: int) -> bool:
            require_tabulated(count)
            if sign(2 * level - 1) == 1:  # the small side of the law is the accurate one
                return self._compare("sf", count, 1 - level) <= 0
            return self._compare("cdf", count, level) >= 0

        return first_true(reached, guess if guess and not reached(guess - 1) else 0)


class TimeDistribution(Distribution):
    """A Distribution on times. It may have atoms, which ``cdf`` shows and ``pdf`` leaves out."""

    def pdf(self, x: Any) -> Any:
        """The density. Where it jumps, the value lies between those on the two sides."""
        return self._at("pdf", x, below=0, above=0)

    def cdf(self, x: Any) -> Any:
        """``P(X <= x)``."""
        return self._at("cdf", x, below=0, above=1)

    def sf(self, x: Any) -> Any:
        """``P(X > x)``, to full relative accuracy however small it is."""
        return self._at("sf", x, below=1, above=0)

    def lst(self, s: Any) -> Any:
        """``E[exp(-s X)]``, for real or complex s."""
        return broadcast(self._lst, s)

    def plot(self, ax: Any = None) -> Any:
        """Plot the cdf up to the 99th percentile, and return the axes."""
        from qderive.models.results.plots import plot_cdf

        return plot_cdf(self, ax)

    @abstractmethod
    def _values(self, kind: str, points: list[Number]) -> Sequence[Any]:
        """The pdf, cdf or sf at points that are not negative."""

    @abstractmethod
    def _constant(self, value: int) -> Any: ...

    @abstractmethod
    def _lst(self, s: Any) -> Any: ...

    def _at(self, kind: str, x: Any, below: int, above: int) -> Any:
        given = as_objects(x)
        ends = {k: each for k, each in enumerate(given.flat) if each in (math.inf, -math.inf)}
        points = {k: as_number(each, "x") for k, each in enumerate(given.flat) if k not in ends}
        inside = {k: point for k, point in points.items() if sign(point) != -1}
        found = dict(
            zip(inside, self._values(kind, [*inside.values()]) if inside else (), strict=True)
        )
        results = [
            found[k] if k in found else self._constant(above if ends.get(k) == math.inf else below)
            for k in range(given.size)
        ]
        return packed(results, given.shape) if given.ndim else results[0]


def require_tabulated(count: float) -> None:
    if count > MAX_COUNT:
        raise AccuracyError(f"values above {MAX_COUNT:,} are not tabulated; use tail()")


def _level(value: Any) -> Number:
    return probability(concrete(value, "q"), "q")


def first_true(holds: Callable[[int], bool], least: int) -> int:
    """The smallest n >= least at which a monotone condition holds."""
    below, step = least - 1, 1
    while not holds(below + step):
        below, step = below + step, 2 * step
    while step > 1:
        step //= 2
        if not holds(below + step):
            below += step
    return below + 1
