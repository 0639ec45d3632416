"""The power-series method, against reference values, closed forms and the matrix method."""

import pickle
import tracemalloc
from fractions import Fraction

import flint
import numpy as np
import pytest
import sympy
from cases import bmap_ph1, cases, close, matches, same_digits

import qderive as qd
from benchmarks.paper_models import paper_queue
from qderive.models.precision import working_precision
from qderive.numeric.power_series import summation
from qderive.numeric.power_series.balls import Balls
from qderive.numeric.power_series.blocks import Blocks, Queue
from qderive.numeric.power_series.exact import light_traffic
from qderive.numeric.power_series.recursion import orders

rho = sympy.Symbol("rho")
MM1 = qd.FIFOQueue(qd.PoissonProcess("1/2"), qd.Exponential(1))


def by_series(model, digits=None):
    return qd.solve(model, digits, "power-series")


def reference_values_match(case):
    result = by_series(bmap_ph1(case))
    for n, found in enumerate(result.queue_length.pmf(range(4))):
        matches(case, f"p{n}", found)
    matches(case, "mean", result.queue_length.mean())
    matches(case, "variance", result.queue_length.var())
    matches(case, "p_no_delay", result.waiting_time.cdf(0))
    matches(case, "wait_mean", result.waiting_time.mean())
    matches(case, "wait_second_moment", result.waiting_time.moment(2))
    helper = ", Hermite-Pade" if case["id"] == "restricted_4.2_load0.9" else ""
    assert result.info.method == f"power-series{helper} (float64)"


@cases("continuous", "bmap_ph1", lambda name: not name.startswith("restricted"))
def test_reference_values(case):
    reference_values_match(case)


@pytest.mark.slow
@cases("continuous", "bmap_ph1", lambda name: name.startswith("restricted"))
def test_reference_values_with_many_phases(case):
    reference_values_match(case)


def forty_digit_values_match(case, method):
    _, table, name = case["id"].split("_")
    result = qd.solve(paper_queue(int(table[-1]), name), 30, method)
    same_digits(result.queue_length.mean(), case["digits40"]["mean"], 30)
    same_digits(result.queue_length.var(), case["digits40"]["variance"], 30)
    assert "Hermite-Pade" not in result.info.method  # which would lean on the matrix method


@cases("continuous", "bmap_ph1", lambda name: name.startswith("psa"))
def test_thirty_digits_by_the_matrix_method(case):
    forty_digit_values_match(case, "auto")


@cases("continuous", "bmap_ph1", lambda name: name.startswith(("psa_table1", "psa_table2")))
def test_thirty_digits_by_power_series(case):
    forty_digit_values_match(case, "power-series")


@pytest.mark.slow
@cases("continuous", "bmap_ph1", lambda name: name.startswith("psa_table3"))
def test_thirty_digits_of_the_slowest_series(case):
    forty_digit_values_match(case, "power-series")


BURSTS = "[-1 1/2; 1/4 -1/2]", "[1/4 1/4; 0 1/4]"
SOMETIMES_ZERO = qd.PhaseType(["1/2", "1/4"], "[-6 2; 1 -4]")
MODELS = {
    "geometric batches": (qd.MAP(*BURSTS, qd.Geometric(2, start=1)), qd.Erlang(2, 4)),
    "empty batches": (qd.MAP(*BURSTS, qd.Poisson(2)), SOMETIMES_ZERO),
    "own first phases": (qd.MAP(*BURSTS, 3), SOMETIMES_ZERO, qd.Erlang(3, 2)),
    "zero first services": (
        qd.MAP(*BURSTS, qd.Geometric(2, start=0)),
        qd.Exponential(3),
        qd.Mixture([("1/3", 0), ("2/3", qd.Exponential(1))]),
    ),
    "regular arrivals": (qd.Renewal(qd.Erlang(6, 4)), qd.Exponential(1)),
    "two classes": (
        qd.superpose(qd.PoissonProcess(1, 2), qd.Renewal(qd.Erlang(2, 1))),
        qd.Exponential(4),
    ),
    "transient phase": (
        qd.MAP("[-2 1 0; 0 -1 1; 0 0 -2]", "[1 0 0; 0 0 0; 0 2 0]"),
        qd.Erlang(2, 3),
    ),
    "light traffic": (qd.Renewal(qd.Erlang(3, "1e-6")), qd.Erlang(2, 3)),
    "heavy traffic": (qd.Renewal(qd.Erlang(2, "1.99999")), qd.Erlang(2, 2)),
}


