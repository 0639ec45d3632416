"""The transform road against sympy and mpmath, used directly."""

import math

import mpmath
import sympy

import qderive as qd
from benchmarks.timing import race

z = sympy.Symbol("z")
ARRIVALS = sympy.exp(sympy.Rational(9, 10) * (z - 1))
MD1 = (z - 1) * ARRIVALS / (z - ARRIVALS) / 10
# sympy.series is far quicker on this form of the same PGF.
ONE_EXPONENTIAL = (1 - z) / (1 - z / ARRIVALS) / 10


def same_values(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert abs(sympy.N(ours, 30) / sympy.N(theirs, 30, maxn=300) - 1) < 1e-28


def by_series():
    polynomial = sympy.series(ONE_EXPONENTIAL, z, 0, 40).removeO()
    return [polynomial.coeff(z, n) for n in range(40)]


def by_limit():
    first, second, third = (sympy.limit(sympy.diff(MD1, z, k), z, 1) for k in (1, 2, 3))
    return [third + 3 * second + first]


def md1():
    return qd.derive(qd.SlottedQueue(qd.Poisson("9/10"))).queue_length


def unknowns():
    derived = qd.derive(qd.SlottedQueue(qd.Binomial(100, "2/5"), servers=50))
    return derived, [sympy.N(value, 50) for value in derived.unknowns.values()]


def by_polyroots():
    """Only the zeros; without the extra bits they do not reach 50 digits."""
    terms = [5**100 * (k == 50) - math.comb(100, k) * 2**k * 3 ** (100 - k) for k in range(101)]
    with mpmath.workdps(50):
        return mpmath.polyroots(terms[::-1], maxsteps=2000, extraprec=200)


def same_zeros(found, expected):
    with mpmath.workdps(60):
        for zero in found[0].zeros:
            ours = mpmath.mpmathify(sympy.N(zero, 60))
            assert min(abs(ours - each) for each in expected) < 1e-48


def run():
    race(
        "M/D/1, 40 exact probabilities",
        lambda: md1().pmf(range(40)),
        "sympy.series",
        by_series,
        same_values,
        50,
    )
    race("M/D/1, third moment", lambda: [md1().moment(3)], "sympy.limit", by_limit, same_values, 20)
    race("50 unknowns to 50 digits", unknowns, "mpmath.polyroots", by_polyroots, same_zeros, 10)
