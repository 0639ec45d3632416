"""The outcome of ``check``."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any, Literal

Status = Literal["proved", "agrees", "refuted", "undecided"]

_WITHOUT_NUMBER = {"zoo": "is infinite", "nan": "is not analytic"}  # as sympy prints them


@dataclass(frozen=True)
class Witness:
    """Where a formula fails: with these ``parameters``, ``at`` this point or coefficient, it
    gives ``value`` and should give ``expected``.
    """

    at: str
    value: Any
    expected: Any = None
    parameters: dict[str, Any] = field(default_factory=dict)
    point: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        given = ", ".join(f"{name} = {value}" for name, value in self.parameters.items())
        place = ", ".join(filter(None, [self.at and f"at {self.at}", given and f"with {given}"]))
        due = "" if self.expected is None else f", and the right value is {self.expected!s}"
        outcome = _WITHOUT_NUMBER.get(str(self.value), f"gives {self.value!s}")
        return f"{place} the formula {outcome}{due}".strip()


@dataclass(frozen=True, repr=False)
class Verdict:
    """True if the ``status`` is "proved" or "agrees", false if "refuted" or "undecided".

    Attributes
    ----------
    parsed : sympy expression
        The formula as it was read.
    reason : str
        What the status rests on.
    witness : Witness or None
        The counterexample of a refutation.
    hint : str or None
        A repair, given only after the repaired formula has passed.
    repaired : sympy expression or None
        The formula after that repair, if the hint changes the formula.
    """

    status: Status
    parsed: Any
    reason: str
    witness: Witness | None = None
    hint: str | None = None
    repaired: Any = None

    def __bool__(self) -> bool:
        return self.status in ("proved", "agrees")

    def _notes(self) -> list[tuple[str, str]]:
        notes = (("witness", self.witness), ("hint", self.hint))
        return [(name, str(note)) for name, note in notes if note is not None]

    def __repr__(self) -> str:
        lines = [f"{self.status}: {self.reason}", f"  read as: {self.parsed}"]
        return "\n".join([*lines, *(f"  {name}: {note}" for name, note in self._notes())])

    def _repr_markdown_(self) -> str:
        import sympy

        def escaped(text: str) -> str:
            return "".join(
                f"&#{ord(x)};" if x in "*_$\\[]`" else x for x in html.escape(text, False)
            )

        is_formula = isinstance(self.parsed, sympy.Basic)
        parsed = f"$${sympy.latex(self.parsed)}$$" if is_formula else escaped(str(self.parsed))
        notes = [f"*{name.capitalize()}:* {escaped(note)}" for name, note in self._notes()]
        return "\n\n".join([f"**{self.status}**: {escaped(self.reason)}", parsed, *notes])
