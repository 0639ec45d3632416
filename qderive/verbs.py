"""The verbs on models. Each imports its road when called, so a float64 solve stays light."""

from __future__ import annotations

from typing import Any

from qderive.models.arrivals.discrete import DBMAP
from qderive.models.arrivals.process import ArrivalProcess
from qderive.models.errors import ModelError
from qderive.models.laws.base import Law, as_law
from qderive.models.precision import checked_digits
from qderive.models.results.solution import Solution
from qderive.models.spec import Spec, require_float_range


def solve(
    model: Any, digits: int | None = None, method: str = "auto", progress: bool | None = None
) -> Any:
    """Compute the measures of a model on the matrix road.

    Parameters
    ----------
    model : queue, chain or law
        With numbers for all its parameters.
    digits : int, optional
        The correct significant digits of every value. The default is float64.
    method : str
        "auto", or one of the methods on the model's page of the manual.
    progress : bool, optional
        Whether long runs show a progress bar. By default they do on a terminal.

    Returns
    -------
    Solution
        Or, for a law, its Distribution.

    Examples
    --------
    >>> queue = SlottedQueue(batch=Poisson(0.9))
    >>> solve(queue, digits=20).queue_length.pmf(100)
    2.1666999733449705282e-10
    """
    from qderive.numeric.road import matrix_road

    model = _as_model(model)
    if isinstance(model, Spec):
        require_float_range(model, "pass digits=15", may_be_tiny=digits is not None)
    road = matrix_road(model, None if digits is None else checked_digits(digits), method, progress)
    return road.measure(("law",)) if isinstance(model, Law) else Solution(road)


def derive(model: Any) -> Any:
    """Derive the generating functions of a model on the transform road.

    Parameters
    ----------
    model : queue or law
        Its parameters may be symbols, and its laws ``General``.

    Returns
    -------
    Derivation
        Or, for a law, its Distribution. Values are sympy expressions, and ``sympy.N(value, 50)``
        gives their digits.

    Examples
    --------
    >>> derive(SlottedQueue(batch=Poisson("r"))).queue_length.mean()
    r*(2 - r)/(2*(1 - r))
    """
    from qderive.symbolic.derivation import Derivation
    from qderive.symbolic.road import TransformRoad

    model = _as_model(model)
    road = TransformRoad(model)
    return road.measure(("law",)) if isinstance(model, Law) else Derivation(road)


def light_traffic(model: Any, statistic: str, terms: int = 4, load: Any = "rho") -> Any:
    """The exact expansion of a statistic of a BMAP/PH/1 queue in powers of the load.

    The load changes by running the arrival process faster or slower, phase changes included.

    Parameters
    ----------
    model : FIFOQueue
        With phase-type service. Its parameters may be symbols.
    statistic : str
        A measure with ``mean``, ``var``, ``moment(k)``, ``factorial_moment(k)``, ``pmf(n)``,
        ``cdf(n)`` or ``sf(n)``. The chance of no delay is "waiting_time.cdf(0)".
    terms : int
        The series ends with ``O(rho**terms)``.
    load : str or sympy symbol
        The variable of the series.

    Returns
    -------
    sympy expression

    References
    ----------
    van den Hout and Blanc, The Power-Series Algorithm Extended to the BMAP/PH/1 Queue.

    Examples
    --------
    >>> light_traffic(FIFOQueue(PoissonProcess(1), Erlang(2, "mu")), "waiting_time.mean", 3)
    3*rho/(2*mu) + 3*rho**2/(2*mu) + O(rho**3)
    """
    from qderive.numeric.power_series import exact

    return exact.light_traffic(model, statistic, terms, load)


def _as_model(model: Any) -> Any:
    if isinstance(model, ArrivalProcess | DBMAP):
        queue = (
            "SlottedBuffer(arrivals)"
            if isinstance(model, DBMAP)
            else "FIFOQueue(arrivals, service)"
        )
        raise ModelError(f"an arrival process is no queue; give it to one, as in {queue}")
    return as_law(model, "the law") if hasattr(model, "rvs") else model
