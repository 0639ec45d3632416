import random
import re
from fractions import Fraction

import pytest
import sympy

import qderive as qd
from qderive.models.formula import tree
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
        ([r"\rho", r"$\rho$", r"\[ \rho \]", r"\(\rho\)", r"$$\rho.$$", r"\rho % load"], rho),
        ([r"\rho(1-z)", r"\rho\left(1-z\right)", r"\rho\,\{1-z\}", "ρ[1-z]"], rho * (1 - z)),
        ([r"\rho\bigl\lbrack 1-z\bigr\rbrack", r"\rho \cdot (1-z)"], rho * (1 - z)),
        ([r"A^{\prime}(1)", r"A^\prime(1)", "A^{'}(1)", "A^{(1)}(1)"], sympy.Symbol("A'(1)")),
        ([r"A^{\prime\prime}\left(1\right)", "A^{(2)}(1)"], sympy.Symbol("A''(1)")),
        (["A^2(z)", r"A^{2}{\left(z \right)}", r"\{A(z)\}^2"], A(z) ** 2),
        ([r"\dfrac{z}{2}", r"\frac12z", r"\frac z{2}", r"{z \over 2}", r"\tfrac{1}{2} z"], z / 2),
        ([r"$pzA(z)$", r"p\,z\times A(z)", r"\mathrm{p} z \operatorname{A}(z)"], p * z * A(z)),
        (["$p_0z$", "$zp_{0}$", "p₀z"], p_0 * z),
        (["ρz", r"\rho z", r"z\rho"], rho * z),
        ([r"\exp(z)", r"\exp\{z\}", r"\mathrm{e}^{z}", r"{\rm e}^z"], sympy.exp(z)),
        ([r"\sqrt{z}", r"\sqrt z", "√z", r"\sqrt[2]{z}", "z^{1/2}"], sympy.sqrt(z)),
        ([r"\sqrt[p]{z}"], z ** (1 / p)),
        (["3!", r"\binom{4}{2}", "factorial(3)"], 6),
        ([r"z, \quad (2.55)", r"z. \qquad (\text{D.1})", r"z \tag{3}", "z. (2.55)", "z;"], z),
        ([r"\hat{L}(0, z) = z", "P(N = n) = z", r"\Pr\{N=n\} \triangleq z", "E[W^2] := z"], z),
        ([r"$Var(N) = z$", r"W^*(s) = z", r"Q_{A|idle}(z) = z", "A'(1) = z"], z),
        (
            [
                r"\begin{aligned} U &= \left[ 1 \right. \\[2mm] &\quad \left. - z \right] "
                r"\end{aligned}",
                "\\begin{equation}\n  1 - z \\label{eq:work}\n\\end{equation}",
            ],
            1 - z,
        ),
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
        ("B'(1)", 0, "not a known function.*known ones: A"),
        ("A z", 0, "is a function"),
        ('__import__("os")', 0, "cannot stand here"),
        ("z.real", 1, "cannot stand here"),
        ("9^9^9^9", 6, "exponent may be at most"),
        ("1/(1 - 1)", 8, "divides by zero"),
        ("(" * 10_000 + "z" + ")" * 10_000, 50, "nesting"),
        (r"\frac{1}{2", 8, "never closed"),
        (r"\frac{1}", 8, "ends too early"),
        (r"\{z}", 3, "closes nothing"),
        (r"1/2\rho", 3, "two readings"),
        (r"1\,000", 3, "operator is missing"),
        (r"\sum_k z^k", 0, "Python function"),
        (r"\input{file}", 0, "cannot stand here"),
        ("\frac{1}{2}", 0, "raw string"),
        ("1 - \rho", 4, "raw string"),
        ("z A(z) = 1", 7, "one formula"),
        ("$zA(z) = 1$", 7, "one formula"),
        ("U = z = 1", 6, "one formula"),
        ("(1 - z)    (2.55)", 11, "equation number"),
        ("A(0,5)", 3, "with a point"),
        ("A^{-1}(z)", 8, "two readings"),
        ("5!!", 1, "cannot stand here"),
        ("((2z)^99999)^99999", 13, "too large"),
        ("exp(9^99 log(2))", 15, "too large"),
        ("p & z", 2, "cannot stand here"),
        ("z" * 100, 0, "shorter than"),
        ("z+" * 50_001, 100_000, "longer than"),
        ("z^" * 1000 + "z", 101, "nesting"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_errors_point_at_the_place(text, position, advice):
    with pytest.raises(qd.FormulaError, match=advice) as caught:
        read(text)
    assert caught.value.position == position


@pytest.mark.parametrize(
    ("texts", "name"),
    [
        ([r"\hat{G}_{idle}", r"\hat G_\mathrm{idle}", r"\widehat{G}_{\text{idle}}"], "Ghat_idle"),
        ([r"\bar\lambda", r"\overline{\lambda}"], "lambdabar"),
        (["b^*", r"b^{\ast}"], "bstar"),
        (["b^{(2)}"], "b^{(2)}"),
        (["E[S^2]", r"\mathbb{E}\left[S^{2}\right]", "E[S²]"], "E[S^2]"),
        (["p_{1,2}", "p_1_2"], "p_1_2"),
    ],
)
def test_decorated_names_are_symbols_of_their_own(texts, name):
    for text in [*texts, name]:
        assert read(text) == sympy.Symbol(name)
        assert str(parse(text)) == name


def test_declared_names_decide_whether_letters_are_a_product():
    assert parse("pz").symbols == {"pz"}
    assert parse("pz", symbols=["p", "z"]).symbols == {"p", "z"}
    assert parse("pz", symbols=["p", "z", "pz"]).symbols == {"pz"}
    assert parse(r"\frac{lam}{mu}", symbols=["lam"]).symbols == {"lam", "mu"}
    assert parse("A'_b(1)", ["A_b"]) == parse("A_b'(1)", ["A_b"]) == tree.call("A_b", 1, 1)


def random_formula(source, depth):
    if depth == 0 or source.random() < 0.15:
        number = Fraction(source.randint(-9, 9) or 1, source.choice([1, 1, 2, 7]))
        return source.choice([tree.lift(number), *map(tree.symbol, ["z", "p", "rho", "p_0"])])
    left, right = random_formula(source, depth - 1), random_formula(source, depth - 1)
    shifted = right + tree.symbol("N")
    return source.choice(
        [
            *(left + right, left - right, left * right, left / shifted, tree.exp(shifted)),
            *(shifted ** source.choice([-2, 2, 3, Fraction(1, 2)]), tree.symbol("p") ** shifted),
            *(tree.call("A", shifted), tree.call("A", 1, source.randint(1, 3)), tree.log(shifted)),
        ]
    )


def value(expr):
    point = {each: sympy.Float(sum(map(ord, each.name)), 30) / 997 for each in expr.free_symbols}
    return complex(expr.replace(A, lambda x: (2 + x**2) / 3).xreplace(point).evalf(30))


@pytest.mark.parametrize("seed", range(3))
def test_text_and_latex_read_back(seed):
    source = random.Random(seed)
    for _ in range(40):
        formula = random_formula(source, 3)
        expected = pytest.approx(value(to_sympy(formula)), rel=1e-12, abs=1e-25)
        assert value(read(str(formula))) == expected, formula
        assert value(read(f"${sympy.latex(to_sympy(formula))}$")) == expected, formula


PIECES = [
    *"zpAeE019.,;!'^_*/+-=()[]{}$&%|\\ \n\0²⁻₀ρ′−√\ud800",
    *re.findall(r"\S+", r"\frac \sqrt \left \right \{ \} \rho \hat \mathrm \prime \binom \over"),
    *["A(", "exp(", "^{", "_{", "^{(2)}", "1e9", "99999", "(2.5)", r"\begin{aligned}", "\\\\"],
]


def reads_or_points(text):
    try:
        assert isinstance(parse(text, ["A"], ["z", "p"]), tree.Formula)
    except qd.FormulaError as error:
        assert 0 <= error.position <= len(text), text
        return False
    return True


def test_any_text_gives_a_formula_or_an_error_with_a_position():
    source, outcomes = random.Random(0), []
    valid = r"U(z) = \frac{(1-A'(1))(z-1)A(z)}{z - e^{-\rho(1-z)}} + \sqrt{p_{0}} z^2."
    for _ in range(4000):
        outcomes.append(reads_or_points("".join(source.choices(PIECES, k=source.randint(1, 9)))))
        start = source.randrange(len(valid))
        changed = valid[:start] + source.choice(PIECES) + valid[start + source.randint(0, 3) :]
        outcomes.append(reads_or_points(changed))
    assert 500 < sum(outcomes) < 7500


@pytest.mark.slow
@pytest.mark.parametrize(
    ("piece", "is_read"),
    [
        *((piece, True) for piece in ["z+", "-", "9", " ", r"\rho ", "z/"]),
        *((piece, False) for piece in ["9^99999+", "1/7^99999+", "1e99999*", "9999!+", "-(", "'"]),
        *((piece, False) for piece in [r"z^\frac12^", r"\frac", r"z^\frac{1}{2}^{}", r"\label{"]),
    ],
)
def test_long_repetitions_end(piece, is_read):
    assert reads_or_points(piece * (99_000 // len(piece)) + " z") == is_read


@pytest.mark.parametrize(
    "rule",
    [
        r"$X_{n+1} = \max(X_n - 2, 0) + 3\rho_{n+1}$",
        r"\[ X' = \max\left\{X - 2,\, 0\right\} + 3 \cdot \rho. \quad (2.55) \]",
        r"[X − 2]^{+} + 3×ρ.",
        r"X - 2 + 3 rho if X \geq 2 else 3·ρ",
    ],
)
def test_a_rule_as_people_type_it(rule):
    batch = qd.Bernoulli("1/2")
    expected = qd.solve(qd.SlottedQueue(qd.Finite({0: 0.5, 3: 0.5}), servers=2)).work.mean()
    found = qd.solve(qd.Recurrence(rule, rho=batch)).queue_length.mean()
    assert found == pytest.approx(expected, rel=1e-10, abs=0)


def test_an_error_in_a_typeset_rule_points_at_its_place():
    rule = r"\max\left(X - 2, 0\right) + 0,5"
    with pytest.raises(qd.FormulaError) as error:
        qd.Recurrence(rule)
    assert error.value.position == rule.rindex(",")