def summary(result):
    length, times = result.queue_length, (result.waiting_time, result.sojourn_time, result.work)
    counts = [*length.pmf(range(6)), length.sf(5), length.cdf(2), length.factorial_moment(3)]
    of_times = [[*each.moment([1, 3]), each.var(), each.sf(0)] for each in times]
    at_zero = [result.waiting_time.cdf(0), result.work.cdf(0)]
    return [result.load, length.var(), *counts, *at_zero, *np.ravel(of_times)]


@pytest.mark.parametrize("arguments", MODELS.values(), ids=MODELS)
def test_agrees_with_the_matrix_method(arguments):
    model = qd.FIFOQueue(*arguments)
    close(summary(by_series(model)), summary(qd.solve(model)))


def test_a_sojourn_is_zero_only_without_delay_and_service():
    result = by_series(qd.FIFOQueue(*MODELS["zero first services"]))
    close(result.sojourn_time.cdf(0), result.waiting_time.cdf(0) / 3)
    assert by_series(qd.FIFOQueue(*MODELS["own first phases"])).sojourn_time.cdf(0) == 0


def test_small_probabilities_and_quantiles():
    length = by_series(MM1, 25).queue_length
    same_digits(length.sf(70), sympy.Rational(1, 2) ** 71, 25)
    assert by_series(MM1).queue_length.ppf(0.99) == 6


def test_the_first_row_of_table_1():
    """Five terms at the paper's G = 2, with its extrapolation and the epsilon algorithm."""
    with working_precision(200):
        table = list(orders(Blocks(Queue(paper_queue(1, "h2")), Balls(200)), 6, 2, 0))
        queued = np.array([order.queued.sum(axis=1) for order in table])
        theta, moments = flint.arb(21) / 24, []
        for pole, weights in ((1, [1, 1, 0]), (2, [1, 3, 2])):
            terms = summation.mapped(list(queued @ weights), flint.arb(2))
            sums = summation.extrapolated_sums(terms, theta, pole)[1:]
            moments.append(float(summation.epsilon(sums, flint.arb(1e-50))[-1]))
    assert (round(moments[0], 3), round(moments[1] - moments[0] ** 2, 2)) == (4.014, 28.02)


def test_a_load_curve_costs_no_more_coefficients():
    result = by_series(paper_queue(2, "mmpp"))
    result.waiting_time.var()
    spent, loads = result.info.iterations, [Fraction(k, 10) for k in (1, 5, 9, 3)]
    expected = [qd.solve(paper_queue(2, "mmpp", load)).waiting_time.var() for load in loads]
    close(result.load_curve("waiting_time.var", loads), expected)
    assert result.info.iterations == spent


def test_load_curves_of_mm1():
    result, loads = by_series(MM1), np.array([[0, 1e-9], [0.75, 0.999]])
    close(result.load_curve("queue_length.mean", loads), loads / (1 - loads))
    close(result.load_curve("queue_length.pmf(2)", loads), loads**2 * (1 - loads))
    close(result.load_curve("sojourn_time.var", loads), (1 - loads) ** -2)
    assert result.load_curve("waiting_time.cdf(0)", 0) == 1
    precise = pickle.loads(pickle.dumps(by_series(MM1, 40)))
    same_digits(precise.load_curve("queue_length.mean", "1 - 1e-20"), 10**20 - 1, 40)


