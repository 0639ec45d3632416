"""derive in continuous time, against textbook formulas, reference values and the matrix road."""

import pickle
import random
from fractions import Fraction

import numpy as np
import pytest
import scipy.stats
import sympy
from cases import bmap_ph1, cases, close, matches, same_digits

import qderive as qd
from benchmarks.paper_models import paper_queue
from qderive.models.sampling import draw_instance, general_times

s, t, z, a, b, lam, mu = sympy.symbols("s t z a b lambda mu")
A, B, F, X = map(sympy.Function, "ABFX")
MEAN, SECOND = -sympy.Symbol("B'(0)"), sympy.Symbol("B''(0)")


def same(found, expected):
    assert sympy.expand(sympy.numer(sympy.together(found - expected))) == 0


def floats(values):
    return np.vectorize(lambda each: float(sympy.N(each)))(values)


def test_pollaczek_khinchine():
    result = qd.derive(qd.FIFOQueue(qd.PoissonProcess("lambda"), qd.General("B")))
    idle, during = 1 - lam * MEAN, B(lam * (1 - z))
    wait = idle * s / (s - lam + lam * B(s))
    same(result.load, lam * MEAN)
    same(result.work.lst(s), wait)
    same(result.waiting_time.lst(s), wait)
    same(result.sojourn_time.lst(s), wait * B(s))
    same(result.waiting_time.mean(), lam * SECOND / (2 * idle))
    same(result.queue_length.pgf(z), idle * (z - 1) * during / (z - during))
    assert "(s + D(s))*V(s) = p_0*s" in str(result)


def test_an_lst_is_not_one_at_one():
    result = qd.derive(qd.FIFOQueue(qd.PoissonProcess(1), qd.General("B")))
    same(result.queue_length.pmf(1), (1 - MEAN) * (1 - B(1)) / B(1))
    same(result.work.lst(1), (1 - MEAN) / B(1))
    assert result.work.lst(0) == 1


def test_general_batches():
    result = qd.derive(qd.FIFOQueue(qd.PoissonProcess("lambda", qd.General("X")), qd.General("B")))
    size, pairs = sympy.Symbol("X'(1)"), sympy.Symbol("X''(1)")
    idle = 1 - lam * size * MEAN
    mates = (1 - X(B(s))) / (size * (1 - B(s)))
    same(result.waiting_time.lst(s), idle * s / (s - lam + lam * X(B(s))) * mates)
    same(result.waiting_time.mean(), (lam * size * SECOND + MEAN * pairs / size) / (2 * idle))
    same(result.queue_length.mean(), lam * size * result.sojourn_time.mean())


def test_exceptional_first_service():
    """Welch's formulas."""
    model = qd.FIFOQueue(qd.PoissonProcess("lambda"), qd.General("B"), qd.General("F"))
    idle, at = (1 - lam * MEAN) / (1 - lam * MEAN - lam * sympy.Symbol("F'(0)")), lam * (1 - z)
    same(qd.derive(model).queue_length.pgf(z), idle * (z * F(at) - B(at)) / (z - B(at)))


def test_joint_pgf_of_two_classes():
    arrivals = qd.superpose(qd.PoissonProcess("a"), qd.PoissonProcess("b"))
    result = qd.derive(qd.FIFOQueue(arrivals, [qd.General("A"), qd.General("B")]))
    x, y = sympy.symbols("x y")
    at, idle = a * (1 - x) + b * (1 - y), 1 + a * sympy.Symbol("A'(0)") - b * MEAN
    leaving = a * (1 - x) * A(at) + b * (1 - y) * B(at)
    same(result.joint().pgf(x, y), idle * leaving / (a * (A(at) - x) + b * (B(at) - y)))
    same(result.joint().mean()[1], b * (result.work.mean() + MEAN))
    same(result.joint().mean()[1], result.parts[1].queue_length.mean())


def test_the_times_of_mm1():
    result = qd.derive(qd.FIFOQueue(qd.PoissonProcess("lambda"), qd.Exponential("mu")))
    same(result.waiting_time.sf(t), lam / mu * sympy.exp((lam - mu) * t))
    same(result.sojourn_time.pdf(t), (mu - lam) * sympy.exp((lam - mu) * t))
    same(result.waiting_time.cdf(0), 1 - lam / mu)
    same(result.waiting_time.tail().rate, mu - lam)
    same(result.waiting_time.tail().constant, lam / mu)


