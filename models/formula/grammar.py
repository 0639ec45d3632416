"""Reading formulas, in plain text or LaTeX. Text is only ever parsed, never executed."""

import unicodedata
from collections.abc import Callable, Collection
from contextvars import ContextVar
from fractions import Fraction
from functools import cache
from typing import Any

from flint import fmpz
from lark import Lark, Token, Transformer, UnexpectedToken, v_args

from qderive.models.errors import FormulaError
from qderive.models.formula import factorials, tree
from qderive.models.formula.tokens import MAX_DEPTH, Vocabulary, error_at, tokens
from qderive.models.formula.tree import Formula

MAX_LENGTH = 100_000
MAX_EXPONENT = 100_000
_MAX_EXPANDED_BITS = 1 << 23
_MAX_TREE_DEPTH = 5 * MAX_DEPTH  # a bracket can hold a sum of products of powers of calls
_LONG_NUMBER = 2048  # bits
_LONG_NUMBERS = 1 << 20  # bits in all; fractions take quadratic time to reduce

# Juxtaposition binds tighter than "*", and is refused after "/": 1/2z has two readings.
_GRAMMAR = r"""
    ?start: sum
    sum: term (SIGN term)*
    term: group (_TIMES group | divisor)*
    divisor: _DIVIDE signed
    group: signed power*
    ?signed: power | SIGN signed -> sign
    ?power: base | base POWER signed -> raised | base SUPERSCRIPT -> superscript
    ?base: atom | simple _FACTORIAL -> factorial
    ?atom: simple
         | FUNCTION _OPEN arguments _CLOSE -> call
         | FUNCTION POWER simple _OPEN arguments _CLOSE -> raised_call
         | _FRACTION simple simple -> fraction
         | _BINOMIAL simple simple -> binomial
         | _SQUARE_ROOT simple -> square_root
         | _ROOT simple simple -> root
    ?simple: NUMBER -> number
         | NAME -> name
         | _OPEN sum _CLOSE
         | _OPEN sum _OVER sum _CLOSE -> fraction
    ?arguments: sum (_COMMA sum)*
    %declare SIGN _TIMES _DIVIDE POWER SUPERSCRIPT NUMBER NAME FUNCTION _OPEN _CLOSE _COMMA
    %declare _FRACTION _BINOMIAL _SQUARE_ROOT _ROOT _OVER _FACTORIAL
"""
_BUILT_IN: dict[str, Callable[[Formula], Formula]] = {
    "exp": tree.exp,
    "log": tree.log,
    "ln": tree.log,
    "sqrt": lambda x: x ** Fraction(1, 2),
    "factorial": factorials.factorial,
    "inverse_factorial": factorials.inverse_factorial,
}
_OPERANDS = ("NAME", "NUMBER", "FUNCTION", "_OPEN", "_FRACTION", "_SQUARE_ROOT", "_ROOT")
_EULER = Formula("symbol", label="e")
_spent_bits = ContextVar("spent_bits", default=0)  # by the parse under way in this thread


def parse(
    text: str,
    functions: Collection[str] = (),
    symbols: Collection[str] = (),
    multivariate: Collection[str] = (),
) -> Formula:
    """Read a formula. A name followed by a bracket is a call only if it is in ``functions``.

    The names in ``symbols`` are never split into letters, as LaTeX would have it.
    """
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than {MAX_LENGTH:,} characters", MAX_LENGTH)
    parser = _parser().parse_interactive()
    stack = parser.parser_state.value_stack
    last = Token("", "", 0)
    _spent_bits.set(0)
    try:
        for token in tokens(text, Vocabulary(functions, symbols, multivariate)):
            if token.type == last.type == "NUMBER" and not _is_argument(stack):
                raise error_at(text, token.start_pos, "an operator is missing between two numbers")
            parser.feed_token(token)
            last = token
        return require_modest(parser.feed_token(Token("$END", "", len(text))))
    except UnexpectedToken as error:
        raise error_at(text, error.token.start_pos, _complaint(error)) from None
    except FormulaError as error:
        if error.position is not None:
            raise
        raise error_at(text, last.start_pos, str(error)) from None


