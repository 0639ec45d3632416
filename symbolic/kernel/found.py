"""One zero of a kernel, as the finders report it."""

from dataclasses import dataclass

from qderive.models.formula.bridge import Expr
from qderive.models.precision import Ball


@dataclass(frozen=True)
class Found:
    ball: Ball  # holds this zero and no other
    multiplicity: int
    exact: Expr | None = None
