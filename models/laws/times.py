"""The named laws on times."""

from __future__ import annotations

import math
from abc import abstractmethod
from fractions import Fraction
from typing import Any

import numpy as np

from qderive.models import matrices
from qderive.models.errors import ModelError
from qderive.models.formula import tree
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.laws.base import Law
from qderive.models.laws.phases import Phases, exits_of, initial_vector, row_solve, zeros
from qderive.models.limits import MAX_PHASES, MAX_WHOLE, entry_count, require_at_most
from qderive.models.matrices import MatrixLike
from qderive.models.numbers import (
    NumberLike,
    at_least,
    is_symbolic,
    positive,
    probability,
    show,
    sign,
    to_float,
    unit_sum,
    whole,
)


class TimeLaw(Law):
    """A law with a density."""

    def _is_on_counts(self) -> bool:
        return False

    def _pgf(self, z: Formula) -> Formula:
        return self._lst(-tree.log(z))

    @abstractmethod
    def _lst(self, s: Formula) -> Formula: ...


class PhaseType(TimeLaw):
    """The time until a chain with rates ``T``, started from ``alpha``, leaves its phases.

    Mass that ``alpha`` lacks is the probability of a zero time. For rounded figures,
    ``normalize=True`` scales ``alpha`` to 1, and gives no exit to a row that sums to just above 0.

    >>> PhaseType([1, 0], "[-2 2; 0 -2]").var()
    Fraction(1, 2)
    """

    _form: Phases

    def __init__(self, alpha: MatrixLike, T: MatrixLike, normalize: bool = False) -> None:
        alpha, zero_mass = initial_vector(alpha, "alpha", normalize)
        rates = matrices.as_square(T, "T", len(alpha))
        matrices.require_nonnegative(rates, "T", off_diagonal=True)
        form = Phases(alpha, rates, exits_of(rates, 0, "T", normalize), zero_mass)
        self._freeze({"alpha": alpha, "T": rates, "normalize": normalize or None}, _form=form)

    @staticmethod
    def fit(mean: NumberLike, scv: NumberLike) -> PhaseType:
        """A small phase-type law with this mean and squared coefficient of variation.

        From 1 up it is the hyperexponential law with balanced means, and below 1 a mixture of
        two Erlang laws of one rate.

        >>> law = PhaseType.fit(mean=1, scv=2)
        >>> law.mean(), law.var()
        (Fraction(1, 1), Fraction(2, 1))
        """
        mean, scv = positive(mean, "mean"), positive(scv, "scv")
        if sign(scv - 1) == 0:
            return Exponential(1 / mean)
        if sign(scv - 1) != -1:
            share = balanced_share(scv)
            return HyperExponential([share, 1 - share], [2 * share / mean, 2 * (1 - share) / mean])
        stages = math.ceil(1 / (scv if isinstance(scv, Fraction) else to_float(scv)))
        root = tree.power(stages * (1 + scv) - stages**2 * scv, Fraction(1, 2))
        skip = (stages * scv - root) / (1 + scv)
        chain = _in_series([(stages - skip) / mean] * _few(stages), [1] * (stages - 1))
        return PhaseType([1 - skip, skip, *[0] * (stages - 2)], chain.generator)

    def __getattr__(self, name: str) -> Any:
        """``alpha`` and ``T`` of the special cases, which have other arguments."""
        if name not in ("alpha", "T"):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return matrices.frozen(self._form.start if name == "alpha" else self._form.generator)

    def with_extra_phase(self) -> PhaseType:
        """The same law with one more phase, in which every time starts.

        As a service time it gives a down block with few nonzero columns (Perez and Van Houdt,
        section 4.2).

        >>> HyperExponential(["1/2", "1/2"], [1, 3]).with_extra_phase().alpha.tolist()
        [Fraction(1, 1), Fraction(0, 1), Fraction(0, 1)]
        """
        form, rates = self._form, self._form.generator
        if matrices.has_symbols(rates):
            speed = -tree.add(rates.diagonal())
        else:
            speed = -rates.diagonal()[np.argmin(matrices.floats(rates.diagonal()))]
        start = form.start / (1 - form.zero_mass)
        larger = zeros(len(rates) + 1, len(rates) + 1)
        larger[0], larger[1:, 1:] = [-speed, *(start * speed + start @ rates)], rates
        return PhaseType([1 - form.zero_mass, *[0] * len(rates)], larger)

    def _phases(self) -> Phases:
        return self._form

    def _lst(self, s: Formula) -> Formula:
        form = self._form
        visits = row_solve(form.start, np.eye(len(form.start), dtype=object) * s - form.generator)
        return form.zero_mass + tree.add(visits * form.exits)

    def _moment(self, order: int) -> Operand:
        visits, rates = self._form.start, -self._form.generator
        for _ in range(order):
            visits = row_solve(visits, rates)
        return math.factorial(order) * tree.add(visits) if order else 1


def balanced_share(scv: Number) -> Number:
    """The weight of the fast branch of a two-phase law with balanced means (Whitt)."""
    return tree.plain((1 + tree.power((scv - 1) / (scv + 1), Fraction(1, 2))) / 2)


