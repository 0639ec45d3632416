"""check. The checker needs sympy, so it is imported when first used."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qderive.checking.verdict import Verdict


def check(
    formula: Any,
    model: Any = None,
    measure: str | None = None,
    *,
    where: Mapping[Any, Any] | None = None,
    variable: Any = None,
    unknowns: Any = (),
    functions: Sequence[str] = (),
    digits: int = 50,
    seed: int = 0,
    timeout: float = 30,
) -> Verdict:
    """Test a formula against a measure of a model, against another formula, or for being a PGF.

    Parameters
    ----------
    formula : str, sympy expression or function
        Text is plain or LaTeX. A function receives mpmath numbers, one for each variable, and by
        name the symbols and unspecified laws that it asks for.
    model : model or formula, optional
        Without it, the formula is tested for being a PGF.
    measure : str, optional
        A law such as "work", "parts[0].work" or "joint(work)", for its transform; or a statistic
        such as "work.mean", or "work.pmf" for a formula in n. The default is "queue_length", and
        "level" for a chain.
    where : dict, optional
        Definitions of names and functions, such as ``{"rho": "A'(1)", "K(z)": "C(B(z))"}``.
    variable : str or list of str, optional
        The formula's name for z (or s, n, t, or z1, z2, ...).
    unknowns : list of str, optional
        Constants to fix first, as ``analyze`` does.
    functions : list of str, optional
        Names of unspecified PGFs, where there is no model to declare them.
    digits : int
        The digits that must match for "agrees".
    seed : int
        Picks the points, parameter values and laws of the comparison.
    timeout : float
        The seconds after which the verdict is "undecided".

    Examples
    --------
    >>> queue = SlottedQueue(batch=General("A"))
    >>> check("(1 - A'(1))(z - 1) A(z) / (z - A(z))", queue, "work").status
    'proved'
    >>> check("(1 - A'(1))(z - 1) / (z - A(z))", queue, "work").hint
    'the formula lacks the factor A(z)'
    """
    from qderive.checking.budget import Budget
    from qderive.checking.formulas.reading import Wording
    from qderive.checking.judge import judge

    wording = Wording({} if where is None else where, variable, unknowns, functions)
    return judge(formula, model, measure, wording, Budget.of(digits, seed, timeout))
