import pytest
import sympy

import qderive as qd
from qderive.models.formula.bridge import to_sympy
from qderive.models.formula.grammar import parse

z, p, rho, p_0 = sympy.symbols("z p rho p_0")
A = sympy.Function("A")


def read(text):
    return to_sympy(parse(text, ["A"]))


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["z^2", "z**2", "z²", "z^{2}", "U(z) = z^2."], z**2),
        (["2z", "2 z", "2*z", "z + z"], 2 * z),
        (["p z", "p·z", "p×z", "p(z)"], p * z),
        (["(1-p)(z-1)", "[1 − p]{z – 1}"], (1 - p) * (z - 1)),
        (["ρ", "rho"], rho),
        (["p_0", "p_{0}", "p₀"], p_0),
        (["rho(1-z)^2"], rho * (1 - z) ** 2),
        (["A(z)^2", "A(z) A(z)"], A(z) ** 2),
        (["A'(1)", "A′(1)", "A’(1)"], sympy.Symbol("A'(1)")),
        (["A''(1)", "A″(1)"], sympy.Symbol("A''(1)")),
        (["e^z", "exp(z)", "e**(z)"], sympy.exp(z)),
        (["-z^2", "-(z)^2"], -(z**2)),
        (["z^-1", "z⁻¹", "1/z"], 1 / z),
        (["2^3^2", "512", "5.12e2"], 512),
        (["1/2*z", "z/2", ".5z", "z/4/0.5"], z / 2),
    ],
)
def test_spellings(texts, expected):
    assert [read(text) for text in texts] == [expected] * len(texts)


@pytest.mark.parametrize(
    "name", ["lambda", "gamma", "beta", "N", "S", "Q", "C", "E", "I", "pi_0", "p0", "e", "pi"]
)
def test_reserved_words_are_plain_symbols(name):
    assert read(name) == sympy.Symbol(name)


@pytest.mark.parametrize(
    ("text", "position", "advice"),
    [
        ("1/2z", 3, "two readings"),
        ("z + 1)", 5, "closes nothing"),
        ("(z + 1", 0, "never closed"),
        ("0,5", 1, "with a point"),
        ("1 000", 2, "operator is missing"),
        ("z +", 3, "ends too early"),
        ("", 0, "ends too early"),
        ("B'(1)", 0, "not a known function"),
        ("A z", 0, "is a function"),
        ('__import__("os")', 0, "cannot stand here"),
        ("z.real", 1, "cannot stand here"),
        ("9^9^9^9", 6, "exponent may be at most"),
        ("1/(1 - 1)", 8, "divides by zero"),
        ("(" * 10_000 + "z" + ")" * 10_000, 50, "nesting"),
        ("z^" * 1000 + "z", 101, "nesting"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_point_at_the_place(text, position, advice):
    with pytest.raises(qd.FormulaError, match=advice) as caught:
        read(text)
    assert caught.value.position == position
