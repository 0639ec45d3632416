"""The named laws on 0, 1, 2, ..."""

import math
import operator
from fractions import Fraction
from itertools import accumulate

import numpy as np

from qderive.models import matrices
from qderive.models.errors import ModelError
from qderive.models.formula import tree
from qderive.models.formula.tree import Formula, Number, Operand
from qderive.models.laws.atoms import merged_atoms, require_listable
from qderive.models.laws.base import CountLaw
from qderive.models.laws.phases import exits_of, initial_vector, row_solve
from qderive.models.limits import MAX_WHOLE, require_at_most
from qderive.models.matrices import Array, MatrixLike
from qderive.models.numbers import (
    NumberLike,
    at_least,
    positive,
    probability,
    sign,
    whole,
    whole_or_symbol,
)

MAX_SUPPORT = 100_000


class Binomial(CountLaw):
    """The number of successes in ``n`` trials of probability ``p``.

    >>> Binomial(40, "9/20").mean()
    Fraction(18, 1)
    """

    n: Number
    p: Number

    def __init__(self, n: NumberLike, p: NumberLike) -> None:
        self._freeze({"n": _few_trials(whole_or_symbol(n, 0, "n")), "p": probability(p, "p")})

    def _pgf(self, z: Formula) -> Formula:
        return (1 - self.p + self.p * z) ** self.n

    def _factorial_moment(self, order: int) -> Operand:
        return tree.multiply((self.n - k) * self.p for k in range(order))

    def _atoms(self) -> dict[Number, Number] | None:
        if not isinstance(self.n, Fraction):
            return None
        n, p = int(self.n), self.p
        if p in (0, 1):
            return {n * p: Fraction(1)}
        require_listable(n, self)
        if isinstance(p, Fraction):  # by small ratios, which keeps the common divisors cheap
            ratios = (p * (n - k) / ((1 - p) * (k + 1)) for k in range(n))
            return merged_atoms(enumerate(accumulate(ratios, operator.mul, initial=(1 - p) ** n)))
        return merged_atoms((k, math.comb(n, k) * p**k * (1 - p) ** (n - k)) for k in range(n + 1))


def _few_trials(n: Number) -> Number:
    """The exact probabilities have about n digits."""
    if isinstance(n, Fraction):
        require_at_most(math.ceil(n), MAX_WHOLE, "n is {}", "use Poisson for many rare events")
    return n


class Bernoulli(Binomial):
    """1 with probability ``p``, otherwise 0.

    >>> Bernoulli(0.1).mean()
    Fraction(1, 10)
    """

    def __init__(self, p: NumberLike) -> None:
        self._freeze({"p": probability(p, "p")}, n=Fraction(1))


class Poisson(CountLaw):
    """The Poisson law of this mean.

    >>> Poisson("rho").var()
    rho
    """

    _mean: Number

    def __init__(self, mean: NumberLike) -> None:
        mean = at_least(mean, 0, "mean")
        self._freeze({"mean": mean}, _mean=mean)

    def _pgf(self, z: Formula) -> Formula:
        return tree.exp(self._mean * (z - 1))

    def _factorial_moment(self, order: int) -> Operand:
        return self._mean**order


class NegativeBinomial(CountLaw):
    """The failures before success number ``n``, as in scipy: PGF ``(p / (1 - (1-p) z))**n``.

    Give the success probability ``p`` or the ``mean``. ``n`` need not be whole.

    >>> NegativeBinomial(2, p="1/4").mean()
    Fraction(6, 1)
    """

    n: Number
    _odds: Number  # failures per success

    def __init__(self, n: NumberLike, p: NumberLike = None, *, mean: NumberLike = None) -> None:
        n = _few_trials(positive(n, "n"))
        given, odds = _failures_per_success(p, mean, 0, n)
        self._freeze({"n": n, **given}, _odds=odds)

    def _pgf(self, z: Formula) -> Formula:
        return (1 + self._odds * (1 - z)) ** -self.n

    def _factorial_moment(self, order: int) -> Operand:
        return tree.multiply((self.n + k) * self._odds for k in range(order))


