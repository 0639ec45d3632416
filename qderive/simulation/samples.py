"""Simulated laws, whose statistics are estimates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, ModelError
from qderive.models.matrices import Array
from qderive.models.numbers import as_number, to_float, whole
from qderive.models.results.arguments import broadcast, checked_order
from qderive.models.results.solution import NoSuchLawError
from qderive.simulation.estimates import (
    BATCHES,
    CLOCK_ERROR,
    Chance,
    Estimate,
    Rate,
    Window,
    by_batch,
    jackknife,
    student,
    too_short,
)

_MOST_CORRELATION = 0.5  # about where the intervals begin to be a tenth too narrow


class Sample:
    """The simulated law of one measure. Each method gives an ``Estimate``; arguments broadcast."""

    def __init__(self, name: str, window: Window, times: Array, values: Array) -> None:
        inside, self._cells = window.cells(times)
        self.name, self._values, self._confidence = name, values[inside], window.confidence
        self._tick, self._moment_limit = math.ulp(window.end), math.inf
        self._can_be_positive = False  # known from the model, whatever the run shows

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"<Sample of {self.name}: {len(self):,} observations>"

    def mean(self) -> Estimate:
        """The mean."""
        return self._moment(1)

    def moment(self, order: Any) -> Any:
        """The raw moment ``E[X**order]``."""
        return broadcast(lambda each: self._moment(checked_order(each)), order)

    def var(self) -> Estimate:
        """The variance."""
        return self._covariance(self, scaled=False)

    def std(self) -> Estimate:
        """The standard deviation."""
        variance = self.var()
        root = math.sqrt(max(variance.value, 0))
        return Estimate(root, variance.error / (2 * root) if root else 0, self._confidence)

    def pmf(self, n: Any) -> Any:
        """``P(X = n)``."""
        return self._chances(lambda x: np.abs(self._values - x) <= self._blur(x), n)

    def cdf(self, x: Any) -> Any:
        """``P(X <= x)``."""
        return self._chances(lambda x: self._values <= x + self._blur(x), x)

    def sf(self, x: Any) -> Any:
        """``P(X > x)``."""
        return self._chances(lambda x: self._values > x + self._blur(x), x)

    def ppf(self, q: Any) -> Any:
        """The smallest x with ``cdf(x) >= q``."""
        return broadcast(lambda each: self._quantile(_real(each)), q)

    def isf(self, q: Any) -> Any:
        """The smallest x with ``sf(x) <= q``."""
        return broadcast(lambda each: self._quantile(1 - _real(each)), q)

    def _blur(self, x: float) -> float:
        return min(max(CLOCK_ERROR * abs(x), 4 * self._tick), 0.25)

    def _moment(self, order: int) -> Estimate:
        sums = [self._sums(self._values**order), self._counts(order)]
        return jackknife(np.divide, sums, self._confidence)

    def _covariance(self, other: Sample, scaled: bool) -> Estimate:
        count, _ = self._counts(2), other._counts(2)
        x, y = self._values - self._values.mean(), other._values - other._values.mean()
        if scaled and not (x.any() and y.any()):
            raise NoSuchLawError("one of the two quantities is constant: there is no correlation")

        def statistic(n: Any, x: Any, y: Any, xy: Any, xx: Any, yy: Any) -> Any:
            spread = np.sqrt((xx - x * x / n) * (yy - y * y / n)) if scaled else n
            return (xy - x * y / n) / spread

        sums = map(self._sums, (x, y, x * y, x * x, y * y))
        return jackknife(statistic, [count, *sums], self._confidence)

    def _chances(self, event: Callable[[float], Array], points: Any) -> Any:
        return broadcast(lambda each: self._chance(event(_real(each))), points)

    def _chance(self, hits: Array) -> Chance:
        counts, sums = self._counts(0), self._sums(hits)
        plain = jackknife(np.divide, [sums, counts], self._confidence)
        lump = (sums if plain.value <= 0.5 else counts - sums).max() / counts.sum()
        return Chance(plain.value, plain.error, self._confidence, float(lump))

    def _rate(self, duration: float) -> Estimate:
        """How often a value above 0 occurs in a unit of time."""
        share, lengths = self.sf(0), np.full(BATCHES, duration / BATCHES)
        plain = jackknife(np.divide, [self._sums(self._values > 0), lengths], self._confidence)
        return Rate(plain.value, plain.error, self._confidence, share, len(self) / duration)

    def _quantile(self, level: float) -> Estimate:
        """Woodruff's method: the interval of the probability, carried through the sample's law."""
        if not 0 < level < 1:
            raise ModelError("a simulated quantile needs a level between 0 and 1")
        self._counts(0)
        value = float(np.quantile(self._values, level, method="inverted_cdf"))
        sides = self._chance(self._values <= value), self._chance(self._values < value)
        seen = [each for each in sides if each._lump]  # the other may be a true 0 or 1
        half = max((max(x.high - x.value, x.value - x.low) for x in seen), default=0)
        if not half < level < 1 - half:
            raise too_short(f"too few values of {self.name} lie beyond this quantile")
        ends = np.quantile(self._values, [level - half, level + half], method="inverted_cdf")
        error = float(np.abs(ends - value).max()) / student((1 - self._confidence) / 2)
        return Estimate(value, error, self._confidence)

    def _sums(self, amounts: Array) -> Array:
        return by_batch(self._cells, amounts)

    def _counts(self, order: int) -> Array:
        """The observations in each batch, if they can carry an interval for such a moment."""
        counts = by_batch(self._cells, None)
        if not counts.any():
            raise NoSuchLawError(f"the run holds no observation of {self.name}")
        if np.count_nonzero(counts) < BATCHES // 2:
            raise too_short(f"most batches hold no observation of {self.name}")
        if order and self._can_be_positive and not self._values.any():
            raise too_short(f"{self.name} was never seen above 0")
        if order and 2 * order >= self._moment_limit:
            raise AccuracyError(
                f"with so heavy a tail, moment {order} of {self.name} has no confidence interval; "
                "use sf or ppf, or solve"
            )
        if self._correlation() > _MOST_CORRELATION:
            raise too_short(f"the batches of {self.name} are correlated")
        return counts

    def _correlation(self) -> float:
        """Between the means of neighbouring cells."""
        sizes, mean = np.bincount(self._cells), self._values.mean()
        gaps = np.bincount(self._cells, self._values - mean)[sizes > 0] / sizes[sizes > 0]
        is_constant = np.abs(gaps).max() <= max(CLOCK_ERROR * abs(mean), self._tick)
        return 0 if is_constant else float(gaps[1:] @ gaps[:-1] / (gaps @ gaps))


class JointSample:
    """The simulated joint law of a measure across the parts."""

    def __init__(self, name: str, marginals: list[Sample]) -> None:
        self.name, self._marginals = name, marginals

    def __repr__(self) -> str:
        return f"<JointSample of {self.name}: {len(self._marginals)} parts>"

    def pmf(self, *counts: Any) -> Estimate:
        """The probability of these counts, one for each part."""
        if len(counts) != len(self._marginals):
            raise ModelError(f"pmf needs {len(self._marginals)} counts, one for each part")
        hits = []
        for part, count in zip(self._marginals, counts, strict=True):
            part._counts(0)
            hits.append(part._values == whole(count, 0, "a count"))
        return self._marginals[0]._chance(np.all(hits, axis=0))

    def mean(self) -> Array:
        """The mean of each part."""
        return np.array([each.mean() for each in self._marginals])

    def cov(self) -> Array:
        """The covariance matrix."""
        return self._pairs(scaled=False)

    def corr(self) -> Array:
        """The correlation matrix."""
        return self._pairs(scaled=True)

    def _pairs(self, scaled: bool) -> Array:
        parts = self._marginals
        return np.array([[one._covariance(other, scaled) for other in parts] for one in parts])


def _real(value: Any) -> float:
    return to_float(as_number(value, "the argument"))
