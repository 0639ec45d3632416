"""Reading a slot equation, such as ``max(X - 2, 0) + A``, into its parts."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache

from lark import Lark, Token, Tree, UnexpectedInput

from qderive.models.errors import FormulaError, ModelError, UnsupportedError
from qderive.models.formula.spelling import meant_name, plain_rule

Terms = tuple[tuple[str, int], ...]  # laws by name, each with its multiple

MAX_RULE_LENGTH = 1000

_GRAMMAR = r"""
    ?rule: sum | sum "if" sum COMPARISON sum "else" rule -> choice
    ?sum: term | sum "+" term -> plus | sum "-" term -> minus | "-" term -> negative
    ?term: atom | term "*" atom -> times | INTEGER NAME -> scaled | term "/" atom -> divided
    ?atom: INTEGER -> integer | NAME -> name | "(" rule ")" | "(" rule ")" _PLUS -> positive
         | "max" "(" rule "," rule ")" -> max | "min" "(" rule "," rule ")" -> min
    COMPARISON: ">=" | "<=" | "==" | "!=" | ">" | "<"
    _PLUS: "^+" | "⁺"
    INTEGER: /[0-9]{1,9}/
    NAME: /\\?[^\W\d]\w*((?<=_)\{[\w +-]{1,9}\})?/
    %ignore /\s+/
