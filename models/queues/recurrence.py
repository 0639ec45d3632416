"""A slotted queue given by the user's own equation."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from qderive.models.arrivals.discrete import DBMAP
from qderive.models.errors import ModelError, UnsupportedError
from qderive.models.formula import tree
from qderive.models.laws.base import Deterministic, Finite, Law, Sum, as_count_law
from qderive.models.numbers import sign
from qderive.models.queues.rules import Rule, Update, read_rule
from qderive.models.spec import Spec


class Recurrence(Spec):
    """The stationary law, ``queue_length``, of a count X that follows an equation in each slot.

    Parameters
    ----------
    rule : str
        The next X, of the form ``min(max(X + B - S, 0) + A, K)``, of which any part may be
        missing. A, B and S are sums of laws, their multiples, and whole numbers. Low states
        may have rules of their own, as in ``X - 1 + A if X > 0 else B``.
    **laws
        A law or a whole number for each name. They are drawn afresh and independently in each
        slot. One that is added may be a ``DBMAP``; what is subtracted needs a rational PGF.

    Examples
    --------
    >>> lindley = Recurrence("max(X + B - T, 0)", B=Geometric("b", start=0), T=1)
    >>> derive(lindley).queue_length.mean()
    b**2/(1 - b)
    """

    laws: dict[str, Law]
    source: tuple[str, DBMAP] | None
    _parsed: Rule

    def __init__(self, rule: str, **laws: Any) -> None:
        sources = [(name, each) for name, each in laws.items() if isinstance(each, DBMAP)]
        plain = {
            name: as_count_law(each, name)
            for name, each in laws.items()
            if not isinstance(each, DBMAP)
        }
        if "X" in laws:
            raise ModelError("X is the state; give the law another name")
        parsed = read_rule(rule, laws)
        updates = [*parsed.low, parsed.high]
        if unused := sorted(set(laws) - {name for update in updates for name in update.names}):
            raise ModelError(f"{unused[0]} does not occur in the rule")
        if len(sources) > 1 or any(
            name == source for source, _ in sources for u in updates for name, _ in u.taken
        ):
            raise UnsupportedError("a rule may have one DBMAP, and only as an input that is added")
        arguments = {"rule": rule, **plain, **dict(sources)}
        self.__dict__.update(
            _arguments=arguments,
            rule=rule,
            laws=plain,
            source=sources[0] if sources else None,
            _parsed=parsed,
        )
        self._require_served()

    def _taken(self, update: Update) -> Law:
        """Everything that an update subtracts, as one law."""
        terms = [_multiple(self.laws[name], factor) for name, factor in update.taken]
        terms += [Deterministic(max(-update.shift, 0))] if update.shift < 0 or not terms else []
        return Sum(terms) if len(terms) > 1 else terms[0]

    def _require_served(self) -> None:
        rule = self._parsed
        if not rule.high.has_state:
            raise UnsupportedError(
                "for large X the rule must hold X itself; otherwise it is no queue"
            )
        if rule.high.cap is not None and any(
            each.cap is None or each.cap > rule.high.cap for each in rule.low
        ):
            raise UnsupportedError(
                "if large X has a cap, every branch needs a min with a cap no higher"
            )
        for state, update in enumerate([*rule.low, rule.high]):
            if (update.cap or 0) < 0:
                raise ModelError("the cap of min is negative")
            if not update.has_floor and self._can_go_negative(update, state):
                raise ModelError(
                    f"from X = {state} the rule can give a negative X; put it in max(..., 0)"
                )

    def _can_go_negative(self, update: Update, state: int) -> bool:
        atoms = self._taken(update)._atoms()
        if atoms is None:
            return True
        room = state * update.has_state + max(update.shift, 0)
        room += sum(k * _least(self.laws[name]) for name, k in update.before if name in self.laws)
        return any(sign(room - value) not in (0, 1) for value in atoms)


def _least(law: Law) -> int:
    """A lower bound on the values of a law."""
    if isinstance(law, Sum):
        return sum(map(_least, law.terms))
    values = [tree.lift(value).whole_number or 0 for value in law._atoms() or ()]
    return min(values, default=getattr(law, "start", 0))


def _multiple(law: Law, factor: int) -> Law:
    if factor == 1:
        return law
    if (atoms := law._atoms()) is None:
        raise UnsupportedError("only a bounded law can be subtracted with a multiple")
    return Finite({value * Fraction(factor): mass for value, mass in atoms.items()})
