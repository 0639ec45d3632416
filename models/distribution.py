"""The interface of the laws that ``solve``, ``derive`` and ``analyze`` return."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, ModelError
from qderive.models.formula.tree import Number
from qderive.models.matrices import Array
from qderive.models.numbers import (
    as_number,
    at_least,
    is_symbolic,
    probability,
    sign,
    to_float,
    whole,
)

MAX_ORDER = 100
MAX_COUNT = 5_000_000
_HUGE = 10**300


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
        from qderive.models.display import tail_form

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
        from qderive.models.plots import plot_tail

        return plot_tail(self, ax, down_to, label)

    @abstractmethod
    def _moment(self, order: int) -> Any: ...

    @abstractmethod
    def _quantile(self, level: Number) -> Any: ...

    def __repr__(self) -> str:
        return f"<Distribution of {self.name}>"

    def _repr_latex_(self) -> str:
        from qderive.models.display import distribution_form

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
        from qderive.models.plots import plot_pmf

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
        if inside.any() and counts[inside].max() > MAX_COUNT:
            raise AccuracyError(f"values above {MAX_COUNT:,} are not tabulated; use tail()")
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
            if count > MAX_COUNT:
                raise AccuracyError(f"values above {MAX_COUNT:,} are not tabulated; use tail()")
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
        from qderive.models.plots import plot_cdf

        return plot_cdf(self, ax)

    @abstractmethod
    def _values(self, kind: str, points: list[Number]) -> Sequence[Any]:
        """The pdf, cdf or sf at points that are not negative."""

    @abstractmethod
    def _constant(self, value: int) -> Any: ...

    @abstractmethod
    def _lst(self, s: Any) -> Any: ...

    def _at(self, kind: str, x: Any, below: int, above: int) -> Any:
        given = np.array(x, dtype=object)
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


class JointDistribution(ABC):
    """The joint law of one measure across the classes or queues of a model."""

    name: str
    dimensions: int

    def pmf(self, *counts: Any) -> Any:
        """``P(X_0 = counts[0], X_1 = counts[1], ...)``."""
        self._require_one_each(counts)
        floors = [np.where(is_whole, n, -1) for n, is_whole in map(floored, counts)]
        points = np.stack(np.broadcast_arrays(*floors), axis=-1)
        inside = ((points >= 0) & np.isfinite(points)).all(axis=-1)
        result = np.broadcast_to(packed([self._zero()], ()), inside.shape).copy()
        if inside.any():
            result[inside] = self._probabilities(points[inside].astype(int))
        return result if result.ndim else result.item()

    def table(self, shape: int | Sequence[int], atol: float = 0) -> Array:
        """The array of ``pmf`` for all counts below ``shape``.

        Every entry is accurate relative to itself. An absolute error ``atol`` may be allowed
        instead, which saves time on a large table.
        """
        sizes = [shape] * self.dimensions if np.ndim(shape) == 0 else list(shape)  # type: ignore[arg-type]
        self._require_one_each(sizes)
        return self._table(
            tuple(whole(size, 1, "shape") for size in sizes), to_float(at_least(atol, 0, "atol"))
        )

    def pgf(self, *points: Any) -> Any:
        """``E[points[0]**X_0 * points[1]**X_1 * ...]``."""
        self._require_one_each(points)
        return broadcast(self._pgf, *points)

    def moment(self, *orders: int) -> Any:
        """``E[X_0**orders[0] * X_1**orders[1] * ...]``."""
        self._require_one_each(orders)
        return self._moment(tuple(map(checked_order, orders)))

    def mean(self) -> Array:
        """The vector of means."""
        units = np.eye(self.dimensions, dtype=int).tolist()
        return packed([self._moment(tuple(unit)) for unit in units], (self.dimensions,))

    def cov(self) -> Array:
        """The covariance matrix."""
        return self._matrix(self._covariance)

    def corr(self) -> Array:
        """The correlation matrix."""
        return self._matrix(self._correlation)

    def plot(self, ax: Any = None, *, shape: int | Sequence[int] | None = None) -> Any:
        """Plot the probabilities of a law with two parts as a heat map, on a log scale.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw. The default is a new figure.
        shape : int or pair of ints, optional
            As in ``table``. By default each axis runs to four standard deviations above the
            mean, and has at most 30 cells. Cells of probability 0 are left blank.

        Returns
        -------
        matplotlib axes
        """
        from qderive.models.plots import plot_joint

        return plot_joint(self, ax, shape)

    def _matrix(self, entry: Callable[[int, int], Any]) -> Array:
        size = range(self.dimensions)
        upper = {(i, j): entry(i, j) for i in size for j in size if i <= j}
        return packed([upper[min(i, j), max(i, j)] for i in size for j in size], (len(size),) * 2)

    def _table(self, shape: tuple[int, ...], tolerance: float) -> Array:
        return self._probabilities(np.argwhere(np.ones(shape, dtype=bool))).reshape(shape)

    def _require_one_each(self, arguments: Sequence[Any]) -> None:
        if len(arguments) != self.dimensions:
            raise ModelError(f"this law has {self.dimensions} parts; give one argument for each")

    @abstractmethod
    def _zero(self) -> Any: ...

    @abstractmethod
    def _probabilities(self, points: Array) -> Array: ...

    @abstractmethod
    def _pgf(self, *points: Any) -> Any: ...

    @abstractmethod
    def _moment(self, orders: tuple[int, ...]) -> Any: ...

    @abstractmethod
    def _covariance(self, first: int, second: int) -> Any: ...

    @abstractmethod
    def _correlation(self, first: int, second: int) -> Any: ...

    def __repr__(self) -> str:
        return f"<JointDistribution of {self.name}, {self.dimensions} parts>"

    def _repr_latex_(self) -> str:
        from qderive.models.display import joint_form

        return joint_form(self)


def broadcast(function: Callable[..., Any], *arguments: Any) -> Any:
    arrays = np.broadcast_arrays(*(np.array(each, dtype=object) for each in arguments))
    results = [function(*each) for each in zip(*(array.flat for array in arrays), strict=True)]
    return packed(results, arrays[0].shape) if arrays[0].ndim else results[0]


def packed(values: Sequence[Any], shape: tuple[int, ...]) -> Array:
    """An array of the values: numeric if they are Python numbers, of objects otherwise."""
    if all(type(value) in (int, float, complex) for value in values):
        return np.array(values).reshape(shape)
    return np.fromiter(values, dtype=object, count=len(values)).reshape(shape)


def floored(values: Any) -> tuple[Array, Array]:
    """The floor of each value, and whether the value was whole."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise ModelError("the rows of the argument differ in length") from None
    if array.dtype.kind not in "iuf":
        pairs = [_floor(value) for value in np.array(values, dtype=object).flat]
        floors, is_whole = np.reshape(pairs, (-1, 2)).T.reshape(2, *array.shape)
        return np.asarray(floors), np.asarray(is_whole == 1)
    if np.isnan(array).any():
        raise ModelError("the argument is NaN")
    floors = np.asarray(np.floor(array), dtype=float)
    return floors, np.asarray(floors == array)


def _floor(value: Any) -> tuple[float, bool]:
    if isinstance(value, float) and math.isinf(value):
        return value, True
    number = concrete(value, "the argument")
    if sign(number - _HUGE) == 1 or sign(number + _HUGE) == -1:
        return float(_HUGE * (sign(number) or 0)), True
    floor = math.floor(number if isinstance(number, Fraction) else to_float(number))
    floor -= sign(number - floor) == -1
    return float(floor), sign(number - floor) == 0


def concrete(value: Any, name: str) -> Number:
    number = as_number(value, name)
    if is_symbolic(number):
        raise ModelError(f"{name} must be a number, not the symbol {number}")
    return number


def _level(value: Any) -> Number:
    return probability(concrete(value, "q"), "q")


def checked_order(value: Any) -> int:
    order = whole(value, 0, "order")
    if order > MAX_ORDER:
        raise ModelError(f"order may be at most {MAX_ORDER}, not {order}")
    return order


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