def test_the_numbers_held_for_moments_grow_linearly():
    def peak(terms):
        with working_precision(64):
            blocks = Blocks(Queue(paper_queue(1, "h2x")), Balls(64))
            tracemalloc.start()
            table = list(orders(blocks, terms, 2, 0))
            size = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert len(table) == terms
        return size

    assert peak(200) < 5 * peak(50)


def with_long_phases(speed=1):
    switch, rates = np.array([[-1, 1], [1, -1]]), np.array([170, 10])
    scale = Fraction(speed) / 100
    return qd.FIFOQueue(qd.MMPP(switch * scale, rates * scale), qd.Exponential(1))


def test_the_right_branch_beyond_an_overloaded_phase():
    """Wynn's estimates of the mean agree on a negative number here."""
    result, other = by_series(with_long_phases(), 25), qd.solve(with_long_phases(), 25)
    same_digits(result.queue_length.mean(), other.queue_length.mean(), 25)
    same_digits(result.queue_length.pmf(1), other.queue_length.pmf(1), 25)
    assert "Hermite-Pade" in result.info.method


def test_a_load_curve_across_the_change_of_branch():
    speeds = [Fraction(k, 9) for k in (2, 4, 5, 6, 8)]
    found = by_series(with_long_phases()).load_curve("waiting_time.mean", [0.2, 0.4, 0.5, 0.6, 0.8])
    close(found, [qd.solve(with_long_phases(each)).waiting_time.mean() for each in speeds])


def test_a_branch_out_of_reach_is_refused():
    """The overloaded phase is so rare that the wrong mean looks plausible."""
    arrivals = qd.MMPP([[-1e-15, 1e-15], [1e-3, -1e-3]], [0.5, 3])
    with pytest.raises(qd.AccuracyError, match="wrong branch"):
        by_series(qd.FIFOQueue(arrivals, qd.Exponential(1))).queue_length.mean()


def test_a_hopeless_rate_of_convergence_is_given_up_early():
    arrivals = qd.MMPP([[-1, 1, 0], [1e-3, -2e-3, 1e-3], [0, 1e-5, -1e-5]], [5, 0.1, 0.95])
    queue = qd.FIFOQueue(arrivals, qd.HyperExponential([0.999, 0.001], [2, 0.002]))
    with pytest.raises(qd.AccuracyError, match=r"not converged after \d{3} terms"):
        by_series(queue, 30).queue_length.mean()


def same_series(found, expected, terms):
    assert found.getO() == sympy.Order(rho**terms)
    assert sympy.simplify((found - sympy.series(expected, rho, 0, terms)).removeO()) == 0


def test_light_traffic_of_mm1():
    result = by_series(MM1)
    same_series(result.light_traffic("queue_length.var", 6), rho / (1 - rho) ** 2, 6)
    same_series(result.light_traffic("queue_length.pmf(2)"), rho**2 * (1 - rho), 4)
    same_series(result.light_traffic("sojourn_time.moment(3)"), 6 / (1 - rho) ** 3, 4)


def test_light_traffic_of_erlang_arrivals():
    """In GI/M/1 the chance of delay solves x = A(1 - x), here a quadratic equation."""
    model = qd.FIFOQueue(qd.Renewal(qd.Erlang(2, "lam")), qd.Exponential("mu"))
    delayed = (1 + 4 * rho - sympy.sqrt(1 + 8 * rho)) / 2
    same_series(light_traffic(model, "waiting_time.sf(0)", 7), delayed, 7)


