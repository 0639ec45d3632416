"""solve, derive and analyze. Each imports its road when called, so a float64 solve stays light."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from qderive.models.laws.base import Law, as_law
from qderive.models.precision import checked_digits
from qderive.models.solution import Solution

if TYPE_CHECKING:
    from qderive.symbolic.analysis import Analysis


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
        "auto", or one of the methods in the manual's page on accuracy.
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


def analyze(
    formula: Any,
    unknowns: Any = (),
    *,
    where: Mapping[Any, Any] | None = None,
    variable: Any = None,
    functions: Sequence[str] = (),
) -> Analysis:
    """The Distribution of your own PGF, with its unknown constants fixed by the kernel method.

    Parameters
    ----------
    formula : str or sympy expression
        A PGF in z, linear in the unknowns. Text is plain or LaTeX.
    unknowns : list of str or sympy symbols
        Chosen so that the formula is 1 at z = 1 and has no pole in the closed unit disk.
    where : dict, optional
        Definitions of names and functions, such as ``{"rho": "9/10", "A(z)": "exp(rho(z - 1))"}``.
    variable : str, optional
        The formula's name for z.
    functions : list of str
        Names of unspecified PGFs, so that ``A(z)`` is read as a call and not as a product.

    Examples
    --------
    >>> law = analyze("p0 (z - 1) exp(0.9(z - 1)) / (z - exp(0.9(z - 1)))", unknowns=["p0"])
    >>> law.unknowns, law.mean()
    ({'p0': 1/10}, 99/20)
    """
    from qderive.checking.reading import Wording
    from qderive.symbolic import analysis

    names = analysis.unknown_names(unknowns)
    wording = Wording({} if where is None else where, variable, names, functions)
    return analysis.analyze(wording.read(formula).expanded(), names)


def _as_model(model: Any) -> Any:
    return as_law(model, "the law") if hasattr(model, "rvs") else model
