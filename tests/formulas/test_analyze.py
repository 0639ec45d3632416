import brute_force
import numpy as np
import pytest
import sympy
from cases import close, same_digits

import qderive as qd


def bulk_formula(batch, servers):
    names = [f"p{k}" for k in range(servers)]
    low = " + ".join(f"{name} (z^{servers} - z^{k})" for k, name in enumerate(names))
    return f"({batch}) ({low}) / (z^{servers} - ({batch}))", names


@pytest.mark.parametrize(
    ("batch", "servers"),
    [
        ([0.3, 0.2, 0.1, 0.2, 0.1, 0.1], 3),
        ([0, 0, 0.7, 0, 0.2, 0.1], 4),
        ([0.6, 0, 0.25, 0, 0.15], 2),
    ],
    ids=["simple zeros", "double zero at 0", "zero on the circle"],
)
def test_unknowns_of_a_polynomial_kernel(batch, servers):
    pgf = " + ".join(f"{mass} z^{k}" for k, mass in enumerate(batch))
    law = qd.analyze(*bulk_formula(pgf, servers))
    expected = brute_force.many_servers(batch, servers, 300)["queue_length"]
    close(list(law.unknowns.values()), expected[:servers])
    close(law.pmf(range(20)), expected[:20])
    assert sum(law.zeros.values()) == servers


def test_a_transcendental_kernel_is_counted_by_the_argument_principle():
    law = qd.analyze(*bulk_formula("exp(18(z - 1))", 20))
    same_digits(law.mean(), "20.59714935024800374404408147880", 31)
    # The zeros of z^c = exp(m(z - 1)) are values of Lambert's function.
    load, turn = sympy.Rational(9, 10), sympy.exp(sympy.pi * sympy.I / 10)
    expected = -sympy.LambertW(-load * turn * sympy.exp(-load)) / load
    assert min(abs(sympy.N(zero, 50) - sympy.N(expected, 50)) for zero in law.zeros) < 1e-48


@pytest.mark.parametrize("nudge", ["0", "1e-12", "1e-40"])
def test_repeated_and_nearly_repeated_zeros_of_a_transcendental_kernel(nudge):
    gate = qd.Finite({2: f"3/4 - {nudge}", 3: f"1/4 + {nudge}"})
    model = qd.GatedQueue(qd.Poisson("3/5"), 1, gate)
    derived = qd.derive(model)
    assert sorted(derived.zeros.values()) == ([1, 2] if nudge == "0" else [1, 1, 1])
    same_digits(derived.waiting_time.var(), qd.solve(model, digits=60).waiting_time.var(), 60)


def test_zeros_that_crowd_around_0():
    model = qd.SlottedQueue(
        qd.Mixture([("1e-60", 0), ("1 - 1e-60", qd.Poisson(0.5) + 3)]), servers=4
    )
    same_digits(qd.derive(model).work.pmf(1), qd.solve(model, digits=30).work.pmf(1), 30)


def test_symbols_in_the_users_formula():
    m = sympy.Symbol("m")
    assert qd.analyze(*bulk_formula("exp(m(z - 1))", 1)).unknowns == {"p0": 1 - m}
    mean = qd.analyze(*bulk_formula("1/(1 + m - m z)", 2)).mean()
    solved = qd.solve(qd.SlottedQueue(qd.Geometric(1.25, start=0), servers=2), digits=30)
    same_digits(mean.subs(m, sympy.Rational(5, 4)), solved.work.mean(), 30)


def test_unspecified_functions():
    law = qd.analyze("p0 (z - 1) A(z) / (z - A(z))", "p0", functions=["A"])
    assert law.unknowns == {"p0": 1 - sympy.Symbol("A'(1)")}


def test_a_sympy_formula_with_its_own_symbols():
    z, c = sympy.symbols("z c", positive=True)
    law = qd.analyze(c / (3 - z), [c])
    assert law.unknowns == {"c": 2}
    assert list(law.pmf(np.arange(2))) == [sympy.Rational(2, 3), sympy.Rational(2, 9)]


def test_a_square_root():
    # The busy period of a simple random walk: Catalan numbers.
    law = qd.analyze("(1 - sqrt(1 - 3z^2/4)) / (z/2)")
    assert law.pmf(7) == 5 * sympy.Rational(3, 4) ** 4 / 4**3
    assert law.mean() == 2


@pytest.mark.parametrize(
    ("formula", "unknowns", "message"),
    [
        ("(a + b z)/(2 - z)", "a b", "not determined"),
        ("a (z - 1)/(z^2 - exp(z - 1))", "a", "no values of the unknowns"),
        ("a (z - 1)/(z - exp(2(z - 1)))", "a", "no values of the unknowns"),
        ("a^2 z", "a", "linear in its unknowns"),
        ("z", "a", "does not occur"),
        ("a exp(1/(1 - 2z))", "a", "essential singularity"),
        ("a/(1 - z/2) + z^30 (1 - z)/10", "a", "z.31 is negative"),
        ("(2 - r)(z - 1)/(z^2 - exp(r(z - 1)))", (), "pole in the unit disk"),
        ("(a + b z)(z - 1)/(z^3 - A(z))", "a b", "no values of the unknowns"),
        ("z/2", (), "value at z = 1 is not 1"),
        ("1/(2z - 1)", (), "pole in the unit disk"),
        ("1 - sqrt(1 - z)", (), "branch point"),
        ("(1 - p)/(1 - p x)", (), "written in z"),
    ],
)
def test_formulas_that_define_no_law(formula, unknowns, message):
    with pytest.raises(qd.FormulaError, match=message):
        qd.analyze(formula, unknowns, functions=["A"])