def test_laws_on_times():
    erlang = qd.derive(qd.Erlang(2, "mu"))
    same(erlang.sf(t), (1 + mu * t) * sympy.exp(-mu * t))
    same(erlang.pdf(t), mu**2 * t * sympy.exp(-mu * t))
    same(qd.derive(qd.Gamma("a", "b")).var(), a / b**2)
    same(qd.derive(qd.Uniform(0, "b")).moment(3), b**3 / 4)
    same(qd.derive(qd.General("B") + qd.Exponential(1)).mean(), MEAN + 1)
    law = qd.derive(qd.Erlang(3, 1))
    same_digits(law.cdf("1e-60"), sympy.Rational(1, 6 * 10**180), 50)
    close(floats(law.ppf([0, 0.01, 0.5])), scipy.stats.gamma(3).ppf([0, 0.01, 0.5]))
    with pytest.raises(qd.ModelError, match="diverges"):
        law.lst(-2)


@cases("continuous", "bmap_ph1", lambda name: name.startswith("psa"))
def test_the_tables_of_van_den_hout_and_blanc(case):
    _, table, name = case["id"].split("_")
    result = qd.derive(paper_queue(int(table[-1]), name))
    same_digits(result.queue_length.mean(), case["digits40"]["mean"], 38)
    same_digits(result.queue_length.var(), case["digits40"]["variance"], 38)
    matches(case, "p3", result.queue_length.pmf(3))
    matches(case, "p_no_delay", result.waiting_time.cdf(0))
    matches(case, "wait_second_moment", result.waiting_time.moment(2))


@cases("continuous", "bmap_ph1", lambda name: not name.startswith(("psa_table", "restricted")))
def test_reference_values_with_zero_and_first_services(case):
    result = qd.derive(bmap_ph1(case))
    matches(case, "variance", result.queue_length.var())
    matches(case, "p1", result.queue_length.pmf(1))
    matches(case, "p_no_delay", result.waiting_time.cdf(0))
    matches(case, "wait_mean", result.waiting_time.mean())


BURSTS = "[-3 1; 1/2 -1]", "[3/2 1/2; 1/4 1/4]"
SIZES = qd.Geometric("3/2", start=1)
MIXED, SOMETIMES_ZERO = qd.HyperExponential(["1/3", "2/3"], [4, 9]), qd.PhaseType(["3/4"], [[-5]])
TWO = qd.superpose(qd.PoissonProcess("1/2", SIZES), qd.PoissonProcess("1/3", 2))
QUEUES = {
    "M^X/G/1, zero first services": qd.FIFOQueue(
        qd.PoissonProcess(1, SIZES), MIXED, SOMETIMES_ZERO
    ),
    "two classes": qd.FIFOQueue(TWO, [MIXED, "1/4"], [SOMETIMES_ZERO, qd.Exponential(1)]),
    "BMAP/PH/1": qd.FIFOQueue(qd.MAP(*BURSTS, SIZES), SOMETIMES_ZERO, qd.Erlang(2, 3)),
    "E2/D/1": qd.FIFOQueue(qd.Renewal(qd.Erlang(2, 2)), "3/4"),
    "E3/Gamma/1": qd.FIFOQueue(qd.Renewal(qd.Erlang(3, 3)), qd.Gamma("1/2", 2)),
}


@pytest.mark.parametrize("model", QUEUES.values(), ids=QUEUES)
def test_the_roads_agree(model):
    derived, solved = qd.derive(model), qd.solve(model)
    close(derived.work.var(), solved.work.var())
    for found, expected in [(derived, solved), (derived.parts[-1], solved.parts[-1])]:
        for name in ("waiting_time", "sojourn_time"):
            close(getattr(found, name).var(), getattr(expected, name).var())
            close(getattr(found, name).lst(2), getattr(expected, name).lst(2))
        for name in ("queue_length", "queue_length_at_departures"):
            close(getattr(found, name).var(), getattr(expected, name).var())
            close(getattr(found, name).pmf([0, 1, 5]), getattr(expected, name).pmf([0, 1, 5]))
    for name in ("queue_length", "queue_length_at_departures"):
        close(derived.joint(name).cov(), solved.joint(name).cov())


