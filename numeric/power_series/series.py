"""Values to a given accuracy: how many terms to take, and at what working precision."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from qderive.models.errors import AccuracyError
from qderive.models.formula.tree import Number
from qderive.models.numbers import sign, to_float
from qderive.models.precision import MAX_BITS, Ball, working_precision
from qderive.numeric.arithmetic import Arithmetic, log2
from qderive.numeric.power_series import summation
from qderive.numeric.power_series.balls import Balls
from qderive.numeric.power_series.blocks import Blocks, Queue
from qderive.numeric.power_series.branch import Guide, algebraic_sum
from qderive.numeric.power_series.recursion import Order, orders
from qderive.numeric.power_series.statistics import Statistic, reader
from qderive.numeric.progress import watched

_FLOAT_BITS = 46
_RUNNER_SPARE_BITS = 36  # of the 48 that a run has beyond the digits asked for
_FEWEST_TERMS = 32
_TERMS_PER_BIT = 16  # a series that converges more slowly is given up
_FAIR_TRIAL = 300  # terms, after which a hopeless rate of convergence is believed
_LUCK = 6  # bits by which the agreement of estimates varies by chance
_BRANCH_BITS = 24  # of agreement, from which the branch shows
_ALGEBRAIC_TERMS = 300  # an algebraic approximant costs the cube of its terms
_TERMS_PER_DEGREE = 24
_MAX_DEGREE = 4
MAX_TERMS = 3000


@dataclass(frozen=True)
class _Table:
    """One run of the recursion."""

    blocks: Blocks
    orders: list[Order]
    moments: int
    levels: int
    bits: int


@dataclass(frozen=True)
class _Estimate:
    value: Ball
    agreed: float  # the bits on which the estimates from the last eighth of the terms agree
    clean: float  # the bits that rounding errors leave alone
    terms: int  # from the first that is not 0


class Series:
    """The statistics of one queue at any load, from one table of coefficients.

    The table is computed in balls whatever the arithmetic of the results, since the terms
    cancel. It is computed anew when a value needs more terms or more precision.
    """

    def __init__(self, queue: Queue, arithmetic: Arithmetic) -> None:
        self.queue, self.arithmetic = queue, arithmetic
        self.target = max(_FLOAT_BITS, arithmetic.bits - _RUNNER_SPARE_BITS)
        # With m arrival phases, m terms can pass before customers are seen to meet.
        self._fewest = _FEWEST_TERMS + 2 * queue.arrivals.phases
        self._most = self._fewest + _TERMS_PER_BIT * self.target
        self._loss = 4.0  # bits a term
        self._table: _Table | None = None
        self._checked_load: Number = Fraction(0)
        self._latest_guide: tuple[Number, Guide] | None = None
        self._values: dict[tuple[Statistic, Number], Ball] = {}

    def value(self, statistic: Statistic, load: Number) -> Ball:
        """A statistic at a load between 0 and 1, in the arithmetic of the results."""
        record = self.arithmetic.record
        record.used("power-series")
        record.conditioned(2 ** min(self.arithmetic.bits - self.target, 8))
        if (known := self._known(statistic)) is not None:
            return self.arithmetic.number(known)
        if (statistic, load) not in self._values:
            self._values[statistic, load] = self._converged(statistic, load)
        return self.arithmetic.rounded([self._values[statistic, load]])[0]

    def _known(self, statistic: Statistic) -> int | None:
        """The values that do not depend on the load."""
        if statistic.kind.endswith("moment"):
            return None if statistic.argument else 1
        if statistic.measure == "sojourn_time" and sign(self.queue.first_zero) == 0:
            return int(statistic.kind == "sf")
        return None

    def _converged(self, statistic: Statistic, load: Number) -> Ball:
        terms, may_switch = self._fewest + statistic.argument, self.queue.arrivals.phases > 1
        subject = f"the power series of {statistic} at load {to_float(load):.10g}"
        history: list[_Estimate] = []
        while True:
            history.append(found := self._estimate(statistic, load, terms))
            is_done = found.agreed >= self.target
            is_astray = found.agreed >= _BRANCH_BITS and not self._is_on_branch(load, terms)
            if is_done and not is_astray:
                self._checked_load = max(self._checked_load, load, key=to_float)
                self.arithmetic.record.cut_at(terms)
                return found.value
            is_rational = found.agreed == math.inf
            if is_rational and self._guide(load).confirms(statistic, found.value):
                return found.value  # a rational function, the same on every branch
            is_slow = found.terms >= 3 * self._fewest and self._needed(found) > self._most
            if may_switch and (is_astray or is_slow):
                if (value := self._algebraic(statistic, load)) is not None:
                    return value
                may_switch = False
            if is_astray:
                raise AccuracyError(
                    f"{subject} converges to a wrong branch, as happens when long arrival phases "
                    "overload the server; use solve with its default method"
                )
            terms = self._more_terms(terms, history, subject)

    def _estimate(self, statistic: Statistic, load: Number, terms: int) -> _Estimate:
        """Wynn's estimate from this many terms, at a precision that leaves it digits to spare."""
        while True:
            table = self._table_for(statistic, terms)
            with working_precision(table.bits):
                series = list(map(reader(statistic, table.blocks), table.orders[:terms]))
                found = self._sum(series, table.blocks.field.number(load), statistic.moments)
            if (lacking := 2 * self.target + terms / 4 - found.clean) <= 0:
                return found
            self._loss += min(1.25 * (lacking + 16) / terms, self._loss)
            self._table = None

    def _needed(self, found: _Estimate) -> float:
        """Convergence is geometric, so the bits gained so far tell how many terms it takes."""
        return 1.05 * found.terms * self.target / max(found.agreed, 1)

    def _is_hopeless(self, history: Sequence[_Estimate]) -> bool:
        """Whether the latest rate of convergence leaves the target out of reach."""
        latest = history[-1]
        earlier = [each for each in history if 3 * each.terms <= 2 * latest.terms]
        if latest.terms < _FAIR_TRIAL or not earlier:
            return False
        gain = max(latest.agreed, 0) - max(earlier[-1].agreed, 0) + _LUCK
        ahead = (min(self._most, MAX_TERMS) - latest.terms) / (latest.terms - earlier[-1].terms)
        return latest.agreed + max(gain, 0) * ahead + _LUCK < self.target

    def _more_terms(self, terms: int, history: Sequence[_Estimate], subject: str) -> int:
        found = history[-1]
        most = min(terms - found.terms + self._most, MAX_TERMS)
        if terms >= most or self._is_hopeless(history):
            raise AccuracyError(
                f"{subject} has not converged after {terms} terms, as happens far in the tail or "
                "with rates of very different sizes; use solve with its default method"
            )
        longest_step = 2 * found.terms if found.terms < _FAIR_TRIAL / 2 else found.terms * 2 // 3
        added = min(self._needed(found) - found.terms, longest_step)
        added = max(int(added) if found.terms >= self._fewest else terms, terms // 5)
        known = len(self._table.orders) if self._table else 0
        return min(terms + added, most, known if known > terms else most)

    def _algebraic(self, statistic: Statistic, load: Number) -> Ball | None:
        """The value on the right branch, once approximants from two numbers of terms agree."""
        guide, sizes = self._guide(load).value(statistic), self._algebraic_sizes(statistic)
        for terms in sizes:
            table = self._table_for(statistic, terms)
            with working_precision(table.bits):
                series = list(map(reader(statistic, table.blocks), table.orders[:terms]))
                rho, lead = table.blocks.field.number(load), _leading_zeros(series)
                series = summation.without_pole(series, statistic.moments)[lead:]
                scale = rho**lead / (1 - rho) ** statistic.moments
                highest, best = min(self.queue.arrivals.phases, _MAX_DEGREE), 0.0
                for degree in range(2, min(highest, len(series) // _TERMS_PER_DEGREE) + 1):
                    value, agreed = algebraic_sum(series, rho, degree, guide / scale)
                    if agreed >= self.target:
                        self.arithmetic.record.used("Hermite-Pade")
                        self.arithmetic.record.cut_at(terms)
                        return value * scale
                    best = max(best, agreed)
            is_fair = len(series) >= _TERMS_PER_DEGREE * (highest + 3)
            if is_fair and (best + _LUCK) * (sizes[-1] - lead) < self.target * len(series):
                break  # even in proportion to the terms, the bits would not suffice
        return None

    def _algebraic_sizes(self, statistic: Statistic) -> list[int]:
        most = min(_ALGEBRAIC_TERMS + 2 * self.target, 2 * _ALGEBRAIC_TERMS)
        sizes = [2 * self._fewest + statistic.argument]
        while sizes[-1] <= most:
            sizes.append(sizes[-1] * 3 // 2)
        return sizes[:-1]

    def _guide(self, load: Number) -> Guide:
        if self._latest_guide is None or self._latest_guide[0] != load:
            self._latest_guide = load, Guide(self.queue, load)
        return self._latest_guide[1]

    def _table_for(self, statistic: Statistic, terms: int) -> _Table:
        old = self._table
        moments = max(statistic.moments, old.moments if old else 2)
        levels = max(statistic.levels, old.levels if old else 0)
        if old and len(old.orders) >= terms and (old.moments, old.levels) == (moments, levels):
            return old
        terms += terms // 16  # so that a related statistic finds enough of them
        bits = 2 * self.target + 64 + int(self._loss * terms)
        if bits > MAX_BITS:
            raise AccuracyError(
                f"the power series of {statistic} would need more than {MAX_BITS} bits; "
                "use solve with its default method"
            )
        with working_precision(bits):
            blocks = Blocks(self.queue, Balls(bits))
            steps = orders(blocks, terms, moments, levels)
            work = terms * (terms + levels) * len(blocks.start) * len(blocks.phase_law)
            found = [next(steps) for _ in watched(self.arithmetic, range(terms), work)]
        self._table = _Table(blocks, found, moments, levels, bits)
        self.arithmetic.record.iterations += terms
        return self._table

    def _sum(self, terms: Sequence[Ball], rho: Ball, pole: int) -> _Estimate:
        lead = _leading_zeros(terms)
        if rho == 0:
            first = terms[0] if lead == 0 else arb(0)
            return _Estimate(first, math.inf, first.rel_accuracy_bits(), len(terms))
        if len(terms) - lead < self._fewest:
            return _Estimate(arb(0), 0, math.inf, len(terms) - lead)
        stretch = summation.map_parameter(terms[lead:])
        theta = (1 + stretch) * rho / (1 + stretch * rho)
        sums = summation.extrapolated_sums(summation.mapped(terms, stretch), theta, pole)[lead:]
        if not all(each.is_finite() for each in sums):
            return _Estimate(arb(0), 0, 0, len(sums))
        noise = max(each.rad() for each in sums)
        estimates = summation.epsilon(sums, 4 * noise)
        value, last = estimates[-1], estimates[-max(4, len(estimates) // 8) :]
        size, spread = log2(value), max(log2(each - value) for each in last)
        return _Estimate(value, size - spread, size - log2(noise), len(sums))

    def _is_on_branch(self, load: Number, terms: int) -> bool:
        """The right branch reaches from load 0 to some limit, so one check serves all below."""
        if self.queue.arrivals.phases == 1 or sign(load - self._checked_load) != 1:
            return True
        assert self._table is not None
        for phase, expected in self._guide(load).idle.items():
            each = [order.idle[phase] for order in self._table.orders[:terms]]
            with working_precision(self._table.bits):
                found = self._sum(each, self._table.blocks.field.number(load), 0)
                allowed = abs(found.value) * 2.0 ** (6 - min(max(found.agreed, 0), 32))
                if found.agreed > 0 and abs(found.value - expected) > allowed:
                    return False
        return True


def _leading_zeros(terms: Sequence[Ball]) -> int:
    return next((k for k, term in enumerate(terms) if not term.contains(0)), len(terms))
