"""Continuous scipy.stats laws that have no transform in closed form."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models.errors import UnsupportedError
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.laws.times import TimeLaw
from qderive.models.lazy import lazy
from qderive.models.numbers import to_float

# The logarithm of the density at y > 0 from the start of the support, up to a constant. These
# run on floats and on balls, so they give any number of digits.
LOG_DENSITIES: dict[str, Callable[..., Any]] = {
    "lognorm": lambda y, s: -np.log(y) - (np.log(y) / s) ** 2 / 2,
    "lomax": lambda y, c: -np.log(y + 1) * (c + 1),
    "pareto": lambda y, b: -np.log(y + 1) * (b + 1),
    "weibull_min": lambda y, c: np.log(y) * (c - 1) - np.exp(np.log(y) * c),
}


class Density(TimeLaw):
    """A scipy.stats family, scaled, and moved so that its support starts at 0."""

    family: str
    shapes: tuple[Number, ...]
    scale: Number

    def __init__(self, family: str, shapes: tuple[Number, ...], scale: Number) -> None:
        self._freeze({"family": family, "shapes": shapes, "scale": scale})

    @lazy
    def standard(self) -> Any:
        """The frozen scipy law of scale 1, with its support starting at 0."""
        from scipy import stats

        family, shapes = getattr(stats, self.family), [to_float(each) for each in self.shapes]
        return family(*shapes, loc=-family.support(*shapes)[0])

    def moment(self, order: int) -> Any:
        """The raw moment, as a float from scipy; inf if it does not exist."""
        return math.inf if order >= self._moment_limit() else float(self._moment(order))  # type: ignore[arg-type]

    def var(self) -> Any:
        """The variance, as a float from scipy; inf if it does not exist."""
        return math.inf if self._moment_limit() <= 2 else self.moment(2) - self.moment(1) ** 2

    def _moment(self, order: int) -> Operand:
        if order >= self._moment_limit():
            raise UnsupportedError(f"moment {order} of {self} is infinite")
        return Fraction(float(self.standard.moment(order))) * self.scale**order

    def _moment_limit(self) -> float:
        if self.family in LOG_DENSITIES:
            return to_float(self.shapes[0]) if self.family in ("lomax", "pareto") else math.inf
        with np.errstate(all="ignore"):
            near, far = self.standard.logpdf([1e12, 1e15])
        # A power tail shows as a straight line on logarithmic axes.
        return round((near - far) / math.log(1000) - 1, 6) if np.isfinite(far) else math.inf

    def _lst(self, s: Formula) -> Formula:
        raise UnsupportedError(
            f"scipy.stats.{self.family} has no transform in closed form; use solve"
        )
