"""Names as people write them, in plain text or LaTeX, and the one spelling of each."""

import re
import unicodedata
from dataclasses import dataclass

MAX_NAME = 64
LST_MARKS = ("star", "tilde", "hat")

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
LETTER_NAMES = frozenset(
    f"{_GREEK} {_GREEK.title()} ell varepsilon vartheta varpi varrho varsigma varphi".split()
)
_COMMAND = rf"\\(?:{'|'.join(sorted(LETTER_NAMES))})(?![A-Za-z])"
_UNICODE = "[Α-Ωα-ωϑϕϵϱµ]"
_WORD = rf"[A-Za-z][A-Za-z0-9]{{0,{MAX_NAME - 1}}}"
_FONT = r"\\(?:math(?:rm|it|sf|bb|bf|cal)|text(?:rm|it)?|operatorname|mbox|boldsymbol|bm)"
_OLD_FONT = r"\\(?:rm|it|sf|bf|cal)\b"
_ACCENTS = {"widehat": "hat", "widetilde": "tilde", "overline": "bar"}
_BASE = re.compile(
    rf"""(?P<word>{_WORD})|(?P<letter>{_COMMAND}|{_UNICODE}[0-9]*)
    |(?:{_FONT}\s*\{{|\{{{_OLD_FONT})\s*(?P<styled>{_WORD}|{_COMMAND})\s*\}}
    |{_FONT}\s+(?P<bare>[A-Za-z])
    |\\(?P<accent>hat|tilde|bar|widehat|widetilde|overline|check|breve)(?![A-Za-z])\s*
     (?P<under>[A-Za-z]|{_COMMAND}|\{{\s*(?:[A-Za-z]|{_COMMAND}|{_UNICODE})\s*\}})""",
    re.VERBOSE,
)
_INDEX = rf"(?:[A-Za-z0-9,| ]|{_COMMAND}|{_UNICODE}|{_OLD_FONT}|{_FONT}\{{[A-Za-z0-9 ]+\}})"
_PRIMES = r"(?:['′’″‴]|\\prime\b\s*)"
_STAR = r"(?:[*∗]|\\(?:ast|star)\b)"
_SUFFIX = rf"""(?P<index>[₀-₉]+|\s?_\s?(?:\{{{_INDEX}{{1,{MAX_NAME}}}\}}
        |{_FONT}\{{[A-Za-z0-9]+\}}|{_COMMAND}|{_UNICODE}|%s))
    |(?P<primes>['′’″‴]+|\^\s?\\prime\b|\^\s?\{{\s*{_PRIMES}+\}})
    |(?P<star>\^\s?(?:{_STAR}|\{{\s*{_STAR}\s*\}}))
    |\^\s?\{{\s*{_STAR}\s*(?:(?P<star_primes>{_PRIMES}+)|\((?P<star_order>[0-9]{{1,2}})\))\s*\}}
    |\^\{{\((?P<order>[0-9]{{1,2}})\)\}}"""
_SUFFIXES = {
    False: re.compile(_SUFFIX % f"[A-Za-z0-9]{{1,{MAX_NAME}}}", re.VERBOSE),
    True: re.compile(_SUFFIX % "[0-9]+|[A-Za-z]", re.VERBOSE),
}
_MOST_SUFFIXES = 8
_MOMENT = re.compile(
    r"""\s*(?:\\left|\\bigl?)?\[\s*(?P<law>[A-Z](?:_[A-Za-z0-9]|_\{[A-Za-z0-9]+\})?)
    (?:\^(?P<power>[1-9]|\{[1-9]\})|(?P<raised>[²³]))?\s*(?:\\right|\\bigr?)?\]""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Name:
    """A name in a text. ``order`` is the k of ``^{(k)}``, a derivative only on a function."""

    start: int
    end: int
    stem: str
    primes: int = 0
    order: int | None = None

    @property
    def symbol(self) -> str:
        return self.stem if self.order is None else f"{self.stem}^{{({self.order})}}"


def canonical_name(name: str) -> str:
    """One spelling for each symbol: Greek letters by name, subscripts after an underscore."""
    name, mark, order = name.partition("^{(")
    name = re.sub("[₀-₉]+", lambda digits: "_" + digits[0], name)
    name = re.sub(r"[{}\\]", "", unicodedata.normalize("NFKC", name))
    return re.sub(_UNICODE, lambda letter: _greek_name(letter[0]), name) + mark + order


def unmarked(name: str) -> str:
    """The name without the star, tilde or hat of an LST."""
    return re.sub(f"(?<=[^_])(?:{'|'.join(LST_MARKS)})(?=_|$)", "", name, count=1)


def as_written(name: str) -> str:
    """The name with its star, tilde or hat put back, for a reader: ``B^*`` for ``Bstar``."""
    stem, mark, index = name.partition("_")
    letter = unmarked(stem)
    if letter == stem or not (len(letter) == 1 or letter in LETTER_NAMES):
        return name
    accent = stem.removeprefix(letter)
    if accent == "star":
        return f"{letter}{mark}{index}^*"
    return rf"\{accent}{{{chr(92) * (len(letter) > 1)}{letter}}}{mark}{index}"


def _greek_name(letter: str) -> str:
    name = unicodedata.name(letter, letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.capitalize() if letter.isupper() else name.lower()


def names_at(text: str, start: int, *, by_letter: bool) -> list[Name]:
    """The name that starts here, if any. ``by_letter`` reads ``pz`` as TeX does, as two."""
    if (base := _BASE.match(text, start)) is None:
        return []
    if base["accent"]:
        stem = canonical_name(base["under"])
        stem = stem.strip() + _ACCENTS.get(base["accent"], base["accent"])
        return [_with_suffixes(text, start, base.end(), stem, by_letter)]
    if not (base["word"] and by_letter) or base["word"].rstrip("0123456789") in LETTER_NAMES:
        stem = canonical_name(base[str(base.lastgroup)])
        return [_with_suffixes(text, start, base.end(), stem, by_letter)]
    *first, last = re.finditer("[A-Za-z][0-9]*", base["word"])
    names = [Name(start + each.start(), start + each.end(), each[0]) for each in first]
    return [*names, _with_suffixes(text, start + last.start(), base.end(), last[0], by_letter)]


def _with_suffixes(text: str, start: int, end: int, stem: str, by_letter: bool) -> Name:
    if stem == "E" and (moment := _MOMENT.match(text, end)):
        power = canonical_name(moment["power"] or moment["raised"] or "1")
        return Name(start, moment.end(), moment_name(canonical_name(moment["law"]), int(power)))
    indices, primes, order = "", 0, None
    for _ in range(_MOST_SUFFIXES):
        suffix = _SUFFIXES[by_letter].match(text, end)
        if suffix is None or (suffix["order"] and (stem == "e" or order is not None)):
            break
        if suffix["index"]:
            indices += _index(suffix["index"])
        if suffix["star"] or suffix["star_primes"] or suffix["star_order"]:
            stem += "star"
        if marks := suffix["primes"] or suffix["star_primes"]:
            primes += len(re.findall(_PRIMES, unicodedata.normalize("NFKC", marks)))
        if digits := suffix["order"] or suffix["star_order"]:
            order = int(digits)
        end = suffix.end()
    return Name(start, end, stem + indices, primes, order)


def _index(written: str) -> str:
    bare = canonical_name(re.sub(f"{_FONT}|{_OLD_FONT}", "", written))
    return "_" + "_".join(re.findall("[A-Za-z0-9]+", "".join(bare.split())))


def moment_name(law: str, order: int) -> str:
    return f"E[{law}]" if order == 1 else f"E[{law}^{order}]"