def _few(stages: int) -> int:
    return require_at_most(stages, MAX_PHASES, "this takes {} phases", "use Gamma")


def _in_series(rates: list[Any], onward: list[Any]) -> Phases:
    size = len(rates)
    start, moves, exits = zeros(size), zeros(size, size), np.array(rates, dtype=object)
    start[0] += 1
    for phase, chance in enumerate(onward):
        moves[phase, phase + 1], exits[phase] = rates[phase] * chance, rates[phase] * (1 - chance)
    return Phases(start, moves, exits, Fraction(0))


def _numbers(values: MatrixLike, check: Any, name: str) -> tuple[Number, ...]:
    require_at_most(entry_count(values), MAX_PHASES, name + " has {} entries")
    return tuple(
        check(each, f"{name}[{k}]") for k, each in enumerate(matrices.as_vector(values, name))
    )


class Exponential(PhaseType):
    """The exponential law of this rate.

    >>> Exponential(4).mean()
    Fraction(1, 4)
    """

    def __init__(self, rate: NumberLike) -> None:
        rate = positive(rate, "rate")
        self._freeze({"rate": rate}, _form=_in_series([rate], []))


class Erlang(PhaseType):
    """The sum of ``stages`` exponential times, each of this rate.

    >>> Erlang(3, rate=6).mean()
    Fraction(1, 2)
    """

    stages: int
    rate: Number

    def __init__(self, stages: int, rate: NumberLike) -> None:
        stages, rate = _few(whole(stages, 1, "stages")), positive(rate, "rate")
        form = _in_series([rate] * stages, [1] * (stages - 1))
        self._freeze({"stages": stages, "rate": rate}, _form=form)

    def _lst(self, s: Formula) -> Formula:
        return Gamma(self.stages, self.rate)._lst(s)

    def _moment(self, order: int) -> Operand:
        return Gamma(self.stages, self.rate)._moment(order)


class HyperExponential(PhaseType):
    """An exponential time whose rate is ``rates[k]`` with probability ``probs[k]``.

    >>> HyperExponential(["1/2", "1/2"], [1, 3]).mean()
    Fraction(2, 3)
    """

    def __init__(self, probs: MatrixLike, rates: MatrixLike, normalize: bool = False) -> None:
        probs = unit_sum(_numbers(probs, probability, "probs"), "probs", normalize)
        rates = _numbers(rates, positive, "rates")
        if len(probs) != len(rates):
            raise ModelError(f"probs has {len(probs)} entries and rates has {len(rates)}")
        form = Phases(np.array(probs), zeros(len(rates), len(rates)), np.array(rates), Fraction(0))
        self._freeze({"probs": probs, "rates": rates}, _form=form)


class Coxian(PhaseType):
    """Exponential stages in series; after stage k the time goes on with probability ``probs[k]``.

    >>> Coxian(rates=[1, 2], probs=["1/2"]).mean()
    Fraction(5, 4)
    """

    def __init__(self, rates: MatrixLike, probs: MatrixLike) -> None:
        rates = _numbers(rates, positive, "rates")
        probs = _numbers(probs, probability, "probs") if entry_count(probs) else ()
        if len(probs) != len(rates) - 1:
            raise ModelError(f"probs must have one entry fewer than rates, so {len(rates) - 1}")
        self._freeze({"rates": rates, "probs": probs}, _form=_in_series(list(rates), list(probs)))


class Gamma(TimeLaw):
    """The gamma law, of mean ``shape / rate``.

    >>> Gamma("1/2", rate=2).var()
    Fraction(1, 8)
    """

    shape: Number
    rate: Number

    def __init__(self, shape: NumberLike, rate: NumberLike) -> None:
        shape = positive(shape, "shape")
        if isinstance(shape, Fraction):  # the exact transform has about as many digits
            require_at_most(math.ceil(shape), MAX_WHOLE, "shape is {}", "use a constant")
        self._freeze({"shape": shape, "rate": positive(rate, "rate")})

    def _lst(self, s: Formula) -> Formula:
        return (1 + s / self.rate) ** -self.shape

    def _moment(self, order: int) -> Operand:
        return tree.multiply((self.shape + k) / self.rate for k in range(order))

    def _phases(self) -> Phases | None:
        stages = tree.lift(self.shape).whole_number
        return None if stages is None or stages > MAX_PHASES else Erlang(stages, self.rate)._form


class Uniform(TimeLaw):
    """The uniform law between ``low`` and ``high``.

    >>> Uniform(0, 3).var()
    Fraction(3, 4)
    """

    low: Number
    high: Number

    def __init__(self, low: NumberLike, high: NumberLike) -> None:
        low, high = at_least(low, 0, "low"), positive(high, "high")
        if not is_symbolic(high - low) and sign(high - low) != 1:
            raise ModelError(f"high must be above low = {show(low)}, not {show(high)}")
        self._freeze({"low": low, "high": high})

    def _lst(self, s: Formula) -> Formula:
        return (tree.exp(-self.low * s) - tree.exp(-self.high * s)) / ((self.high - self.low) * s)

    def _moment(self, order: int) -> Operand:
        terms = (self.low**k * self.high ** (order - k) for k in range(order + 1))
        return tree.add(terms) / (order + 1)