def require_modest(formula: Formula) -> Formula:
    """Refuse what would exhaust the stack or the memory further on."""
    if formula.depth > _MAX_TREE_DEPTH:
        raise FormulaError(f"the nesting is deeper than {MAX_DEPTH}")
    if formula.expanded_bits > _MAX_EXPANDED_BITS:
        raise FormulaError("the powers in the formula are too large once multiplied out")
    return formula


def _is_argument(stack: list[Any]) -> bool:
    r"""Whether the last token is the first argument of a command, like the 1 of ``\frac12``."""
    return len(stack) > 1 and getattr(stack[-2], "type", "") in ("_FRACTION", "_BINOMIAL")


def _charged(formula: Formula) -> Formula:
    """Count a long number that a short text has built, such as 9^99999."""
    if formula.operation == "number" and formula.literal_bits > _LONG_NUMBER:
        _spent_bits.set(_spent_bits.get() + formula.literal_bits)
        if _spent_bits.get() > _LONG_NUMBERS:
            raise FormulaError("the formula holds too many very long numbers")
    return formula


def _complaint(error: UnexpectedToken) -> str:
    token = error.token
    if token.type == "$END":
        return "the formula ends too early"
    if token.type in _OPERANDS and "SIGN" in error.expected:
        return "a product after '/' has two readings; write a/(b c) or (a/b) c"
    if token.type in _OPERANDS:
        return "an argument in brackets is missing here"
    return f"'{token}' needs a number, a name or a bracket before it"


@v_args(inline=True)
class _Builder(Transformer[Token, Formula]):
    def sum(self, first: Formula, *rest: Any) -> Formula:
        return tree.add([first, *map(self.sign, rest[::2], rest[1::2])]) if rest else first

    def term(self, *factors: Formula) -> Formula:
        return require_modest(tree.multiply(factors) if factors[1:] else factors[0])

    group = term

    def divisor(self, formula: Formula) -> Formula:
        return formula**-1

    def fraction(self, top: Formula, bottom: Formula) -> Formula:
        return top / bottom

    def sign(self, sign: Token, formula: Formula) -> Formula:
        return formula if sign == "+" else -formula

    def raised(self, base: Formula, _: Any, exponent: Formula) -> Formula:
        if exponent.operation == "number" and abs(exponent.label) > MAX_EXPONENT:
            raise FormulaError(f"an exponent may be at most {MAX_EXPONENT:,}")
        return require_modest(tree.exp(exponent) if base == _EULER else _charged(base**exponent))

    def superscript(self, base: Formula, token: Token) -> Formula:
        digits = unicodedata.normalize("NFKC", token.lstrip("⁻"))
        exponent = tree.lift(int(fmpz(digits)))
        return self.raised(base, token, -exponent if token[0] == "⁻" else exponent)

    def square_root(self, radicand: Formula) -> Formula:
        return radicand ** Fraction(1, 2)

    def root(self, degree: Formula, radicand: Formula) -> Formula:
        return self.raised(radicand, None, 1 / degree)

    def factorial(self, argument: Formula) -> Formula:
        return _charged(factorials.factorial(argument))

    def binomial(self, top: Formula, bottom: Formula) -> Formula:
        _charged(factorials.factorial(top))
        return factorials.binomial(top, bottom)

    def number(self, token: Token) -> Formula:
        mantissa, _, exponent = token.lower().partition("e")
        whole, _, decimals = mantissa.partition(".")
        digits = tree.lift(int(fmpz(whole + decimals)))
        scale = int(fmpz(exponent.lstrip("+") or "0")) - len(decimals)
        return digits * self.raised(tree.lift(10), token, tree.lift(scale)) if scale else digits

    def name(self, token: Token) -> Formula:
        return tree.symbol(str(token))

    def arguments(self, *arguments: Formula) -> Formula:
        return Formula("arguments", arguments)

    def call(self, token: Token, argument: Formula) -> Formula:
        if (name := token.lstrip("\\")) in _BUILT_IN:
            return _charged(_BUILT_IN[name](argument))
        return tree.call(token.rstrip("'"), argument, token.count("'"))

    def raised_call(self, token: Token, _: Token, exponent: Formula, argument: Formula) -> Formula:
        if exponent.whole_number == -1:
            raise FormulaError(f"{token}^-1 has two readings; write 1/{token}(...)")
        return self.raised(self.call(token, argument), None, exponent)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())
