"""The ways to write a formula, the things to check it against, and the hints."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
import sympy
from cases import close

import qderive as qd
from qderive.testing import assert_formula

A, B, C = map(qd.General, "ABC")
UNIT = qd.SlottedQueue(A)
WORK = "(1 - A'(1))(z - 1) A(z) / (z - A(z))"
MM1 = qd.FIFOQueue(qd.PoissonProcess("lambda"), qd.Exponential("mu"))
MG1 = qd.FIFOQueue(qd.PoissonProcess("lambda"), B)
z, s, n = sympy.symbols("z s n")


def statuses(right, wrong, *arguments, **options):
    return [qd.check(each, *arguments, **options).status for each in (right, wrong)]


@pytest.mark.parametrize("name", ["ρ", "rho", r"\rho"])
def test_each_spelling_is_the_models_symbol(name):
    for symbol in ("ρ", r"\rho", sympy.Symbol("rho", positive=True)):
        assert qd.check(f"e^{{{name}(z - 1)}}", qd.Poisson(symbol)).status == "proved"


def test_letters_that_touch_are_a_product_if_the_model_knows_them():
    law = qd.Geometric(p="1 - q", start=0)
    assert qd.check("(1-q)/(1-qz)", law).status == "proved"
    with pytest.raises(qd.FormulaError, match="does not know qx"):
        qd.check("(1-q)/(1-qx)", law)


def test_the_users_variable_is_in_the_witness_and_the_hint():
    verdict = qd.check(r"\frac{\mu}{\mu - \theta}", qd.Exponential("mu"), variable=r"\theta")
    assert list(verdict.witness.point) == ["theta"]
    assert verdict.hint == "change mu - theta to mu + theta"


def test_a_parameter_named_like_the_variable_stays_apart():
    law = qd.Poisson("n")
    assert statuses("e^-n n^k/k!", "e^-n n^n/n!", law, "pmf") == ["agrees", "refuted"]
    assert qd.check(sympy.exp(-2) * 2**n / sympy.factorial(n), qd.Poisson(2), "pmf")


def test_only_a_pgf_is_taken_to_be_one_at_one():
    where = {"K(x)": "2x", "M(x)": "K(x)"}
    assert statuses("M(1)", "M(1)/2", "2", where=where) == ["proved", "refuted"]
    queue = qd.FIFOQueue(qd.PoissonProcess(1), B)
    right, wrong = "(1 - E[B])(1 - B(1))/B(1)", "0"
    assert statuses(right, wrong, queue, "queue_length.pmf(1)") == ["proved", "refuted"]
    assert qd.check("B(1)", queue, "load").parsed == sympy.Function("B")(1)


def test_a_defined_transform_has_its_limit_at_one():
    where = {"U(z)": WORK}
    assert qd.check("U'(1)", UNIT, "work.mean", where=where).status == "proved"
    assert qd.check("U(1)", "1", where=where, functions=["A"]).status == "proved"


@pytest.mark.parametrize(
    ("formula", "where", "message"),
    [
        ("a", {"a": "b", "b": "a"}, "in a circle"),
        ("K(1)", {"K(z)": "1/(1 - z)"}, "pole"),
        ("L(1, z)", {"L(0, z)": "z"}, r"where defines L\(0, z\)"),
        ("z", {"A'(1)": "1"}, "cannot define"),
        ("a^99999", {"a": "(2z)^99999"}, "too large"),
    ],
)
def test_bad_definitions(formula, where, message):
    with pytest.raises(qd.FormulaError, match=message):
        qd.check(formula, UNIT, where=where)


def test_models_that_only_solve_serves():
    # The high class sees an M/M/1/1 queue.
    arrivals = qd.superpose(qd.PoissonProcess("1/4"), qd.PoissonProcess("1/5"))
    queue = qd.PriorityQueue(arrivals, qd.Exponential(2), high_capacity=1)
    found = statuses("(8 + z)/9", "(7 + z)/8", queue, "parts[0].queue_length", digits=15)
    assert found == ["agrees", "refuted"]
    queue = qd.RandomOrderQueue(qd.PoissonProcess("1/4"), qd.Exponential(1))
    verdict = qd.check("3/4 + 3/16/(3/4 + s)", queue, "waiting_time", digits=10)
    assert verdict.status == "refuted"  # the wait in the order of arrival
    close(
        verdict.witness.expected, qd.solve(queue).waiting_time.lst(verdict.witness.point["s"]), 1e-7
    )


def test_the_witness_of_an_lst_can_be_recomputed():
    verdict = qd.check("(1 - lambda E[B]) s/(s - lambda + lambda B(s))", MG1, "sojourn_time")
    assert verdict.hint == "the formula lacks the factor B(s)"
    given = verdict.witness.parameters
    queue = qd.FIFOQueue(qd.PoissonProcess(given["lambda"]), given["B"])
    truth = qd.solve(queue).sojourn_time.lst(verdict.witness.point["s"])
    close(verdict.witness.expected, truth, 1e-7)


def test_a_chain_is_checked_by_its_level():
    chain = qd.QBD(down=3, local=-4, up=1)
    assert qd.check("2/(3 - z)", chain)
    assert "level" in qd.check("1/(2 - z)", chain).reason


@pytest.mark.parametrize(
    ("formula", "model", "measure", "hint"),
    [
        (f"2 {WORK}", UNIT, "work", "lacks the constant factor 1/2"),
        (f"z^2 {WORK}", UNIT, "work", "has an extra factor z**2"),
        ("(1 - lambda/mu)/(mu - lambda)", MM1, "sojourn_time.mean", "change"),
        ("lambda/mu/(mu - lambda)", MM1, "sojourn_time.mean", "right for waiting_time.mean"),
        ("1/(1 + m - m z)", qd.Geometric("m", start=1), None, "geometric law from 0"),
        (
            "p/(1 + p)",
            qd.SlottedBuffer(qd.Bernoulli("p"), 1, "early"),
            "loss_probability",
            "other point in the slot, timing='late'",
        ),
        ("(1 + z)/2", qd.GatedQueue(qd.Poisson("1/3"), 1, 2), "waiting_time", "parts[0]"),
    ],
)
def test_hints(formula, model, measure, hint):
    assert hint in qd.check(formula, model, measure).hint


def test_unknowns_that_no_values_can_save():
    queue = qd.SlottedQueue(qd.Binomial(3, "1/2"), servers=2)
    options = {"where": {"A(z)": "(1 + z)^3/8"}, "unknowns": "a, b"}
    verdict = qd.check("(z + 1)(a + b z) A(z)/(z^2 - A(z))", queue, **options)
    assert verdict.status == "refuted"
    assert qd.check(verdict.repaired, queue, unknowns="a, b")


def test_unknowns_of_a_joint_pgf_and_of_an_lst():
    arrivals = qd.superpose(qd.PoissonProcess(1), qd.PoissonProcess(2))
    queue = qd.FIFOQueue(arrivals, qd.Exponential(4))
    right, wrong = "c/(4 - z_1 - 2z_2)", "c/(4 - 2z_1 - z_2)"
    found = statuses(right, wrong, queue, "joint(queue_length)", unknowns="c")
    assert found == ["proved", "refuted"]
    assert qd.check("(a + b s)/(1 - s^2)", queue, "sojourn_time", unknowns="a b")


@pytest.mark.parametrize("service", [2, pytest.param(C, marks=pytest.mark.slow)])
def test_two_results_with_named_zeros_and_unspecified_laws(service):
    derived = qd.derive(qd.GatedQueue(B, service, 2))
    work, count = derived.work.pgf(z), derived.queue_length.pgf(z)
    assert statuses(work, count, work) == ["proved", "refuted"]
    assert qd.check(work, derived.model, "work")
    assert qd.check(derived.work, derived.work).status == "proved"


def test_two_results_with_an_lst():
    waiting = qd.derive(MG1).waiting_time
    right = "(1 - lambda E[B]) s/(s - lambda + lambda B^*(s))"
    assert statuses(right, right + "^2", waiting) == ["proved", "refuted"]


def test_a_function_receives_symbols_and_laws():
    def work(z, A):
        return (1 - A(1, 1)) * (z - 1) * A(z) / (z - A(z))

    def product(z, r):
        return mpmath.fprod(mpmath.exp(r * (z - 1) / 2**k) for k in range(1, 400))

    assert statuses(work, lambda z, A: work(z, A) / A(z), UNIT, "work") == ["agrees", "refuted"]
    assert qd.check(product, qd.Poisson("r")).status == "agrees"


def test_a_slip_far_in_the_tail_is_refuted():
    assert qd.check(f"{WORK} + z^20000 (1 - z)", UNIT, "work", timeout=3).status == "refuted"


def test_work_that_never_ends_is_interrupted_in_any_thread():
    def endless(z):
        while True:
            z += 0

    with ThreadPoolExecutor(1) as pool:
        verdict = pool.submit(qd.check, endless, "z", timeout=0.1).result()
        assert verdict.status == "undecided"
        assert pool.submit(qd.check, "z", "z").result()


def test_a_witness_prints_however_large_it_is():
    assert "the formula gives" in str(qd.check("exp(exp(exp(exp(exp(exp(z))))))", UNIT))


def test_assert_formula():
    verdict = assert_formula(WORK, UNIT, "work")
    assert pickle.loads(pickle.dumps(verdict)) == verdict
    with pytest.raises(AssertionError, match=r"(?s)refuted.*witness.*lacks the factor A\(z\)"):
        qd.testing.assert_formula(f"{WORK}/A(z)", UNIT, "work")
    with pytest.raises(AssertionError, match="undecided"):
        assert_formula(WORK, UNIT, "work", timeout=1e-9)
    with pytest.raises(AssertionError, match="no proof"):
        assert_formula("exp(z - 1)", proved=True)


def test_analyze_reads_latex_with_definitions():
    law = qd.analyze(
        r"\Pi(x) = \frac{\pi_0 (x-1) A(x)}{x - A(x)}.",
        [r"\pi_0"],
        where={"A(x)": r"e^{\rho(x-1)}", r"\rho": 0.9},
        variable="x",
    )
    assert (law.unknowns, law.mean()) == ({"pi_0": sympy.Rational(1, 10)}, sympy.Rational(99, 20))


@pytest.mark.parametrize(
    ("formula", "measure", "message"),
    [
        ("(mu - lambda)/(mu - lambda + s)", None, "default measure 'queue_length'.*'waiting_time'"),
        ("(1 - lambda/mu)(lambda/mu)^n", None, "'queue_length.pmf'"),
        ("z", "queue_length.mean", "is one number"),
    ],
)
def test_a_formula_of_another_kind_is_pointed_to_its_measure(formula, measure, message):
    with pytest.raises(qd.FormulaError, match=message):
        qd.check(formula, MM1, measure)


@pytest.mark.parametrize("name", ["B^*", r"\tilde{B}"])
def test_the_hint_for_a_flipped_bracket_keeps_the_notation(name):
    wrong = f"(1 - lambda E[B]) s/(s + lambda - lambda {name}(s))"
    hint = f"change s + lambda - lambda*{name}(s) to s - lambda + lambda*{name}(s)"
    assert qd.check(wrong, MG1, "waiting_time").hint == hint


def test_a_pole_is_reported_in_words():
    assert str(qd.check("1/(2z - 1)").witness) == "at z = 1/2 the formula is infinite"
    with pytest.raises(qd.FormulaError, match=r"unit disk \(z = 1/2\)"):
        qd.analyze("1/(2z - 1)")
