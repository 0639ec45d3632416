"""Exact values on which series arithmetic, sympy or flint can go wrong, and the limits on size."""

import pickle

import pytest
import sympy
from cases import close, same_digits

import qderive as qd
from qderive.models.formula import tree
from qderive.models.formula.bridge import to_sympy

z, n = sympy.symbols("z n")
HALF = sympy.Rational(1, 2)


def test_constants_that_differ_by_minus_one_and_minus_two_stay_apart():
    # Python gives -1 and -2 one hash.
    queue = qd.SlottedQueue(qd.Poisson(1), servers=4)
    found = [sympy.N(each + 1) for each in qd.derive(queue).work.pgf([-1, -2])]
    close(found, qd.solve(queue).work.pgf([-1, -2]) + 1)


def test_double_poles_without_a_closed_form():
    law = qd.FromLST("(7/(7 + 14s + 7s^2 + s^3))^2")
    same_digits(qd.derive(law).sf(3), qd.solve(law, digits=20).sf(3), 20)


def test_only_a_pgf_is_one_at_one():
    at_one = tree.call("B", tree.symbol("s")).substitute({"s": 1})
    assert (to_sympy(at_one), to_sympy(at_one, times=["B"])) == (1, sympy.Function("B")(1))
    streams = qd.superpose(*map(qd.PoissonProcess, [1, "a", "b"]))
    joint = qd.derive(qd.FIFOQueue(streams, qd.General("B"))).joint()
    assert joint.pgf(0, z, 1).subs(z, 1).has(sympy.Function("B")(1))


def test_a_joint_pgf_at_a_symbol_and_a_number_is_the_limit():
    gate = qd.GatedQueue(qd.Bernoulli("1/4"), 2, qd.Geometric("5/4", start=1))
    derived, solved = qd.derive(gate).joint("work"), qd.solve(gate).joint("work")
    shut_work = sympy.Rational(1, 5) * sympy.Rational(3, 4)
    for first, second in [(1, z), (z, 1), (0, z), (z, shut_work)]:
        points = (float(sympy.S(each).subs(z, HALF)) for each in (first, second))
        close(derived.pgf(first, second).subs(z, HALF), solved.pgf(*points))


def test_psi_evaluates_once_its_symbols_have_values():
    def gate(p, g):
        return qd.GatedQueue(qd.Bernoulli(p), 2, qd.Geometric(g, start=1))

    law, solved = qd.derive(gate("p", "g")).work, qd.solve(gate("1/4", "3/2"), digits=30).work
    values = {"p": HALF / 2, "g": 3 * HALF}
    variance = pickle.loads(pickle.dumps(law.var()))
    same_digits(variance.subs(values), solved.var(), 30)
    same_digits(law.pmf(2).subs(values), solved.pmf(2), 30)
    psi = next(each for each in sympy.preorder_traversal(law.mean()) if str(each) == "Psi'(1)")
    for bad in ({"p": HALF, "g": 2}, {"p": HALF / 2, "g": HALF}, {"p": -1, "g": 2}):
        with pytest.raises(qd.ModelError, match="Psi does not exist"):
            sympy.N(psi.subs(bad))


@pytest.mark.parametrize("form", [sympy.S, str], ids=["expression", "text"])
def test_a_derived_formula_with_psi_is_proved_against_its_model(form):
    gate = qd.GatedQueue(qd.Bernoulli("p"), 2, qd.Geometric("g", start=1))
    law = qd.derive(gate).work
    assert qd.check(form(law.mean()), gate, "work.mean").status == "proved"
    assert qd.check(form(z * law.pgf(z)), gate, "work").hint == "the formula has an extra factor z"


def test_theta_is_the_busy_period():
    queue = qd.RenewalQueue(qd.Geometric(4, start=1), 1, 1, (qd.Poisson("r"), 1))
    written = qd.derive(queue).busy_period.pgf(z).subs("r", HALF)
    for point in (HALF, -1, sympy.I):  # Borel's law
        expected = -sympy.LambertW(-HALF * point * sympy.exp(-HALF)) / (HALF * point)
        same_digits(written.subs(z, point), expected, 40)
    assert qd.check("Theta''(1)", queue, "busy_period.factorial_moment(2)")


def test_a_law_without_a_closed_pgf_names_solve():
    source = qd.MMPP([[-1, 1], [1, -1]], [1, 2])
    derived = qd.derive(qd.InfiniteServerQueue(source, qd.Exponential(1)))
    with pytest.raises(qd.UnsupportedError, match="use solve"):
        derived.queue_length.pgf(z)
    assert r"\frac{3}{2}" in derived.queue_length._repr_latex_()
    assert "E(N) = 3/2" in str(derived)


