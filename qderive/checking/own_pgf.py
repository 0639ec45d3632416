"""analyze: the kernel method on the user's own PGF."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qderive.symbolic.analysis import Analysis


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
    from qderive.checking.formulas.reading import Wording, names_of
    from qderive.symbolic import analysis

    names = names_of(unknowns)
    wording = Wording({} if where is None else where, variable, names, functions)
    return analysis.analyze(wording.read_pgf(formula), names)
