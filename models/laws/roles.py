"""Laws in the role of a time, where an unspecified law stands for its LST."""

from __future__ import annotations

from qderive.models.formula import tree
from qderive.models.formula.tree import Formula, Operand
from qderive.models.laws.base import General, Law, Mixture, Sum
from qderive.models.laws.times import TimeLaw
from qderive.models.laws.transforms import FromLST


class GeneralTime(TimeLaw):
    """What ``General(name)`` is as a time."""

    name: str

    def __init__(self, name: str) -> None:
        self._freeze({"name": name})

    def _lst(self, s: Formula) -> Formula:
        return tree.call(self.name, s)

    def _moment(self, order: int) -> Operand:
        return (-1 if order % 2 else 1) * tree.call(self.name, 0, order) if order else 1


def as_time(law: Law) -> Law:
    """The law with its unspecified parts read as times."""
    if isinstance(law, General):
        return GeneralTime(law.name)
    if isinstance(law, Sum):
        return Sum([as_time(term) for term in law.terms])
    if isinstance(law, Mixture):
        return Mixture([(weight, as_time(each)) for weight, each in law.components])
    return law


def zero_mass(law: Law) -> Operand | None:
    """The probability that a time is 0; None if only a limit of its transform would tell."""
    if isinstance(law, Sum):
        masses = [mass for term in law.terms if (mass := zero_mass(term)) is not None]
        return tree.multiply(masses) if len(masses) == len(law.terms) else None
    if isinstance(law, Mixture):
        masses = [p * mass for p, each in law.components if (mass := zero_mass(each)) is not None]
        return tree.add(masses) if len(masses) == len(law.components) else None
    if (atoms := law._atoms()) is not None:
        return tree.add(mass for value, mass in atoms.items() if tree.plain(value) == 0)
    if (form := law._phases()) is not None:
        return form.zero_mass
    if isinstance(law, TimeLaw):
        return None if isinstance(law, FromLST) else 0
    return law._chance_of_zero()
