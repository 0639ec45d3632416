"""The methods that ``solve`` can be asked for."""

from __future__ import annotations

from dataclasses import dataclass

from qderive.models.errors import ModelError
from qderive.models.results.solution import suggestion

PASSAGE = (
    "newton",
    "functional-iteration",
    "cyclic-reduction",
    "censoring",
    "censoring-schur",
    "censoring-sylvester",
)
LEVELS = ("recursion", "fft", "censored", "block-sylvester")
POWER_SERIES = "power-series"
_ALIASES = {"logarithmic-reduction": "cyclic-reduction", "original": "recursion"}


@dataclass(frozen=True)
class Methods:
    """How to find G, and how to find the stationary law from it; or the power series instead."""

    passage: str = "auto"
    levels: str = "auto"
    power_series: bool = False

    @classmethod
    def parse(cls, text: object) -> Methods:
        """Read a name, or one of each kind joined as in "newton+fft"."""
        chosen: dict[str, str] = {}
        words = [word.strip() for word in str(text).lower().replace("_", "-").split("+")]
        if POWER_SERIES in words:
            if len(words) > 1:
                raise ModelError(f"method {POWER_SERIES} cannot be combined with another")
            return cls(power_series=True)
        for word in words:
            name = _ALIASES.get(word, word)
            kind = "passage" if name in PASSAGE else "levels" if name in LEVELS else None
            if kind is None and name != "auto":
                known = ["auto", *PASSAGE, *LEVELS, POWER_SERIES]
                raise ModelError(
                    f"method {name!r} is not known{suggestion(name, known)}; "
                    f"choose from {', '.join(known)}"
                )
            if kind in chosen:
                raise ModelError(f"methods {chosen[kind]} and {name} exclude each other")
            chosen |= {kind: name} if kind else {}
        return cls(chosen.get("passage", "auto"), chosen.get("levels", "auto"))
