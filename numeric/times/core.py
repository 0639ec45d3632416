"""What the matrix road knows of a law on times, in one arithmetic."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula.tree import Number
from qderive.models.matrices import Array
from qderive.numeric.arithmetic import Arithmetic


class Times(ABC):
    arithmetic: Arithmetic

    @abstractmethod
    def moment(self, order: int) -> Any:
        """A raw moment, which may be infinite."""

    def values(self, kind: str, points: Sequence[Number]) -> Array:
        """The pdf, cdf or sf at points that are not negative."""
        raise self._not_served()

    def quantile(self, level: Number) -> Any:
        raise self._not_served()

    def transform(self, point: Any) -> Any:
        """The LST at a real or complex point."""
        raise self._not_served()

    def converges(self, point: Any) -> bool:
        """Whether the LST is finite at a negative point."""
        raise self._not_served()

    def tail(self) -> tuple[Any, Any]:
        """The rate and the constant of the exponential tail."""
        raise self._not_served()

    def _not_served(self) -> UnsupportedError:
        return UnsupportedError("only moments of this time are served; simulate gives its law")


class MeanOnly(Times):
    """A time whose mean follows from Little's law."""

    def __init__(self, arithmetic: Arithmetic, mean: Any) -> None:
        self.arithmetic, self._moments = arithmetic, np.array([arithmetic.number(1), mean])

    def moment(self, order: int) -> Any:
        if order > 1:
            raise self._not_served()
        return self._moments[order]

    def _not_served(self) -> UnsupportedError:
        return UnsupportedError("only the mean of this time is served, by Little's law")