"""


@dataclass(frozen=True)
class Update:
    """``min(max([X +] before - taken + shift, 0) + after + constant, cap)``.

    Without ``has_floor`` there is no max, and nothing is ``after``.
    """

    has_state: bool = False
    before: Terms = ()
    taken: Terms = ()
    shift: int = 0
    has_floor: bool = False
    after: Terms = ()
    constant: int = 0
    cap: int | None = None

    @property
    def names(self) -> list[str]:
        return [name for name, _ in (*self.before, *self.taken, *self.after)]

    @property
    def is_plain(self) -> bool:
        return not self.has_floor and self.cap is None

    @property
    def is_number(self) -> bool:
        return self.is_plain and not (self.has_state or self.names)


@dataclass(frozen=True)
class Rule:
    """The update of each of the lowest states, and that of all others."""

    low: tuple[Update, ...]
    high: Update


def read_rule(text: str, names: Collection[str]) -> Rule:
    if not isinstance(text, str) or len(text) > MAX_RULE_LENGTH or _is_deep(text):
        raise ModelError("the rule must be a short text such as 'max(X - 1, 0) + A'")
    try:
        tree = _parser().parse(plain_rule(text))
    except UnexpectedInput as error:
        at_end = getattr(getattr(error, "token", None), "type", "") == "$END"
        position = len(text) if at_end else error.pos_in_stream or 0
        raise FormulaError(
            f"the rule cannot be read at character {position + 1} "
            f"({text[position:][:20] or 'its end'}); "
            "it is made of X, laws, whole numbers, + - *, max, min and 'if ... else'",
            position,
        ) from None
    return _Reader(text, names).rule(tree)


def _is_deep(text: str) -> bool:
    """Each sign nests the tree once more, and the reader recurses."""
    plain = plain_rule(text)
    return plain.count("(") > 40 or len(re.findall("[-+*/]", plain)) > 200


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="rule", parser="lalr", propagate_positions=True)


class _Reader:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.names = text, names

    def refuse(self, node: Tree[Token], reason: str) -> UnsupportedError:
        return UnsupportedError(
            f"'{self.text[node.meta.start_pos : node.meta.end_pos]}' is not served: {reason}"
        )

    def rule(self, tree: Tree[Token]) -> Rule:
        branches = []
        while tree.data == "choice":
            chosen, left, sign, right, rest = tree.children
            branches.append((self.condition(tree, left, str(sign), right), self.update(chosen)))
            tree = rest  # type: ignore[assignment]
        otherwise = self.update(tree)
        top = max((bound + 1 for (_, bound), _ in branches), default=0)
        if top > 1000:
            raise UnsupportedError("a condition may single out the states below 1,000 only")
        updates = [
            next((u for (sign, bound), u in branches if _holds(x, sign, bound)), otherwise)
            for x in range(top + 1)
        ]
        while len(updates) > 1 and updates[-2] == updates[-1]:
            updates.pop()
        return Rule(tuple(updates[:-1]), updates[-1])

    def condition(
        self, node: Tree[Token], left: object, sign: str, right: object
    ) -> tuple[str, int]:
        state, bound = self.update(left), self.update(right)
        if state != Update(has_state=True) or not bound.is_number:
            raise self.refuse(node, "a condition compares X with a whole number, as in X > 0")
        return sign, bound.shift

    def update(self, node: object) -> Update:
        assert isinstance(node, Tree)
        kind = str(node.data)
        if kind == "choice":
            raise self.refuse(node, "'if ... else' must choose between whole right sides")
        if kind == "divided":
            raise self.refuse(node, "a quotient is no sum of independent counts")
        parts = [
            self.leaf(each) if isinstance(each, Token) else self.update(each)
            for each in node.children
        ]
        match kind:
            case "integer" | "name":
                return parts[0]
            case "plus":
                return self.added(node, *parts)
            case "minus" | "negative":
                return self.added(
                    node,
                    parts[0] if kind == "minus" else Update(),
                    self.scaled(node, parts[-1], -1),
                )
            case "positive":
                return self.floored(node, parts[0], 0)
        number, other = parts if parts[0].is_number else parts[::-1]
        if not number.is_number:
            raise self.refuse(
                node,
                "one of its two sides must be a whole number; "
                "write max(X - S, 0), not X - min(X, S)",
            )
        if kind == "max":
            return self.floored(node, other, number.shift)
        if kind == "min":
            return replace(
                other, cap=number.shift if other.cap is None else min(number.shift, other.cap)
            )
        return self.scaled(node, other, number.shift)

    def leaf(self, token: Token) -> Update:
        if token.type == "INTEGER":
            return Update(shift=int(token))
        name = meant_name(str(token), ["X", *self.names])
        if name != "X" and name not in self.names:
            raise ModelError(f"the rule uses {token}, which has no law; pass {token}=...")
        return Update(has_state=True) if name == "X" else Update(before=((name, 1),))

    def scaled(self, node: Tree[Token], part: Update, factor: int) -> Update:
        if not part.is_plain or (part.has_state and factor != 1):
            raise self.refuse(node, "only laws and numbers can be multiplied or subtracted")
        sides = [
            tuple((name, k * abs(factor)) for name, k in side if factor)
            for side in (part.before, part.taken)
        ]
        before, taken = sides if factor > 0 else sides[::-1]
        return replace(part, before=before, taken=taken, shift=part.shift * factor)

    def added(self, node: Tree[Token], left: Update, right: Update) -> Update:
        left, right = (left, right) if right.is_plain else (right, left)
        if (left.has_state and right.has_state) or set(left.names) & set(right.names):
            raise self.refuse(
                node, "X and each law may occur once, so that the terms are independent"
            )
        if not right.is_plain or left.cap is not None:
            raise self.refuse(node, "a rule has one max, and min only on the outside")
        if left.is_plain:
            joined = left.before + right.before, left.taken + right.taken, left.shift + right.shift
            return Update(left.has_state or right.has_state, *joined)
        if right.has_state or right.taken or left.constant + right.shift < 0:
            raise self.refuse(node, "X, and whatever is subtracted, must stand inside the max")
        return replace(left, after=left.after + right.before, constant=left.constant + right.shift)

    def floored(self, node: Tree[Token], part: Update, floor: int) -> Update:
        if not part.is_plain or floor < 0:
            raise self.refuse(
                node, "a rule has one max, with a floor of at least 0, and min only outside it"
            )
        return replace(part, has_floor=True, shift=part.shift - floor, constant=floor)


def _holds(state: int, sign: str, bound: int) -> bool:
    return (
        (state < bound and sign in ("<", "<=", "!="))
        or (state == bound and sign in ("<=", ">=", "=="))
        or (state > bound and sign in (">", ">=", "!="))
    )
