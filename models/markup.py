"""Escaping text for the formats that qderive writes."""

_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_MATH = {character: "\\" + character for character in " #$%&_{}"} | {
    "\\": r"\backslash{}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "<": "{<}",
    ">": "{>}",
}


def escape_latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def escape_math(text: str) -> str:
    """Text for use inside a formula. MathJax knows none of LaTeX's text-mode escapes."""
    return "".join(_MATH.get(character, character) for character in " ".join(text.split()))


def escape_markdown(text: str) -> str:
    return "".join(f"&#{ord(each)};" if each in "<>&*_$\\[]`|" else each for each in text)
