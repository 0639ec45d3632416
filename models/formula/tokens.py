"""From plain text or LaTeX to the tokens of the grammar, each with its place in the text."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from lark import Token

from qderive.models.errors import FormulaError
from qderive.models.formula.names import MAX_NAME, Name, as_written, names_at, unmarked

MAX_DEPTH = 50
BUILT_IN = ("exp", "log", "ln", "sqrt", "factorial", "inverse_factorial")

_END = "(?![A-Za-z])"
_ENVIRONMENTS = "equation|align|aligned|eqnarray|gather|gathered|multline|split|displaymath|math"
_LABEL = r"(?:[A-Z]\.?)?[0-9]+(?:(?:\.[0-9]+)+[a-z]?)?"
KINDS = {
    "TAG": rf"\\(?:q?quad|eqno|hfill)\s*\(\s*(?:{_LABEL}|\\(?:text|mathrm)\{{{_LABEL}\}})\s*\)",
    "SPACE": rf"""[\s$&~\u200b\ufeff\u2061\u2062]+|\{{\}}|\\\\(?:\[[0-9.]+(?:pt|mm|cm|ex|em)\])?
        |\\(?:left|right)\s*\.|\\[][(),;:!>\s]|\\(?:begin|end)\{{(?:{_ENVIRONMENTS})\*?\}}
        |\\(?:label|tag|hspace|[hv]?phantom)\*?\{{(?:[^{{}}]|\{{[^{{}}]{{0,99}}\}}){{0,99}}\}}
        |\\(?:left|right|[bB]igg?[lr]?|q?quad|(?:display|text)style|nonumber|notag){_END}""",
    "NUMBER": r"(?:[0-9]+\.[0-9]+|[0-9]+|\.[0-9]+)(?:[eE][-+]?[0-9]+)?",
    "POWER": r"\^|\*\*",
    "SUPERSCRIPT": "⁻?[⁰¹²³⁴-⁹]+",
    "SIGN": "[-+−–]",
    "_TIMES": rf"[*·⋅×∗]|\\(?:cdot|times){_END}",
    "_DIVIDE": rf"[/÷∕]|\\div{_END}",
    "_OPEN": rf"[(\[{{]|\\\{{|\\lbrac[ek]{_END}",
    "_CLOSE": rf"[)\]}}]|\\\}}|\\rbrac[ek]{_END}",
    "_FRACTION": rf"\\(?:[dtc]|nice)?frac{_END}",
    "_BINOMIAL": rf"\\[dt]?binom{_END}",
    "_OVER": rf"\\over{_END}",
    "_ROOT": r"\\sqrt(?=\s*\[)",
    "_SQUARE_ROOT": rf"\\sqrt{_END}|√",
    "_FACTORIAL": "!(?![!=])",
    "FUNCTION": rf"\\(?:exp|log|ln){_END}",
    "EQUALS": rf":?=|[≜≡]|\\(?:triangleq|equiv|coloneqq){_END}",
    "_COMMA": ",",
    "STOP": "[.;]",
}
_TOKEN = re.compile("|".join(f"(?P<{kind}>{form})" for kind, form in KINDS.items()), re.VERBOSE)
_OTHER = re.compile(r"\\[A-Za-z]{1,30}|.", re.DOTALL)
_TEX_SPACE = re.compile(r"\s*(~|&(?!=))")
_COMMENT = re.compile(r"(?<![\\0-9])%[^\n]*")
_BARE_TAG = re.compile(r"(?:[.,]\s|\s\s|\t)\(((?:[A-Z]|[1-9][0-9]?)(?:\.[0-9]+)+[a-z]?)\)\Z")
_CLOSERS = {"(": ")", "[": "]", "{": "}", r"\{": r"\}"}
_BRACKETS = {r"\lbrace": r"\{", r"\rbrace": r"\}", r"\lbrack": "[", r"\rbrack": "]"}
_PLAIN = "use numbers, names, + - * / ^ and brackets"
_SERIES = "write the terms out, or give check a Python function"
_ADVICE = {
    ",": "write decimals with a point, as in 0.5, and leave out conditions after the formula",
    "'": "a prime belongs right after the name of a function, as in A'(1)",
    "=": "give one formula, with at most a name such as U(z) on its left",
    **dict.fromkeys([r"\sum", r"\prod", r"\int", r"\dots", r"\cdots", r"\ldots"], _SERIES),
    **dict.fromkeys("\a\b\f", 'LaTeX needs a raw string in Python, as in r"\\frac{1}{2}"'),
}
# What "\frac", "\rho" or "\theta" turn into in a Python string that is not raw.
_ESCAPED = re.compile(r"[\a\b\f\v]|\r(?:ho|ight)|\t(?:heta|imes|ilde|frac|au\b|ext\b)")


@dataclass(frozen=True)
class Vocabulary:
    """The declared names. ``multivariate`` are the functions that take several arguments."""

    functions: Collection[str] = ()
    symbols: Collection[str] = ()
    multivariate: Collection[str] = ()

    def knows(self, name: Name) -> bool:
        return name.stem in self.functions or name.stem in BUILT_IN or name.symbol in self.symbols


def error_at(text: str, position: int | None, message: str) -> FormulaError:
    position = position or 0
    before, after = text[max(0, position - 20) : position], text[position : position + 20]
    place = " ".join(f"{before}>>>{after}".split())
    return FormulaError(f"{message} (at character {position + 1}: {place})", position)


def tokens(text: str, vocabulary: Vocabulary) -> Iterator[Token]:
    """The tokens of the formula itself, without its left side, punctuation and number."""
    if escaped := _ESCAPED.search(text):
        raise error_at(text, escaped.start(), _ADVICE["\f"])
    found = list(_scanned(text, vocabulary))
    while found and found[-1].type in ("TAG", "STOP", "_COMMA"):
        found.pop()
    return _checked(text, found[_left_side(found) :], vocabulary)


def _scanned(text: str, vocabulary: Vocabulary) -> Iterator[Token]:
    is_latex = "\\" in text or "$" in text
    if is_latex:
        text = _COMMENT.sub(lambda comment: " " * len(comment[0]), text)
    position, end, single_digits, in_exponent = 0, _end(text), 0, False
    while position < end:
        if names := _names(text, position, vocabulary, is_latex, in_exponent):
            yield from (_name_token(name, vocabulary) for name in names)
            position, single_digits, in_exponent = names[-1].end, 0, False
            continue
        match = _TOKEN.match(text, position) or _OTHER.match(text, position)
        assert match is not None
        kind, written = match.lastgroup or "OTHER", match[0]
        if kind == "NUMBER" and single_digits and written[0] != ".":
            written = written[0]  # as in \frac12
        if kind == "SPACE" and not is_latex and (mark := _TEX_SPACE.match(text, position)):
            raise error_at(text, mark.end() - 1, f"'{mark[1]}' cannot stand here; {_PLAIN}")
        if kind != "SPACE":
            yield Token(kind, _BRACKETS.get(written, written), position)
            single_digits = 2 if kind == "_FRACTION" else single_digits // 2 * (kind == "NUMBER")
            in_exponent = kind == "POWER" or (in_exponent and kind == "SIGN")
        position += len(written)


def _end(text: str) -> int:
    """Where the formula ends, if an equation number follows it without a command."""
    tag = _BARE_TAG.search(text.rstrip())
    if tag is None or not text[: tag.start() + 1].rstrip().endswith(tuple(".,)]}")):
        return len(text)
    if text[: tag.start() + 1].rstrip()[-1] in ".,":
        return tag.start()
    raise error_at(text, tag.start(1) - 1, "leave an equation number out; put * before a factor")


def _names(
    text: str, position: int, vocabulary: Vocabulary, is_latex: bool, in_exponent: bool
) -> list[Name]:
    """A declared name stands. Otherwise ``pz`` is a product in LaTeX, or if both are declared."""
    whole = names_at(text, position, by_letter=False)
    if not whole or vocabulary.knows(whole[0]):
        return whole
    letters = names_at(text, position, by_letter=True)
    is_product = all(vocabulary.knows(each) or _is_exponential(text, each) for each in letters)
    if is_latex or (is_product and not in_exponent):
        return letters
    if whole[0].end - position >= MAX_NAME:
        raise error_at(text, position, f"a name must be shorter than {MAX_NAME} characters")
    return whole


def _is_exponential(text: str, name: Name) -> bool:
    return name.symbol == "e" and text.startswith("^", name.end)


def _name_token(name: Name, vocabulary: Vocabulary) -> Token:
    if name.symbol not in vocabulary.symbols or name.order is None:
        if name.stem in vocabulary.functions:
            return Token(
                "FUNCTION", name.stem + "'" * (name.primes + (name.order or 0)), name.start
            )
        if name.symbol in BUILT_IN and not name.primes:
            return Token("FUNCTION", name.stem, name.start)
    return Token("PRIMED" if name.primes else "NAME", name.symbol, name.start)


def _left_side(found: list[Token]) -> int:
    """How many tokens make up a left side such as ``U(z) =`` or ``P(N = n) =``."""
    depth, shape = 0, ""
    for count, token in enumerate(found):
        depth -= token.type == "_CLOSE"
        if depth == 0 and token.type == "EQUALS":
            return count + 1 if re.fullmatch(r"n+(\(\))?", shape) else 0
        if depth == 0:
            is_name = token.type in ("NAME", "PRIMED") or token == r"\Pr"
            is_name |= token.type == "FUNCTION" and token.lstrip("\\") not in BUILT_IN
            # Only letters that touch are one name, as in Var; "z U(z) =" is an equation.
            if shape == "n" * len(shape) != "" and is_name:
                last = found[count - 1]
                is_name = (last.start_pos or 0) + len(last) == token.start_pos and token.islower()
            shape += "n" if is_name else {"_OPEN": "(", "_CLOSE": ")"}.get(token.type, "?")
        depth += token.type == "_OPEN"
    return 0


def _checked(text: str, found: list[Token], vocabulary: Vocabulary) -> Iterator[Token]:
    """Pass the tokens on, refusing strays, unmatched brackets and deep nesting."""
    opened: list[tuple[Token, bool]] = []  # each bracket, and whether it may hold commas
    towers = [0]  # powers stack up without brackets: a^b^c^...
    last = Token("", "")
    for token, following in zip(found, [*found[1:], last], strict=False):
        if complaint := _stray(token, following, bool(opened) and opened[-1][1], vocabulary):
            raise error_at(text, token.start_pos, complaint)
        if following == "(" and (twin := _declared_twin(token, vocabulary)):
            advice = (
                f"{as_written(token)} is not declared, but {as_written(twin)} is; "
                "put * before a factor, or declare it"
            )
            raise error_at(text, token.start_pos, advice)
        if token.type == "_OPEN":
            opened.append((token, last.type == "FUNCTION" and last in vocabulary.multivariate))
            towers.append(towers[-1])
        elif token.type == "_CLOSE":
            if not opened or _CLOSERS[opened.pop()[0]] != token:
                raise error_at(text, token.start_pos, f"this '{token}' closes nothing; remove it")
            towers.pop()
        elif token.type == "POWER":
            towers[-1] += 1
        elif last.type in ("NAME", "NUMBER", "_CLOSE", "SUPERSCRIPT", "_FACTORIAL"):
            towers[-1] = towers[-2] if opened else 0
        if len(opened) + towers[-1] > MAX_DEPTH:
            raise error_at(text, token.start_pos, f"the nesting is deeper than {MAX_DEPTH}")
        last = token
        yield token
    if opened:
        raise error_at(text, opened[-1][0].start_pos, f"this '{opened[-1][0]}' is never closed")


def _declared_twin(token: Token, vocabulary: Vocabulary) -> str | None:
    """With only B declared, B^*(s) is hardly meant as a product; nor the other way round."""
    if token.type != "NAME" or token in vocabulary.symbols:
        return None
    return next((x for x in sorted(vocabulary.functions) if unmarked(x) == unmarked(token)), None)


def _stray(token: Token, following: Token, takes_commas: bool, known: Vocabulary) -> str | None:
    match token.type:
        case "PRIMED":
            names = ", ".join(sorted(known.functions)) or "none"
            return f"{token} is not a known function, so it has no prime; the known ones: {names}"
        case "FUNCTION" if following.type not in ("_OPEN", "POWER"):
            name = token.rstrip("'")
            starred = f", or {name}^*(...) for an LST" if following == "*" else ""
            return f"{name} is a function; write {token}(...){starred}"
        case "_COMMA" if takes_commas:
            return None
        case "OTHER" | "_COMMA" | "EQUALS" | "STOP" | "TAG":
            advice = _ADVICE.get(token, _PLAIN)
            shown = f"'{token}'" if token.isprintable() else repr(str(token))
            return f"{shown} cannot stand here; {advice}"
    return None
