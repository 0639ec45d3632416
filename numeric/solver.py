"""What the solvers of all models share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from qderive.models.errors import unstable
from qderive.models.results.solution import no_customers
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.chains.methods import Methods
from qderive.numeric.masses.core import Masses

Model = TypeVar("Model")


class Solver(ABC, Generic[Model]):
    """One model in one arithmetic. Attributes marked ``@measure`` are its results."""

    parts: Sequence[Any] = ()

    def __init__(self, model: Model, arithmetic: Arithmetic, methods: Methods) -> None:
        self.model, self.arithmetic, self.methods = model, arithmetic, methods

    @abstractmethod
    def validate(self) -> None:
        """Raise if the model has no stationary law. It should be quick."""

    @abstractmethod
    def prepare(self) -> object:
        """Do the main computation, so that ``info`` has something to report."""

    def require_stable(self, load: Any) -> None:
        if not self.arithmetic.difference(self.arithmetic.number(1), load) > 0:
            raise unstable(float(load))


def per_customer(masses: Masses) -> Masses:
    """The law over customers, from masses that count customers in a unit of time."""
    if masses.total.sum() == 0:
        raise no_customers()
    return masses.normalized()
