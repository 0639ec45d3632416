"""Frozen scipy.stats laws, translated so that they are exact to any number of digits."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from scipy import stats

from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.laws import counts, times
from qderive.models.laws.base import Finite, Law
from qderive.models.laws.density import Density
from qderive.models.numbers import as_number, at_least, positive, whole


def _hypergeometric(M: int, n: int, N: int) -> Law:
    total, marked, drawn = whole(M, 0, "M"), whole(n, 0, "n"), whole(N, 0, "N")
    ways = {
        k: math.comb(marked, k) * math.comb(total - marked, drawn - k) for k in range(drawn + 1)
    }
    return Finite(ways, normalize=True)


def _beta_binomial(n: int, a: Any, b: Any) -> Law:
    def rising(start: Any, count: int) -> Any:
        return math.prod((as_number(start, "a shape") + k for k in range(count)), start=Fraction(1))

    n = whole(n, 0, "n")
    ways = {k: math.comb(n, k) * rising(a, k) * rising(b, n - k) for k in range(n + 1)}
    return Finite(ways, normalize=True)


_DISCRETE: dict[str, Callable[..., Law]] = {
    "bernoulli": counts.Bernoulli,
    "betabinom": _beta_binomial,
    "binom": counts.Binomial,
    "geom": lambda p: counts.Geometric(p=p, start=1),
    "hypergeom": _hypergeometric,
    "nbinom": counts.NegativeBinomial,
    "poisson": counts.Poisson,
    "randint": lambda low, high: counts.DiscreteUniform(low, high - 1),
}


def law_from_scipy(frozen: Any, name: str) -> Law:
    family = getattr(frozen, "dist", frozen)
    if family is frozen and not hasattr(family, "xk"):
        raise ModelError(f"{name} needs its parameters, as in scipy.stats.poisson(0.5)")
    shapes, shift, scale = family._parse_args(
        *getattr(frozen, "args", ()), **getattr(frozen, "kwds", {})
    )
    if hasattr(family, "xk"):
        return Finite(dict(zip(family.xk + shift, family.pk, strict=True)))
    if hasattr(family, "pdf"):
        return _continuous(family, shapes, shift, scale, name)
    if family.name == "geom" and shift == -1:
        return counts.Geometric(p=shapes[0], start=0)
    if family.name not in _DISCRETE:
        raise UnsupportedError(
            f"{name}: scipy.stats.{family.name} is not served; give it as Finite or FromPGF"
        )
    law = _DISCRETE[family.name](*shapes)
    return law + at_least(shift, 0, f"the loc of {name}") if shift else law


def _continuous(family: Any, shapes: Any, shift: Any, scale: Any, name: str) -> Law:
    if not isinstance(getattr(stats, str(family.name), None), type(family)):
        raise UnsupportedError(
            f"{name} is no family of scipy.stats; give it as FromLST, or by PhaseType.fit"
        )
    start, scale = float(family.support(*shapes)[0]), positive(scale, f"the scale of {name}")
    if math.isnan(start):
        raise ModelError(f"{name}: the parameters are not valid for scipy.stats.{family.name}")
    if math.isinf(start):
        raise ModelError(f"{name}: scipy.stats.{family.name} takes negative values")
    shift = at_least(
        as_number(shift, name) + as_number(start, name) * scale, 0, f"the least value of {name}"
    )
    law: Law
    match family.name:
        case "expon":
            law = times.Exponential(1 / scale)
        case "gamma" | "erlang":
            law = times.Gamma(shapes[0], 1 / scale)
        case "uniform":
            return times.Uniform(shift, shift + scale)
        case _:
            law = Density(family.name, tuple(as_number(each, name) for each in shapes), scale)
    return law + shift if shift else law
