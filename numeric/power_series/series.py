"""Values to a given accuracy: how many terms to take, and at what working precision."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import arb

from qderive.models.errors import AccuracyError
from qderive.models.formula.tree import Number
from qderive.models.numbers import show, sign
from qderive.models.precision import MAX_BITS, Ball, working_precision
from qderive.numeric.arithmetic import Arithmetic, log2
from qderive.numeric.power_series import summation
from qderive.numeric.power_series.balls import Balls
from qderive.numeric.power_series.blocks import Blocks, Queue
from qderive.numeric.power_series.branch import idle_chances
from qderive.numeric.power_series.recursion import Order, orders
from qderive.numeric.power_series.statistics import Statistic, reader
from qderive.numeric.progress import watched

_FLOAT_BITS = 46
_RUNNER_SPARE_BITS = 36  # of the 48 that a run has beyond the digits asked for
_FEWEST_TERMS = 32
_TERMS_PER_BIT = 16  # a series that converges more slowly is given up
_FAIR_TRIAL = 500  # terms, after which a hopeless rate of convergence is believed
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
        self._loss = 4.0  # bits a term
        self._table: _Table | None = None
        self._checked_load: Number = Fraction(0)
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
        terms = self._fewest + statistic.argument
        while True:
            table = self._table_for(statistic, terms)
            with working_precision(table.bits):
                taken = table.orders[:terms]
                found = self._sum(
                    list(map(reader(statistic, table.blocks), taken)), load, statistic.moments
                )
                if found.clean < (needed := 2 * self.target + terms / 4):
                    self._loss += min(1.25 * (needed - found.clean + 16) / terms, self._loss)
                    self._table = None
                elif found.agreed >= self.target:
                    self._require_branch(taken, load)
                    self.arithmetic.record.cut_at(terms)
                    return found.value
                else:
                    terms = self._more_terms(terms, found, f"{statistic} at load {show(load)}")

    def _more_terms(self, terms: int, found: _Estimate, subject: str) -> int:
        """Convergence is geometric, so the bits gained so far tell how many terms it takes."""
        most = min(terms - found.terms + self._fewest + _TERMS_PER_BIT * self.target, MAX_TERMS)
        factor = 1.05 * self.target / max(found.agreed, 1) if found.terms >= self._fewest else 2
        if terms >= most or (found.terms >= _FAIR_TRIAL and terms * factor > 3 * most):
            raise AccuracyError(
                f"the power series of {subject} has not converged after {terms} terms, as "
                "happens far in the tail or with rates of very different sizes; use solve with "
                "its default method"
            )
        wanted = terms + max(int(max(found.terms, self._fewest) * (min(factor, 3) - 1)), terms // 5)
        known = len(self._table.orders) if self._table else 0
        return min(wanted, most, known if known > terms else most)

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

    def _sum(self, terms: Sequence[Ball], load: Number, pole: int) -> _Estimate:
        lead = next((k for k, term in enumerate(terms) if not term.contains(0)), len(terms))
        if sign(load) == 0:
            first = terms[0] if lead == 0 else arb(0)
            return _Estimate(first, math.inf, first.rel_accuracy_bits(), len(terms))
        if len(terms) - lead < self._fewest:
            return _Estimate(arb(0), 0, math.inf, len(terms) - lead)
        assert self._table is not None
        rho = self._table.blocks.field.number(load)
        stretch = summation.map_parameter(terms[lead:])
        theta = (1 + stretch) * rho / (1 + stretch * rho)
        sums = summation.extrapolated_sums(summation.mapped(terms, stretch), theta, pole)[lead:]
        noise = max(each.rad() for each in sums)
        if not all(each.is_finite() for each in sums):
            return _Estimate(arb(0), 0, 0, len(sums))
        estimates = summation.epsilon(sums, 4 * noise)
        value, last = estimates[-1], estimates[-max(4, len(estimates) // 8) :]
        size = log2(value)
        spread = max(log2(each - value) for each in last)
        return _Estimate(value, size - spread, size - log2(noise), len(sums))

    def _require_branch(self, taken: Sequence[Order], load: Number) -> None:
        """The right branch reaches from load 0 to some limit, so one check serves all below."""
        if self.queue.arrivals.phases == 1 or sign(load - self._checked_load) != 1:
            return
        series = zip(*(order.idle for order in taken), strict=True)
        for terms, expected in zip(series, idle_chances(self.queue, load), strict=True):
            found = self._sum(terms, load, 0)
            allowed = abs(found.value) * 2.0 ** (6 - min(found.agreed, 30))
            if found.agreed > 0 and abs(found.value - float(expected)) > allowed:
                raise AccuracyError(
                    f"at load {show(load)} the power series converges to a wrong branch, as "
                    "happens when long arrival phases overload the server; use solve with its "
                    "default method"
                )
        self._checked_load = load
