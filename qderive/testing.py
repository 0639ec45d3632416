"""Assertions for your own test suite."""

from typing import Any

from qderive.checking.entry import check
from qderive.checking.verdict import Verdict


def assert_formula(formula: Any, model: Any = None, measure: Any = None, **options: Any) -> Verdict:
    """Raise AssertionError unless ``check`` finds that the formula is proved or agrees."""
    verdict = check(formula, model, measure, **options)
    if not verdict:
        raise AssertionError(str(verdict))
    return verdict