def test_light_traffic_with_symbols():
    g, p, a, b = sympy.symbols("g p a b")
    model = qd.FIFOQueue(qd.PoissonProcess(1, qd.Geometric(g, start=1)), qd.Exponential(1))
    same_series(light_traffic(model, "queue_length.mean"), g * rho / (1 - rho), 4)
    model = qd.FIFOQueue(qd.PoissonProcess(1), qd.HyperExponential([p, 1 - p], [a, b]))
    residual = (p / a**2 + (1 - p) / b**2) / (p / a + (1 - p) / b)
    same_series(light_traffic(model, "waiting_time.mean", 3), residual * rho / (1 - rho), 3)


@pytest.mark.parametrize("statistic", ["queue_length.sf(2)", "sojourn_time.var"])
@pytest.mark.parametrize(
    "model", [paper_queue(1, "h2x"), qd.FIFOQueue(*MODELS["zero first services"])]
)
def test_exact_and_rounded_coefficients_agree(model, statistic):
    result = by_series(model, 20)
    series = result.light_traffic(statistic, 8).removeO()
    same_digits(result.load_curve(statistic, "1e-4"), series.subs(rho, sympy.S(1) / 10**4), 20)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (qd.SlottedQueue(qd.Poisson(0.5)), "serves FIFOQueue"),
        (qd.FIFOQueue(qd.PoissonProcess(0.5), 1), "phase-type service"),
        (qd.FIFOQueue(MM1.arrivals, MM1.service, 1), "phase-type first_service"),
        (qd.FIFOQueue(qd.PoissonProcess(0), MM1.service), "needs arrivals"),
        (qd.FIFOQueue(qd.MAP(*BURSTS), qd.Exponential(9), off_states=[0]), "interruptions"),
        (
            qd.FIFOQueue(qd.MarkedMAP(-2, [1, 1]), [qd.Exponential(3), qd.Exponential(4)]),
            "same service",
        ),
    ],
)
def test_other_models_are_refused(model, reason):
    with pytest.raises(qd.UnsupportedError, match=f"{reason}.*default method"):
        by_series(model)


@pytest.mark.parametrize(
    ("ask", "error", "reason"),
    [
        (lambda x: x.waiting_time.sf(1), qd.UnsupportedError, "default method"),
        (lambda x: x.waiting_time.lst(1), qd.UnsupportedError, "default method"),
        (lambda x: x.queue_length.tail(), qd.UnsupportedError, "default method"),
        (lambda x: x.queue_length.pmf(5000), qd.UnsupportedError, "default method"),
        (lambda x: x.load_curve("queue_length.mean", [0.5, 1]), qd.UnstableError, "load is 1"),
        (lambda x: x.load_curve("queue_length.mean", -1), qd.ModelError, "at least 0"),
        (lambda x: x.load_curve("queue_lenght.mean", 0.5), qd.ModelError, "mean queue_length"),
        (lambda x: x.load_curve("mean", 0.5), qd.ModelError, "not a statistic"),
        (lambda x: x.light_traffic("work.pmf(0)"), qd.ModelError, "is a time"),
        (lambda x: x.light_traffic("work.mean", 0), qd.ModelError, "terms"),
        (lambda x: qd.solve(MM1, method="power-series+fft"), qd.ModelError, "combined"),
        (
            lambda x: by_series(qd.FIFOQueue(qd.PoissonProcess(1), MM1.service)),
            qd.UnstableError,
            "load is 1",
        ),
        (
            lambda x: light_traffic(qd.FIFOQueue(MM1.arrivals, qd.Exponential("rho")), "work.mean"),
            qd.ModelError,
            "another name",
        ),
    ],
)
def test_bad_requests_name_the_cause(ask, error, reason):
    with pytest.raises(error, match=reason):
        ask(by_series(MM1))


@pytest.mark.parametrize(("batch", "reason"), [(qd.General("A"), "derive"), ("m", "numbers")])
def test_light_traffic_needs_a_known_batch(batch, reason):
    with pytest.raises(qd.UnsupportedError, match=reason):
        light_traffic(qd.FIFOQueue(qd.PoissonProcess(1, batch), MM1.service), "work.mean")
