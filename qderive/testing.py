"""Assertions for your own test suite."""

from typing import Any

from qderive.checking.entry import check
from qderive.checking.verdict import Verdict

__all__ = ["assert_formula"]


def assert_formula(
    formula: Any,
    model: Any = None,
    measure: str | None = None,
    *,
    proved: bool = False,
    **options: Any,
) -> Verdict:
    """Raise AssertionError, with the witness and the hint, unless the formula passes ``check``.

    Parameters
    ----------
    formula, model, measure, **options
        As for ``check``. "undecided" fails like "refuted".
    proved : bool
        Whether "agrees" fails too.

    Examples
    --------
    >>> assert_formula("exp(r(z - 1))", Poisson("r"), proved=True).status
    'proved'
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    verdict = check(formula, model, measure, **options)
    if not verdict:
        raise AssertionError(str(verdict))
    if proved and verdict.status != "proved":
        raise AssertionError(f"no proof was found; {verdict}")
    return verdict
