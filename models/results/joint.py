"""The interface of the joint laws that ``solve`` and ``derive`` return."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qderive.models.errors import ModelError
from qderive.models.limits import MAX_WHOLE, require_at_most
from qderive.models.matrices import Array
from qderive.models.numbers import (
    at_least,
    to_float,
    whole,
)
from qderive.models.results.arguments import (
    aligned,
    as_objects,
    broadcast,
    checked_order,
    floored,
    packed,
)
from qderive.models.results.distribution import require_tabulated


class JointDistribution(ABC):
    """The joint law of one measure across the classes or queues of a model."""

    name: str
    dimensions: int

    def pmf(self, *counts: Any) -> Any:
        """``P(X_0 = counts[0], X_1 = counts[1], ...)``."""
        self._require_one_each(counts)
        floors = [np.where(is_whole, n, -1) for n, is_whole in map(floored, counts)]
        points = np.stack(aligned(floors), axis=-1)
        inside = ((points >= 0) & np.isfinite(points)).all(axis=-1)
        result = np.broadcast_to(packed([self._zero()], ()), inside.shape).copy()
        if inside.any():
            require_tabulated(points[inside].max())
            result[inside] = self._probabilities(points[inside].astype(int))
        return result if result.ndim else result.item()

    def table(self, shape: int | Sequence[int], atol: float = 0) -> Array:
        """The array of ``pmf`` for all counts below ``shape``.

        Every entry is accurate relative to itself. An absolute error ``atol`` may be allowed
        instead, which saves time on a large table.
        """
        given = as_objects(shape)
        sizes = tuple(whole(size, 1, "shape") for size in given.flat)
        sizes = sizes if given.ndim else sizes * self.dimensions
        self._require_one_each(sizes)
        require_tabulated(max(sizes) - 1)
        return self._table(sizes, to_float(at_least(atol, 0, "atol")))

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
        from qderive.models.results.plots import plot_joint

        return plot_joint(self, ax, shape)

    def _matrix(self, entry: Callable[[int, int], Any]) -> Array:
        size = range(self.dimensions)
        upper = {(i, j): entry(i, j) for i in size for j in size if i <= j}
        return packed([upper[min(i, j), max(i, j)] for i in size for j in size], (len(size),) * 2)

    def _table(self, shape: tuple[int, ...], tolerance: float) -> Array:
        require_at_most(math.prod(shape), MAX_WHOLE, "the table has {} exact entries", "use solve")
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
        from qderive.models.results.display import joint_form

        return joint_form(self)