class Geometric(CountLaw):
    """The geometric law on ``start, start + 1, ...``, by its ``mean`` or success probability ``p``.

    ``start`` is 0 or 1 and has no default, because the literature uses both.

    >>> Geometric(p="1/4", start=0).mean(), Geometric(p="1/4", start=1).mean()
    (Fraction(3, 1), Fraction(4, 1))
    """

    start: int
    _odds: Number

    def __init__(
        self, mean: NumberLike = None, *, p: NumberLike = None, start: int | None = None
    ) -> None:
        if start is None or whole(start, 0, "start") > 1:
            raise ModelError("start is required: 0 for the values 0, 1, ... or 1 for 1, 2, ...")
        start = whole(start, 0, "start")
        given, odds = _failures_per_success(p, mean, start, Fraction(1))
        self._freeze({**given, "start": start}, _odds=odds)

    def _pgf(self, z: Formula) -> Formula:
        return z**self.start / (1 + self._odds * (1 - z))

    def _atoms(self) -> dict[Number, Number] | None:
        return {Fraction(self.start): Fraction(1)} if sign(self._odds) == 0 else None

    def _factorial_moment(self, order: int) -> Operand:
        if order == 0:
            return 1
        return math.factorial(order) * self._odds ** (order - 1) * (self._odds + self.start)


def _failures_per_success(
    p: NumberLike, mean: NumberLike, start: int, successes: Number
) -> tuple[dict[str, Number], Number]:
    if (p is None) == (mean is None):
        raise ModelError("give exactly one of mean and p")
    if p is None:
        mean = at_least(mean, start, "mean")
        return {"mean": mean}, tree.plain((mean - start) / successes)
    p = probability(positive(p, "p"), "p")
    return {"p": p}, tree.plain((1 - p) / p)


class DiscreteUniform(CountLaw):
    """Each of ``low, ..., high`` with equal probability; both ends are included.

    >>> DiscreteUniform(1, 9).mean()
    Fraction(5, 1)
    """

    low: int
    high: int

    def __init__(self, low: NumberLike, high: NumberLike) -> None:
        low = whole(low, 0, "low")
        high = whole(high, low, "high")
        require_at_most(high - low, MAX_SUPPORT, "high - low is {}")
        self._freeze({"low": low, "high": high})

    def _pgf(self, z: Formula) -> Formula:
        return tree.add(z**k for k in range(self.low, self.high + 1)) / (self.high - self.low + 1)

    def _factorial_moment(self, order: int) -> Operand:
        total = math.perm(self.high + 1, order + 1) - math.perm(self.low, order + 1)
        return Fraction(total, (order + 1) * (self.high - self.low + 1))

    def _chance_of_zero(self) -> Operand:
        return Fraction(self.low == 0, self.high + 1)

    def _atoms(self) -> dict[Number, Number]:
        mass = Fraction(1, self.high - self.low + 1)
        return {Fraction(k): mass for k in range(self.low, self.high + 1)}


class DiscretePhaseType(CountLaw):
    """The steps until a chain with substochastic matrix ``P``, started from ``alpha``, leaves.

    Mass that ``alpha`` lacks is the probability of 0. For rounded figures, ``normalize=True``
    scales ``alpha`` to 1, and so each row of ``P`` that sums to just above 1.

    >>> DiscretePhaseType([1, 0], [["1/2", "1/2"], [0, "1/2"]]).mean()
    Fraction(4, 1)
    """

    alpha: Array
    P: Array
    _exits: Array
    _zero_mass: Number

    def __init__(self, alpha: MatrixLike, P: MatrixLike, normalize: bool = False) -> None:
        alpha, zero_mass = initial_vector(alpha, "alpha", normalize)
        steps = matrices.exact(matrices.as_square(P, "P", len(alpha)))
        matrices.require_nonnegative(steps, "P")
        exits = exits_of(steps, 1, "P", normalize)
        steps = matrices.frozen(steps / (matrices.row_sums(steps) + exits)[:, None])
        self._freeze({"alpha": alpha, "P": steps}, _exits=exits, _zero_mass=zero_mass)

    def _pgf(self, z: Formula) -> Formula:
        visits = row_solve(self.alpha, np.eye(len(self.P), dtype=object) - self.P * z)
        return self._zero_mass + z * tree.add(visits * self._exits)

    def _factorial_moment(self, order: int) -> Operand:
        if order == 0:
            return 1
        remainder = np.eye(len(self.P), dtype=object) - self.P
        visits = row_solve(self.alpha, remainder)
        for _ in range(order - 1):
            visits = row_solve(visits @ self.P, remainder)
        return math.factorial(order) * tree.add(visits)

    def _atoms(self) -> dict[Number, Number] | None:
        links = matrices.signs(self.P) > 0
        occupied = matrices.signs(self.alpha) > 0
        for _ in self.alpha:
            occupied = occupied @ links
        if occupied.any():  # a phase can be revisited, so the support has no end
            return None
        phases, pairs = self.alpha, [(0, self._zero_mass)]
        for steps in range(1, len(phases) + 1):
            pairs.append((steps, tree.add(phases * self._exits)))
            phases = phases @ self.P
        return merged_atoms(pairs)