def test_classes_with_phases_have_their_times_and_mean_numbers():
    model = qd.FIFOQueue(qd.superpose(qd.MAP(*BURSTS), qd.PoissonProcess(1)), [MIXED, "1/4"])
    derived, solved = qd.derive(model), qd.solve(model)
    close(derived.parts[1].sojourn_time.var(), solved.parts[1].sojourn_time.var())
    close(derived.parts[0].queue_length.mean(), solved.parts[0].queue_length.mean())
    assert f"E(X) ~ {solved.queue_length.mean():.10f}"[:-2] in str(derived)
    with pytest.raises(qd.UnsupportedError, match="solve"):
        derived.queue_length.var()


def test_many_classes_of_which_one_never_comes():
    streams = [qd.PoissonProcess(Fraction(k, 50)) for k in range(9)]
    result = qd.derive(qd.FIFOQueue(qd.superpose(*streams), 1))
    total, shares = qd.solve(qd.FIFOQueue(qd.PoissonProcess("36/50"), 1)), np.arange(9) / 36
    # With one service law, the classes split the customers multinomially.
    mean, spread = total.queue_length.mean(), total.queue_length.var()
    expected = np.outer(shares, shares) * (spread - mean) + np.diag(shares) * mean
    close(result.joint().cov(), expected)
    close(result.joint("queue_length_at_departures").mean(), shares * mean)


def test_a_phase_that_switches_fast_under_constant_service():
    model = qd.FIFOQueue(qd.MMPP("[-500 500; 500 -500]", ["3/2", "1/10"]), 1)
    close(qd.derive(model).waiting_time.mean(), qd.solve(model).waiting_time.mean(), rtol=1e-9)


def test_forty_digits_with_constant_service_and_complex_poles():
    derived, solved = qd.derive(QUEUES["E2/D/1"]), qd.solve(QUEUES["E2/D/1"], 40)
    tail = pickle.loads(pickle.dumps(derived.queue_length.sf(30)))
    same_digits(tail, solved.queue_length.sf(30), 40)
    model = qd.FIFOQueue(qd.Renewal(qd.Erlang(2, 2)), qd.Erlang(4, 5))
    derived, solved = qd.derive(model).waiting_time, qd.solve(model, 40).waiting_time
    same_digits(derived.sf(100), solved.sf(100), 40)
    same_digits(derived.pdf("1/3"), solved.pdf("1/3"), 40)


@pytest.mark.parametrize("service", [qd.Exponential, qd.Deterministic])
def test_named_zeros_evaluate_once_the_symbols_have_values(service):
    def model(switch, rate, parameter):
        return qd.FIFOQueue(qd.MMPP([[-switch, switch], [1, -1]], [rate, 0]), service(parameter))

    given = {a: 2, lam: sympy.Rational(3, 2), mu: sympy.Rational(5, 4)}
    derived, solved = qd.derive(model(a, lam, mu)), qd.solve(model(*given.values()), 25)
    same_digits(derived.waiting_time.mean().subs(given), solved.waiting_time.mean(), 25)
    same_digits(derived.queue_length.mean().subs(given), solved.queue_length.mean(), 25)
    same_digits(derived.queue_length.pmf(1).subs(given), solved.queue_length.pmf(1), 25)


def test_erlang_arrivals_have_the_root_of_gi_m_1():
    result = qd.derive(qd.FIFOQueue(qd.Renewal(qd.Erlang(2, "a")), qd.Exponential("mu")))
    root = (mu + 2 * a - sympy.sqrt(mu**2 + 4 * a * mu)) / (2 * mu)
    given = {a: 3, mu: 2, t: 5}
    expected = root * sympy.exp(-mu * (1 - root) * t)
    same_digits(result.waiting_time.sf(t).subs(given), expected.subs(given), 40)


def test_a_drawn_time_law_fills_in_an_lst():
    model = qd.FIFOQueue(qd.PoissonProcess("1/5", qd.General("X")), qd.General("B"))
    assert general_times(model) == {"B"}
    formula = qd.derive(model).sojourn_time._formula
    _, laws, lst = draw_instance(formula, ["s"], random.Random(0), general_times(model))
    concrete = qd.solve(qd.FIFOQueue(qd.PoissonProcess("1/5", laws["X"]), laws["B"]))
    found = qd.Deterministic(lst.substitute({"s": Fraction(1)})).mean()
    close(found, concrete.sojourn_time.lst(1))


