"""The methods that ``solve`` can be asked for."""

from __future__ import annotations

from dataclasses import dataclass

from qderive.models.errors import ModelError
from qderive.models.solution import suggestion

PASSAGE = (
    "newton",
    "functional-iteration",
    "cyclic-reduction",
    "censoring",
    "censoring-schur",
    "censoring-sylvester",
)
LEVELS = ("recursion", "fft", "censored", "block-sylvester")
_ALIASES = {"logarithmic-reduction": "cyclic-reduction", "original": "recursion"}


@dataclass(frozen=True)
class Methods:
    """How to find G, and how to find the stationary law from it."""

    passage: str = "auto"
    levels: str = "auto"

    @classmethod
    def parse(cls, text: object) -> Methods:
        """Read a name, or one of each kind joined as in "newton+fft"."""
        chosen: dict[str, str] = {}
        for word in str(text).lower().replace("_", "-").split("+"):
            name = _ALIASES.get(word.strip(), word.strip())
            kind = "passage" if name in PASSAGE else "levels" if name in LEVELS else None
            if kind is None and name != "auto":
                known = ["auto", *PASSAGE, *LEVELS]
                raise ModelError(
                    f"method {name!r} is not known{suggestion(name, known)}; "
                    f"choose from {', '.join(known)}"
                )
            if kind in chosen:
                raise ModelError(f"methods {chosen[kind]} and {name} exclude each other")
            chosen |= {kind: name} if kind else {}
        return cls(**chosen)
