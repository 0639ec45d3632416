import pytest
import sympy
from cases import close

import qderive as qd

GENERAL = qd.SlottedQueue(batch=qd.General("A"))
WORK = "(1 - A'(1))(z - 1) A(z) / (z - A(z))"
MD1 = qd.SlottedQueue(qd.Poisson("r"))
GATE = qd.GatedQueue(qd.Geometric("3/5", start=0), 1, 5)


@pytest.mark.parametrize(
    ("formula", "model", "measure"),
    [
        (WORK, GENERAL, "work"),
        ("A'(1) + A''(1)/(2(1 - A'(1)))", GENERAL, "work.mean"),
        ("(1 - r)(1 - z)/(1 - z e^(r(1 - z)))", MD1, None),
        ("(1 - r)(exp(r) - 1)", MD1, "queue_length.pmf(1)"),
        ("r", MD1, "load"),
        ("(1 - z^5)/(5(1 - z))", GATE, "parts[0].waiting_time"),
        ("exp(2(z - 1))", qd.Poisson(2), None),
        ("(1 - z^2)/(1 - z)", "1 + z", None),
    ],
)
def test_identities_are_proved(formula, model, measure):
    verdict = qd.check(formula, model, measure)
    assert verdict.status == "proved"
    assert verdict


def test_a_refutation_has_a_witness_that_can_be_recomputed():
    verdict = qd.check("(1 - A'(1))(z - 1) / (z - A(z))", GENERAL, "work")
    assert verdict.status == "refuted"
    assert not verdict
    assert verdict.hint == "the formula lacks the factor A(z)"
    law, point = verdict.witness.parameters["A"], verdict.witness.point["z"]
    truth = qd.solve(qd.SlottedQueue(law)).work.pgf(point)
    close(verdict.witness.expected, truth, 1e-8)
    close(verdict.witness.value, truth / qd.solve(law).pgf(point), 1e-8)


def test_a_match_without_an_identity_only_agrees():
    buffer = qd.SlottedBuffer(qd.Bernoulli("p"), 1, "late")
    assert qd.check("p/(1 + p)", buffer, "loss_probability").status == "agrees"
    assert qd.check("p", buffer, "loss_probability").status == "refuted"
    assert (
        qd.check("(1 - m) m^n", qd.SlottedQueue(qd.Geometric("m", start=0)), "work.pmf").status
        == "agrees"
    )


@pytest.mark.parametrize("slip", ["1e-20 z (1 - z)", "1e-30 z^60 (1 - z)", "1e-200 z"])
def test_small_slips_are_refuted(slip):
    assert qd.check(f"{WORK} + {slip}", GENERAL, "work").status == "refuted"


def test_a_rounded_number_is_not_the_number():
    assert qd.check("4.30669493610272", GATE, "waiting_time.mean").status == "refuted"


def test_undecided_when_the_time_is_spent():
    verdict = qd.check(WORK, GENERAL, "work", timeout=1e-9)
    assert verdict.status == "undecided"
    assert not verdict


@pytest.mark.parametrize(
    ("formula", "status", "reason"),
    [
        ("(1 + z)^3/8", "proved", "no negative term"),
        ("1/(2 - z)", "proved", "no negative term"),
        ("exp(z - 1)", "agrees", "only its first 200 coefficients"),
        ("(1 - p)/(1 - p z)", "agrees", "p = "),
        ("z/2", "refuted", "value at z = 1"),
        ("p/(1 - p z)", "refuted", "value at z = 1"),
        ("1/(2z - 1)", "refuted", "pole in the unit disk"),
        ("2/(1 + z)", "refuted", "pole in the unit disk"),
        ("exp(1 - z)", "refuted", "z^1 is negative"),
        ("2z - z^300", "refuted", "z^300 is negative"),
        ("1 - sqrt(1 - z)", "undecided", "branch point"),
    ],
)
def test_without_a_model(formula, status, reason):
    verdict = qd.check(formula)
    assert verdict.status == status
    assert reason in verdict.reason


def test_the_verdict_shows_the_formula_as_read():
    z, r = sympy.symbols("z r")
    assert qd.check("r(1 - z)", MD1).parsed == r * (1 - z)


def test_unknown_names_and_measures_list_the_known_ones():
    with pytest.raises(qd.FormulaError, match=r"does not know rho.*it knows r, z"):
        qd.check("1 - rho", MD1)
    with pytest.raises(qd.UnsupportedError, match="did you mean work"):
        qd.check("z", MD1, "wrok")
    with pytest.raises(qd.ModelError, match="cannot be read"):
        qd.check("z", MD1, "__class__")


@pytest.mark.parametrize(
    ("formula", "model", "measure"),
    [
        ("0", qd.SlottedQueue(qd.Binomial("n", "p"), servers=8), "waiting_time.mean"),
        ("0", qd.SlottedQueue(qd.General("A"), servers=3), "waiting_time.mean"),
        ("0", qd.Deterministic(137), "pmf"),
        ("1/101", qd.DiscreteUniform(0, 100), "pmf"),
        ("(1/3)^(n + 1)", qd.SlottedQueue(qd.Geometric("1/2", start=0)), "queue_length.pmf"),
        ("sqrt((z + 1/2)^2)", "z + 1/2", None),
    ],
)
def test_formulas_that_hold_only_in_part_are_refuted(formula, model, measure):
    assert qd.check(formula, model, measure).status == "refuted"


@pytest.mark.parametrize("name", ["B^*", r"\tilde{B}"])
def test_a_function_declared_as_an_lst_is_1_at_0(name):
    assert qd.check(f"{name}(0)", "1", functions=[name]).status == "proved"
    assert qd.check(f"{name}(1)", "1", functions=[name]).status == "refuted"
    with pytest.raises(qd.FormulaError, match="LST"):
        qd.check(f"{name}(z)", functions=[name])


@pytest.mark.parametrize(("used", "declared"), [("B^*", "B"), ("B", "B^*")])
def test_a_starred_twin_of_a_function_is_not_read_as_a_factor(used, declared):
    with pytest.raises(qd.FormulaError, match="not declared"):
        qd.check(f"{used}(s + a)", f"{used}(s) + {used}(a)", functions=[declared])


@pytest.mark.parametrize("slope", [r"B^{*\prime}(0)", "B^{*'}(0)", "B^{*(1)}(0)"])
def test_the_derivative_of_a_starred_lst(slope):
    model = qd.FIFOQueue(qd.PoissonProcess("lambda"), qd.General("B"))
    wait = rf"\frac{{(1 + \lambda {slope})s}}{{s - \lambda + \lambda B^*(s)}}"
    assert qd.check(wait, model, "waiting_time").status == "proved"


def test_an_infinite_product_is_not_drawn_like_an_unspecified_law():
    work = qd.derive(qd.GatedQueue(qd.Bernoulli("p"), 1, qd.Geometric("g", start=1))).work
    z, p, g = sympy.symbols("z p g")
    # The functional equation holds for this Psi and for no other PGF.
    shut, arrivals = 1 - 1 / g, 1 - p + p * z
    factor = (1 - shut) * (z - 1) * arrivals / ((z - arrivals) * (1 - shut * arrivals))
    assert qd.check(factor * work.pgf(shut * arrivals), work).status == "agrees"
    assert qd.check(work.pgf(shut * arrivals), work).status == "refuted"
