"""Reading plain-text formulas. Text is only ever parsed, never executed."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from fractions import Fraction
from functools import cache
from typing import Any

from flint import fmpz
from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from qderive.models.errors import FormulaError
from qderive.models.formula import tree
from qderive.models.formula.tree import Formula

MAX_LENGTH = 100_000
MAX_DEPTH = 50
MAX_EXPONENT = 100_000

# Juxtaposition binds tighter than "*", and is refused after "/": 1/2z has two readings.
_GRAMMAR = r"""
    ?start: sum
    sum: term (SIGN term)*
    term: group (_TIMES group | divisor)*
    divisor: _DIVIDE signed
    group: signed power*
    ?signed: power | SIGN signed -> sign
    ?power: atom | atom POWER signed -> raised | atom SUPERSCRIPT -> superscript
    ?atom: NUMBER -> number
         | NAME -> name
         | FUNCTION _OPEN sum _CLOSE -> call
         | _OPEN sum _CLOSE
    %declare SIGN _TIMES _DIVIDE POWER SUPERSCRIPT NUMBER NAME FUNCTION _OPEN _CLOSE
"""
_LETTER = "A-Za-zΑ-Ωα-ωϑϕϵµ"
_TOKEN = re.compile(
    rf"""(?P<SPACE>\s+)
    |(?P<NUMBER>(?:[0-9]+\.[0-9]+|[0-9]+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<NAME>[{_LETTER}][{_LETTER}0-9]*(?:_\{{[A-Za-z0-9]+\}}|_[A-Za-z0-9]+|[₀-₉]+)*['′’″]*)
    |(?P<POWER>\^|\*\*)|(?P<SUPERSCRIPT>⁻?[⁰¹²³⁴-⁹]+)
    |(?P<SIGN>[-+−–])|(?P<_TIMES>[*·⋅×])|(?P<_DIVIDE>[/÷])
    |(?P<_OPEN>[(\[{{])|(?P<_CLOSE>[)\]}}])""",
    re.VERBOSE,
)
_LEFT_SIDE = re.compile(rf"\s*[{_LETTER}]\w*\s*(?:\([\w\s,]*\))?\s*=(?!=)")
_BUILT_IN: dict[str, Callable[[Formula], Formula]] = {
    "exp": tree.exp,
    "log": tree.log,
    "ln": tree.log,
    "sqrt": lambda x: x ** Fraction(1, 2),
}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ADVICE = {
    ",": "write decimals with a point, as in 0.5",
    "\\": "LaTeX is not read; write the formula as plain text, as in rho*(1 - z)",
    "'": "a prime belongs right after the name of a function, as in A'(1)",
}
_EULER = Formula("symbol", label="e")


def parse(text: str, functions: Collection[str] = ()) -> Formula:
    """Read a formula. A name followed by a bracket is a call only if it is in ``functions``."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than {MAX_LENGTH:,} characters", MAX_LENGTH)
    parser = _parser().parse_interactive()
    previous: list[Token] = []
    try:
        for token in _nested(text, _tokens(text, functions)):
            if token.type == "NUMBER" and previous and previous[-1].type == "NUMBER":
                raise _error(text, token.start_pos, "an operator is missing between two numbers")
            parser.feed_token(token)
            previous.append(token)
        formula: Formula = parser.feed_token(Token("$END", "", len(text)))
    except UnexpectedInput as error:
        assert isinstance(error, UnexpectedToken)
        raise _error(text, error.token.start_pos, _complaint(error.token)) from None
    except FormulaError as error:
        if error.position is not None:
            raise
        raise _error(text, previous[-1].start_pos, str(error)) from None
    return formula


def canonical_name(name: str) -> str:
    """One spelling for each symbol: Greek letters by name, subscripts after an underscore."""
    name = re.sub("[₀-₉]+", lambda digits: "_" + digits[0], name)
    name = unicodedata.normalize("NFKC", name).replace("{", "").replace("}", "")
    return re.sub("[Α-Ωα-ω]", lambda letter: _greek_name(letter[0]), name.replace("\\", ""))


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter, letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.capitalize() if letter.isupper() else name.lower()


def _tokens(text: str, functions: Collection[str]) -> Iterator[Token]:
    left_side = _LEFT_SIDE.match(text)
    position = left_side.end() if left_side else 0
    end = len(text.rstrip().removesuffix("."))
    while position < end:
        match = _TOKEN.match(text, position)
        if match is None:
            advice = _ADVICE.get(text[position], "use numbers, names, + - * / ^ and brackets")
            raise _error(text, position, f"{text[position]!r} cannot stand here; {advice}")
        if match.lastgroup == "NAME":
            yield _name_token(text, match, functions)
        elif match.lastgroup != "SPACE":
            yield Token(str(match.lastgroup), match[0], position)
        position = match.end()


def _name_token(text: str, match: re.Match[str], functions: Collection[str]) -> Token:
    written = canonical_name(re.sub("[′’]", "'", match[0].replace("″", "''")))
    name = written.rstrip("'")
    if name in functions or written in _BUILT_IN:
        if text[match.end() :].lstrip()[:1] not in _CLOSERS:
            raise _error(text, match.start(), f"{name} is a function; write {written}(...)")
        return Token("FUNCTION", written, match.start())
    if name != written:
        raise _error(text, match.start(), f"{name} is not a known function, so it has no prime")
    return Token("NAME", name, match.start())


def _nested(text: str, tokens: Iterator[Token]) -> Iterator[Token]:
    """Pass the tokens on, refusing unmatched brackets and deep nesting."""
    opened: list[Token] = []
    towers = [0]  # powers stack up without brackets: a^b^c^...
    last = ""
    for token in tokens:
        if token.type == "_OPEN":
            opened.append(token)
            towers.append(towers[-1])
        elif token.type == "_CLOSE":
            if not opened or _CLOSERS[opened.pop()] != token:
                raise _error(text, token.start_pos, f"this {str(token)!r} closes nothing")
            towers.pop()
        elif token.type == "POWER":
            towers[-1] += 1
        elif last in ("NAME", "NUMBER", "_CLOSE", "SUPERSCRIPT"):
            towers[-1] = towers[-2] if opened else 0
        if len(opened) + towers[-1] > MAX_DEPTH:
            raise _error(text, token.start_pos, f"the nesting is deeper than {MAX_DEPTH}")
        last = token.type
        yield token
    if opened:
        raise _error(text, opened[-1].start_pos, f"this {str(opened[-1])!r} is never closed")


def _complaint(token: Token) -> str:
    if token.type == "$END":
        return "the formula ends too early"
    if token.type in ("NAME", "NUMBER", "FUNCTION", "_OPEN"):
        return "a product after '/' has two readings; write a/(b c) or (a/b) c"
    return f"{str(token)!r} needs a number, a name or a bracket before it"


def _error(text: str, position: int | None, message: str) -> FormulaError:
    position = position or 0
    before, after = text[max(0, position - 20) : position], text[position : position + 20]
    place = " ".join(f"{before}>>>{after}".split())
    return FormulaError(f"{message} (at character {position + 1}: {place})", position)


@v_args(inline=True)
class _Builder(Transformer[Token, Formula]):
    def sum(self, first: Formula, *rest: Any) -> Formula:
        return tree.add([first, *map(self.sign, rest[::2], rest[1::2])])

    def term(self, *factors: Formula) -> Formula:
        return tree.multiply(factors)

    group = term

    def divisor(self, formula: Formula) -> Formula:
        return formula**-1

    def sign(self, sign: Token, formula: Formula) -> Formula:
        return formula if sign == "+" else -formula

    def raised(self, base: Formula, _: Token, exponent: Formula) -> Formula:
        if exponent.operation == "number" and abs(exponent.label) > MAX_EXPONENT:
            raise FormulaError(f"an exponent may be at most {MAX_EXPONENT:,}")
        return tree.exp(exponent) if base == _EULER else base**exponent

    def superscript(self, base: Formula, token: Token) -> Formula:
        digits = unicodedata.normalize("NFKC", token.lstrip("⁻"))
        exponent = tree.lift(int(fmpz(digits)))
        return self.raised(base, token, -exponent if token[0] == "⁻" else exponent)

    def number(self, token: Token) -> Formula:
        mantissa, _, exponent = token.lower().partition("e")
        whole, _, decimals = mantissa.partition(".")
        scale = int(fmpz(exponent.lstrip("+") or "0")) - len(decimals)
        return int(fmpz(whole + decimals)) * self.raised(tree.lift(10), token, tree.lift(scale))

    def name(self, token: Token) -> Formula:
        return tree.symbol(str(token))

    def call(self, token: Token, argument: Formula) -> Formula:
        if token in _BUILT_IN:
            return _BUILT_IN[token](argument)
        return tree.call(token.rstrip("'"), argument, token.count("'"))


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())