@pytest.mark.parametrize(
    "model",
    [
        qd.SlottedQueue(qd.Bernoulli("1/3"), qd.Geometric(2, start=1)),
        qd.SlottedQueue(qd.Geometric(1, start=0), servers=2),
        qd.FIFOQueue(qd.PoissonProcess(1), qd.Erlang(2, 3)),
        qd.NegativeBinomial(3, mean=2) + 4,
        qd.FromPGF("(1 + z^3)/(4 - z - z^2)"),
        qd.FromPGF("(2 + z)/(4 - z^2)"),
        qd.Binomial(3, "1/3"),
    ],
    ids=[
        "Geo/Geo/1",
        "two servers",
        "M/E2/1",
        "triple pole",
        "two poles",
        "lattice",
        "finite",
    ],
)
def test_probabilities_at_a_symbolic_count(model):
    derived, solved = (getattr(x, "queue_length", x) for x in (qd.derive(model), qd.solve(model)))
    for kind in ("pmf", "cdf", "sf"):
        formula = getattr(derived, kind)("n")
        close([formula.subs(n, k) for k in range(9)], getattr(solved, kind)(range(9)))


@pytest.mark.parametrize("law", [qd.Poisson(1), qd.FromPGF("1/(3 - z - z^3)")], ids=str)
def test_a_symbolic_count_without_a_closed_form(law):
    with pytest.raises(qd.UnsupportedError, match="give the counts as numbers"):
        qd.derive(law).pmf(n)


def test_exact_probabilities_are_in_sympys_own_form():
    growth = sympy.exp(sympy.Rational(9, 10))
    expected = (growth**3 - 14 * growth**2 / 5 + 261 * growth / 200) / 10
    assert qd.derive(qd.SlottedQueue(qd.Poisson(0.9))).work.pmf(3) == sympy.expand(expected)


def test_rates_over_twelve_orders_of_magnitude_near_load_one():
    # Both phases have one rate, so the Pollaczek-Khinchine formula holds.
    rate, stage, fast, service = map(sympy.Rational, ["1.2915375e-7", "1.55e-6", 999900, 1200000])
    slow = qd.MMPP([[-rate, rate], [rate, -rate]], [rate, rate])
    arrivals = qd.superpose(slow, qd.PoissonProcess(fast))
    queue = qd.FIFOQueue(arrivals, [qd.Erlang(2, stage), qd.Exponential(service)])
    load = 2 * rate / stage + fast / service
    expected = (3 * rate / stage**2 + fast / service**2) / (1 - load)
    same_digits(qd.derive(queue).work.mean(), expected, 40)


def test_a_load_that_an_exponential_brings_close_to_one():
    load = 1 - sympy.exp(-200)
    found = qd.derive(qd.SlottedQueue(qd.Poisson(load))).work.mean()
    same_digits(found, load * (2 - load) * sympy.exp(200) / 2, 30)


def test_a_kernel_of_high_degree_with_few_zeros_in_the_disk():
    queue = qd.SlottedQueue(qd.Binomial(100_000, "1e-5"), servers=2)
    close(qd.derive(queue).work.mean(), qd.solve(queue).work.mean())


def test_a_power_too_long_to_write_is_computed():
    found = qd.derive(qd.Binomial(10**6, "1e-30")).pmf(0)
    same_digits(found, (1 - sympy.Float("1e-30", 60)) ** 10**6, 45)


def test_a_zero_of_high_order_cancels():
    law = qd.FromPGF("((1 + z^600)/(2 - z) - 1/(2 - z))/z^600")
    assert qd.derive(law).pmf(1) == HALF**2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (qd.SlottedQueue(qd.Binomial(1000, "r"), servers=500), "499 zeros"),
        (qd.GatedQueue(qd.Poisson(0.1), 1, qd.Binomial(10**5, 0.5) + 1), "100,001 unknowns"),
        (qd.RenewalQueue(qd.Binomial(10**5, 0.5) + 1, 1, 1), "too large to multiply out"),
    ],
    ids=["named zeros", "gate", "period"],
)
def test_models_beyond_the_limits(model, message):
    with pytest.raises(qd.UnsupportedError, match=message):
        qd.derive(model).work.mean()


def test_formulas_beyond_the_limits():
    with pytest.raises(qd.FormulaError, match="too large"):
        qd.analyze(((1 + z) / 2) ** 10**12)
    with pytest.raises(qd.UnsupportedError, match="degree 100,000"):
        qd.analyze("1/(2 - z^100000)")
    with pytest.raises(qd.UnsupportedError, match="1,001 unknowns"):
        qd.check("p0", unknowns=[f"p{k}" for k in range(1001)])
    assert qd.check("((1 + z)/2)^100000").status == "agrees"


def test_moments_of_a_typed_law_with_symbols():
    rho = sympy.Symbol("rho")
    assert qd.FromPGF(r"1 - \rho(1 - z)").var() == sympy.factor(rho * (1 - rho))
    assert qd.FromLST("ρ/(ρ + s)").moment(2) == 2 / rho**2
    with pytest.raises(qd.UnsupportedError, match=r"use derive\(law\)"):  # 0/0 at z = 1
        qd.FromPGF("(1 - rho)(z - 1)/(z - exp(rho(z - 1)))").mean()