def test_a_server_that_breaks_down():
    """The mean is that of White and Christie."""
    local = [[-lam - mu - a, a], [b, -lam - b]]
    result = qd.derive(qd.QBD(down=[[mu, 0], [0, 0]], local=local, up=[[lam, 0], [0, lam]]))
    working = b / (a + b)
    same(result.load, lam / (mu * working))
    same(result.level.mean(), lam * (1 + a * mu / (a + b) ** 2) / (mu * working - lam))
    assert result.G.tolist() == [[1, 0], [1, 0]]
    for found, expected in zip(result.pi(2) @ result.R, result.pi(3), strict=True):
        same(found, expected)


CHAINS = {
    "rates": qd.QBD(down="[3 0; 0 1]", local="[-5 1; 2 -7/2]", up="[1 0; 0 1/2]"),
    "own boundary": qd.QBD(
        down="[0 0; 4 0]",
        local="[-5 4; 0 -5]",
        up="[1 0; 0 1]",
        boundary_local=[[-1]],
        boundary_up=[[1, 0]],
        boundary_down=[[0], [4]],
    ),
    "probabilities": qd.QBD(
        down="[.3 .1 0; 0 .4 0; .1 0 .2]",
        local="[.2 .1 .1; .1 .1 .1; 0 .3 .2]",
        up="[.1 .1 0; 0 0 .3; .1 0 .1]",
    ),
}


@pytest.mark.parametrize("chain", CHAINS.values(), ids=CHAINS)
def test_chains_agree_to_thirty_digits(chain):
    def numbers(result):
        arrays = result.G, result.R, result.pi(0), result.pi([1, 2, 40])
        return [result.load, result.level.var(), *(x for each in arrays for x in each.flat)]

    for pair in zip(numbers(qd.derive(chain)), numbers(qd.solve(chain, 30)), strict=True):
        same_digits(*pair, 30)
    assert "Kernel" in str(qd.derive(chain))


ONE = qd.PoissonProcess(1)
ERLANG_GAPS = qd.Renewal(qd.Erlang(2, "a"))


@pytest.mark.parametrize(
    "ask",
    [
        lambda: qd.derive(qd.FIFOQueue(qd.Renewal(qd.Erlang(9, 1)), 1)),
        lambda: qd.derive(qd.FIFOQueue(qd.MAP(*BURSTS), "1/9", off_states=[0])),
        lambda: qd.derive(qd.FIFOQueue(ONE, scipy.stats.lognorm(0.5, scale=0.3))),
        lambda: qd.derive(qd.FIFOQueue(ONE, "1/2")).waiting_time.cdf(1),
        lambda: qd.derive(qd.FIFOQueue(qd.superpose(qd.MAP(*BURSTS), ONE), "1/9")).joint(),
        lambda: qd.derive(qd.FIFOQueue(ERLANG_GAPS, "d")).queue_length.pmf(1),
        lambda: qd.derive(QUEUES["E2/D/1"]).queue_length.tail(),
        lambda: qd.derive(qd.QBD(down=2 * np.eye(20), local=-3 * np.eye(20), up=np.eye(20))),
    ],
)
def test_what_is_not_served_names_solve(ask):
    with pytest.raises(qd.UnsupportedError, match="solve"):
        ask()


def test_models_without_an_answer():
    with pytest.raises(qd.UnstableError):
        qd.derive(qd.FIFOQueue(ONE, 1))
    with pytest.raises(qd.UnstableError):
        qd.derive(qd.QBD(down=1, local=-3, up=2))
    with pytest.raises(qd.ModelError, match="two names"):
        qd.derive(qd.FIFOQueue(qd.PoissonProcess(1, qd.General("B")), qd.General("B")))
    empty = qd.derive(qd.FIFOQueue(qd.PoissonProcess(0), 1))
    assert empty.work.mean() == empty.queue_length.mean() == 0
    with pytest.raises(qd.ModelError, match="no customers"):
        empty.queue_length_at_departures.mean()
