"""Named laws on balls. Their chances are the pair (sf, cdf)."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from flint import arb

from qderive.models.precision import current_bits, power_of_two


def gamma_chances(x: Any, shape: Any) -> tuple[Any, Any]:
    if shape == 1:
        return _from_hazard(x)
    if x < shape:  # flint's lower function cancels badly for a large shape
        term = total = arb(1)
        count, small = shape, power_of_two(-current_bits()) / (1 + shape)
        while term > small:
            count += 1
            term *= x / count
            total += term
        over = total * (x.log() * shape - x - (shape + 1).lgamma()).exp()
        return 1 - over, over
    return (going := x.gamma_upper(shape, regularized=1)), 1 - going


def _from_hazard(total: Any) -> tuple[Any, Any]:
    total = min(total, arb(1 << 40))  # no table reaches a chance as small as this gives
    return (-total).exp(), -(-total).expm1()


def _lognormal(y: Any, s: Any) -> tuple[Any, Any]:
    score = y.log() / (s * arb(2).sqrt())
    return score.erfc() / 2, (-score).erfc() / 2


def _lognormal_until(y: Any, s: Any) -> Any:
    return (s * s / 2).exp() * _lognormal(y * (-s * s).exp(), s)[1] + y * _lognormal(y, s)[0]


class _Family(NamedTuple):
    """Functions on balls, of a time in units of the scale and of the shape."""

    chances: Callable[[Any, Any], tuple[Any, Any]]
    integral: Callable[[Any, Any], Any]
    mean: Callable[[Any], Any]


_LOMAX = _Family(
    lambda y, c: _from_hazard(y.log1p() * c),
    lambda y, c: y.log1p() if c == 1 else (y.log1p() * (1 - c)).expm1() / (1 - c),
    lambda c: 1 / (c - 1),
)
FAMILIES = {
    "lognorm": _Family(_lognormal, _lognormal_until, lambda s: (s * s / 2).exp()),
    "lomax": _LOMAX,
    "pareto": _LOMAX,  # a Density starts at 0
    "weibull_min": _Family(
        lambda y, c: _from_hazard(y**c),
        lambda y, c: gamma_chances(y**c, 1 / c)[1] * (1 + 1 / c).gamma(),
        lambda c: (1 + 1 / c).gamma(),
    ),
}
