"""Estimates and their confidence intervals, by batch means."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qderive.models.errors import AccuracyError, ModelError
from qderive.models.matrices import Array
from qderive.models.numbers import as_number, to_float, whole
from qderive.models.results.arguments import broadcast, checked_order
from qderive.models.results.solution import NoSuchLawError

BATCHES = 32
CELLS = 4 * BATCHES  # quarters of batches, whose correlation shows a run that is too short
_MOST_CORRELATION = 0.5  # about where the intervals begin to be a tenth too narrow
_ROUNDING = 1e-7  # times are differences of large clock readings, which blurs an atom


@dataclass(frozen=True)
class Estimate:
    """A simulated value. ``x in estimate`` tells whether its confidence interval holds x.

    Attributes
    ----------
    value, error : float
        The estimate and its standard error.
    low, high : float
        The ends of the interval.
    confidence : float
    """

    value: float
    error: float
    confidence: float

    @property
    def low(self) -> float:
        """The lower end of the confidence interval."""
        return self.interval()[0]

    @property
    def high(self) -> float:
        """The upper end of the confidence interval."""
        return self.interval()[1]

    def interval(self, confidence: float | None = None) -> tuple[float, float]:
        """The interval at this confidence, by default that of the run."""
        risk = (1 - checked_confidence(self.confidence if confidence is None else confidence)) / 2
        return self._ends(risk)

    def _ends(self, risk: float) -> tuple[float, float]:
        half = _student(risk) * self.error
        return self.value - half, self.value + half

    def __contains__(self, number: Any) -> bool:
        return self.covers(number)

    def covers(self, number: Any, confidence: float | None = None) -> bool:
        """Whether the interval at this confidence holds the number."""
        (low, high), slack = self.interval(confidence), _ROUNDING * abs(self.value)
        return low - slack <= float(number) <= high + slack

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        low, high = self.interval()
        digits = 6
        if (size := max(abs(low), abs(high))) * _ROUNDING < high - low:
            digits = 2 + max(0, math.floor(math.log10(size)) - math.floor(math.log10(high - low)))
        return f"{self.value:.{digits}g} [{low:.{digits}g}, {high:.{digits}g}]"


@dataclass(frozen=True, repr=False)
class _Chance(Estimate):
    """A probability, whose interval also holds for a rare event."""

    _lump: float  # the most that one batch adds to the rarer side

    def _ends(self, risk: float) -> tuple[float, float]:
        half, rare = _student(risk) * self.error, min(self.value, 1 - self.value)
        low, high = max(rare - half, 0), min(max(rare + half, self._rare_bound(rare, risk)), 1)
        return (low, high) if self.value <= 0.5 else (1 - high, 1 - low)

    def _rare_bound(self, rare: float, risk: float) -> float:
        """An upper end that holds for events seen in few batches, or in none."""
        from scipy.special import gammainccinv

        if not self._lump:  # only the share of batches that could have one is bounded
            return float(1 - risk ** (1 / BATCHES))
        if self._lump < rare / 8:
            return 0
        # Fay and Feuer's gamma interval, which allows for one more batch. Rare events come in
        # clusters, of which a run has seen only the small ones, so it is twice the largest.
        mean, variance = rare + 2 * self._lump, self.error**2 + (2 * self._lump) ** 2
        return float(gammainccinv(mean**2 / variance, risk) * variance / mean)


def checked_confidence(confidence: Any) -> float:
    if not 0 < (level := to_float(as_number(confidence, "confidence"))) < 1:
        raise ModelError(f"confidence must lie between 0 and 1, such as 0.95; it is {confidence}")
    return level


def _student(risk: float) -> float:
    from scipy.special import stdtrit

    return -float(stdtrit(BATCHES - 1, risk))


def too_short(symptom: str) -> AccuracyError:
    return AccuracyError(
        f"the run is too short: {symptom}; raise length, unless the queue is unstable"
    )


@dataclass(frozen=True)
class Window:
    """The stretch of a run that counts, in equal cells of time."""

    begin: float
    end: float
    confidence: float

    def cells(self, times: Array) -> tuple[Array, Array]:
        """Which of the times count, and the cell of each of those."""
        inside = (self.begin <= times) & (times < self.end)
        cells = (times[inside] - self.begin) / (self.end - self.begin) * CELLS
        return inside, np.minimum(cells, CELLS - 1).astype(np.uint8)

    def sums(self, times: Array, amounts: Array) -> Array:
        inside, cells = self.cells(times)
        return _by_batch(cells, amounts[inside])

    def ratio(self, above: Array, below: Array) -> Estimate:
        """The ratio of two sums, each given by batch."""
        if np.count_nonzero(below) < BATCHES // 2:
            raise too_short("most batches hold nothing to measure the load by")
        return jackknife(np.divide, [above, below], self.confidence)

    def rate(self, times: Array) -> Estimate:
        """The events in a unit of time."""
        counts = self.sums(times, np.ones(len(times)))
        if np.count_nonzero(counts) < BATCHES // 2:
            raise too_short("most batches hold none of the events whose rate is asked for")
        return self.ratio(counts, np.full(BATCHES, (self.end - self.begin) / BATCHES))


def _by_batch(cells: Array, amounts: Array | None) -> Array:
    return np.asarray(np.bincount(cells, amounts, CELLS).reshape(BATCHES, -1).sum(axis=1))


def jackknife(statistic: Callable[..., Any], sums: list[Array], confidence: float) -> Estimate:
    """A function of sums, with the error from leaving out each batch in turn.

    For a time average that is the error of the batch means.
    """
    without = statistic(*(each.sum() - each for each in sums))
    value = float(statistic(*(each.sum() for each in sums)))
    return Estimate(value, math.sqrt((BATCHES - 1) * without.var()), confidence)


class Sample:
    """The simulated law of one measure. Each method gives an ``Estimate``; arguments broadcast."""

    def __init__(self, name: str, window: Window, times: Array, values: Array) -> None:
        inside, self._cells = window.cells(times)
        self.name, self._values, self._confidence = name, values[inside], window.confidence
        self._moment_limit = math.inf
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
        return self._chances(lambda x: np.abs(self._values - x) <= _blur(x), n)

    def cdf(self, x: Any) -> Any:
        """``P(X <= x)``."""
        return self._chances(lambda x: self._values <= x + _blur(x), x)

    def sf(self, x: Any) -> Any:
        """``P(X > x)``."""
        return self._chances(lambda x: self._values > x + _blur(x), x)

    def ppf(self, q: Any) -> Any:
        """The smallest x with ``cdf(x) >= q``."""
        return broadcast(lambda each: self._quantile(_real(each)), q)

    def isf(self, q: Any) -> Any:
        """The smallest x with ``sf(x) <= q``."""
        return broadcast(lambda each: self._quantile(1 - _real(each)), q)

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

    def _chance(self, hits: Array) -> _Chance:
        counts, sums = self._counts(0), self._sums(hits)
        plain = jackknife(np.divide, [sums, counts], self._confidence)
        lump = (sums if plain.value <= 0.5 else counts - sums).max() / counts.sum()
        return _Chance(plain.value, plain.error, self._confidence, float(lump))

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
        error = float(np.abs(ends - value).max()) / _student((1 - self._confidence) / 2)
        return Estimate(value, error, self._confidence)

    def _sums(self, amounts: Array) -> Array:
        return _by_batch(self._cells, amounts)

    def _counts(self, order: int) -> Array:
        """The observations in each batch, if they can carry an interval for such a moment."""
        counts = _by_batch(self._cells, None)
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
        is_constant = np.abs(gaps).max() <= _ROUNDING * abs(mean)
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


def _blur(x: float) -> float:
    return min(_ROUNDING * abs(x), 0.25)
