"""InfiniteServerQueue: reference values, closed forms, and the roads against each other."""

import itertools
import math
import pickle

import brute_force
import mpmath
import numpy as np
import pytest
import sympy
from cases import both_roads, cases, close, matches, same_digits
from scipy import integrate, sparse, stats
from scipy.sparse.linalg import expm_multiply
from scipy.special import gammaincc

import qderive as qd
from qderive.numeric.arithmetic import Float64
from qderive.numeric.infinite_server.sums import curve_of


def model_of(case):
    given = case["parameters"]
    table = {tuple(batch["n"]): batch["D"] for batch in given["batches"]}
    services = [
        each.get("deterministic") or qd.PhaseType(each["beta"], each["T"])
        for each in given["services"]
    ]
    arrivals = qd.MarkedMAP.from_counts(given["C"], table)
    return qd.InfiniteServerQueue(arrivals, services, given["initial_phase"])


def reference_value(result, key):
    name, _, time = key.partition("@")
    result = result if time == "limit" else result.at(time.removeprefix("t="))
    kind, *indices = name.split("_")
    if kind == "binomial":
        return result.binomial_moment(*map(int, indices))
    if kind == "covariance":
        return result.joint("queue_length").cov()[0, 1]
    law = (result.parts[int(indices[0]) - 1] if indices else result).queue_length
    return law.mean() if kind == "mean" else law.var() if kind == "variance" else law.pmf(kind[1:])


@cases("continuous", "infinite_server")
def test_reference_values(case):
    result = qd.solve(model_of(case))
    for key in case["values"]:
        matches(case, key, reference_value(result, key))


@cases("continuous", "infinite_server")
def test_reference_moments_by_derive(case):
    result, has_roots = qd.derive(model_of(case)), "irreversible" not in case["id"]
    for key in case["values"]:
        if not key.startswith("p") and (has_roots or key.endswith("limit")):
            matches(case, key, sympy.N(reference_value(result, key), 20))


SWITCHES = np.array([[-1, 1], [2, -2]])
RATES = np.array([3, 1])
BURSTS = qd.MMPP(SWITCHES, RATES, batch=qd.Finite({1: "1/2", 3: "1/2"}))
MIXED = {(1, 0): [[1, 0], [0, 0]], (2, 1): [[0, 1], [0, 0]], (0, 1): [[0, 0], [2, 1]]}
PAIRS = qd.MarkedMAP.from_counts([[-3, 1], [0, -3]], MIXED)


def pgf_by_scipy(sf, edges, z):
    """Equation (4.6) for BURSTS from phase 0, by an explicit Runge-Kutta method."""

    def slope(u, column):
        each = 1 + (z - 1) * sf(u)
        return SWITCHES @ column + RATES * ((each + each**3) / 2 - 1) * column

    column = np.ones(2, dtype=type(z))
    for span in itertools.pairwise(edges):
        inner = np.nextafter(span, span[::-1])
        column = integrate.solve_ivp(slope, inner, column, "DOP853", rtol=1e-13, atol=1e-15).y[
            :, -1
        ]
    return column[0]


LAWS = {
    "gamma": (qd.Gamma("1/2", 2), stats.gamma(0.5, scale=0.5).sf),
    "uniform": (qd.Uniform(1, 2), stats.uniform(1, 1).sf),
    "atoms": (qd.Finite({0: "1/4", 1: "1/4", 2: "1/2"}), lambda u: (u < 1) / 4 + (u < 2) / 2),
    "slots": (qd.Geometric(p="1/2", start=1), lambda u: 0.5 ** math.floor(u)),
    "shifted": (qd.Exponential(2) + 1, stats.expon(1, 0.5).sf),
    "coxian": (qd.Coxian([2, 2], ["1/2"]), lambda u: (1 + u) * math.exp(-2 * u)),
    "two uniforms": (qd.Uniform(0, 1) + qd.Uniform(1, 2), stats.triang(0.5, 1, 2).sf),
    "transform": (qd.FromLST("(1 + s)^(-3/2)"), stats.gamma(1.5).sf),
    "uniform and exponential": (
        qd.Uniform(0, 1) + qd.Exponential(1),
        lambda u: 2 - u - math.exp(-u) if u < 1 else (math.e - 1) * math.exp(-u),
    ),
    "lognormal": (stats.lognorm(1), stats.lognorm(1).sf),
    "weibull": (stats.weibull_min(0.7, scale=2), stats.weibull_min(0.7, scale=2).sf),
    "no mean": (stats.pareto(0.5), stats.pareto(0.5).sf),
    "beta": (stats.beta(2, 3), stats.beta(2, 3).sf),
    "scipy sum": (qd.Exponential(1) + stats.weibull_min(1), stats.gamma(2).sf),
}


SLOW = ("transform", "uniform and exponential", "scipy sum")


@pytest.mark.parametrize(
    ("service", "sf"),
    [
        pytest.param(*x, id=name, marks=[pytest.mark.slow] * (name in SLOW))
        for name, x in LAWS.items()
    ],
)
def test_any_service_law(service, sf):
    edges = [0, 1, 2, 2.5]
    law = qd.solve(qd.InfiniteServerQueue(BURSTS, service, [1, 0])).at(2.5).queue_length
    close(law.pgf(0.9 + 0.1j).imag, pgf_by_scipy(sf, edges, 0.9 + 0.1j).imag, 1e-9)
    moments = law.moment([1, 2, 3])
    counts = np.arange(130)
    masses = law.pmf(counts)
    close(masses @ 0.6**counts, pgf_by_scipy(sf, edges, 0.6), 1e-9)
    close(moments, [masses @ counts**k for k in (1, 2, 3)])
    close(law.sf([0, 30]), [masses[1:].sum(), masses[31:].sum()])
    steady = qd.solve(qd.InfiniteServerQueue(BURSTS, service)).at(2.5).queue_length
    close(steady.mean(), 14 / 3 * integrate.quad(sf, 0, 2.5, points=[1, 2], epsrel=1e-12)[0])


@pytest.mark.parametrize("time", [1, math.inf])
def test_joint_law_against_a_truncated_chain(time):
    size, identity = 26, np.eye(26)
    deaths = np.diag(np.arange(1.0, size), -1)
    moves = np.kron(np.kron(2 * deaths, identity) + np.kron(identity, 3 * deaths), np.eye(2))
    for (i, j), rates in {**MIXED, (0, 0): [[0, 1], [0, 0]]}.items():
        moves += np.kron(np.kron(np.eye(size, k=i), np.eye(size, k=j)), rates)
    generator = sparse.csr_array(moves - np.diag(moves.sum(axis=1)))
    row = expm_multiply(generator.T * min(time, 20), np.eye(len(moves))[1])
    expected = row.reshape(size, size, 2).sum(axis=2)
    model = qd.InfiniteServerQueue(PAIRS, [qd.Exponential(2), qd.Exponential(3)], [0, 1])
    result, counts = qd.solve(model).at(time), np.arange(size)
    close(result.joint("queue_length").table((6, 5)), expected[:6, :5])
    close(result.joint().pgf(0.5, 0.8), 0.5**counts @ expected @ 0.8**counts)
    close(result.joint().moment(2, 1), counts**2 @ expected @ counts)
    close(result.parts[1].queue_length.pmf(range(6)), expected.sum(axis=0)[:6])
    close(result.queue_length.sf(4), expected[np.add.outer(counts, counts) > 4].sum())


def test_geometric_batches_leave_a_negative_binomial_number():
    arrivals = qd.PoissonProcess(2, batch=qd.Geometric(3, start=1))
    model = qd.InfiniteServerQueue(arrivals, qd.Exponential(1))
    law, expected = qd.solve(model).queue_length, stats.nbinom(3, 1 / 3)
    close(law.pmf([0, 5, 90]), expected.pmf([0, 5, 90]))
    close(law.sf([0, 5, 90]), expected.sf([0, 5, 90]))
    close(qd.solve(model).queue_length.pgf(1.2), (1 / (3 - 2 * 1.2)) ** 3)
    assert law.ppf(0.99) == expected.ppf(0.99)
    with pytest.raises(qd.ModelError, match="diverges"):
        law.pgf(1.6)
    same_digits(qd.solve(model, digits=20).queue_length.pmf(2), sympy.Rational(8, 81), 20)


def test_single_poisson_arrivals_at_any_load():
    for load, count in [(1e-9, 20), (1, 150), (1e4, 10_500)]:
        law = qd.solve(qd.InfiniteServerQueue(qd.PoissonProcess(load), qd.Uniform(0, 2)))
        close(law.queue_length.sf(count), stats.poisson.sf(count, load))


@pytest.mark.parametrize(
    "service", [stats.lomax(1.5, scale=0.5), qd.Gamma("1/3", "1/3"), qd.Coxian([2, 1], ["1/2"])]
)
def test_phases_of_equal_rates_change_nothing(service):
    """All these laws have mean 1, so the number is Poisson; the solver cannot know that."""
    law = qd.solve(qd.InfiniteServerQueue(qd.MMPP(SWITCHES, [3, 3]), service)).queue_length
    close(law.pmf([0, 3, 100]), stats.poisson.pmf([0, 3, 100], 3))
    close(law.sf(60), stats.poisson.sf(60, 3))
    close(law.factorial_moment(6), 3**6)


def test_rates_spread_over_twelve_orders():
    fast = qd.MMPP([[-1e6, 1e6], [1e6, -1e6]], [1e-6, 5e-6])
    law = qd.solve(qd.InfiniteServerQueue(fast, qd.Exponential(1e-6))).queue_length
    close(law.pmf([0, 3, 9]), stats.poisson.pmf([0, 3, 9], 3))
    slow = qd.MMPP([[-1e-6, 1e-6], [1e-6, -1e-6]], [1e6, 5e6])
    law = qd.solve(qd.InfiniteServerQueue(slow, qd.Exponential(1e6), [1, 0])).at(1e5).queue_length
    shares = np.array([1 + math.exp(-0.2), 1 - math.exp(-0.2)]) / 2
    close(law.pmf(3), shares @ stats.poisson.pmf(3, [1, 5]))
    close(law.factorial_moment(2), shares @ [1, 25])


@pytest.mark.parametrize(
    "services",
    [
        [qd.Erlang(2, 3), qd.Exponential(1)],
        ["1/2", qd.Uniform(0, 1)],
        pytest.param([qd.Exponential(2) + 1, 1], marks=pytest.mark.slow),
    ],
    ids=["phase-type", "bounded", "shifted"],
)
def test_the_roads_agree_to_thirty_digits(services):
    model = qd.InfiniteServerQueue(PAIRS, services, ["1/4", "3/4"])
    solved, derived = qd.solve(model, digits=30), qd.derive(model)
    for time in ("3/2", math.inf):
        same_digits(
            solved.at(time).binomial_moment(2, 1), derived.at(time).binomial_moment(2, 1), 30
        )


def test_probabilities_to_thirty_digits():
    arrivals = qd.MarkedMAP.from_counts(-3, {(2, 1): 1, (0, 1): 2})
    model = qd.InfiniteServerQueue(arrivals, [qd.Uniform(0, 1), "sqrt(2)"])
    solved, derived = qd.solve(model, digits=30), qd.derive(model)
    same_digits(solved.joint().pmf(2, 3), derived.joint().pmf(2, 3), 30)
    same_digits(solved.at(1).queue_length.sf(25), derived.at(1).queue_length.sf(25), 30)


def test_constant_service_is_a_matrix_exponential():
    law = qd.solve(qd.InfiniteServerQueue(BURSTS, 2), digits=40).queue_length
    with mpmath.workdps(60):
        empty = mpmath.expm(2 * mpmath.matrix([[-4, 1], [2, -3]]))
        same_digits(law.pmf(0), sum(mpmath.matrix([[2, 1]]) * empty) / 3, 40)


def test_the_theorems_agree_with_the_equation_at_a_high_order():
    """A mixture with a constant is not taken for phase-type, even at weight 0."""
    service = qd.PhaseType([0.7, 0.2], [[-2, 1], [0.4, -1]])
    disguised = qd.Mixture([(1, service), (0, 1)])
    first, second = (
        qd.solve(qd.InfiniteServerQueue(PAIRS, [each, qd.Exponential(1)], [1, 0]))
        for each in (service, disguised)
    )
    for time in (0.01, 40, math.inf):
        close(first.at(time).binomial_moment(6, 2), second.at(time).binomial_moment(6, 2))
    assert "Theorem 4.5" in first.info.method
    assert "Theorem" not in second.info.method


def test_independent_classes():
    arrivals = qd.superpose(BURSTS, qd.PoissonProcess(2))
    joint = qd.solve(qd.InfiniteServerQueue(arrivals, [1, stats.lognorm(1)])).joint()
    alone = qd.solve(qd.InfiniteServerQueue(BURSTS, 1)).queue_length
    assert joint.cov()[0, 1] == 0
    close(joint.pmf(4, 3), alone.pmf(4) * stats.poisson.pmf(3, 2 * math.exp(0.5)))
    apart = qd.MarkedMAP.from_counts(-3, {(1, 0, 1): 1, (0, 1, 0): 2})
    joint = qd.solve(qd.InfiniteServerQueue(apart, [1, 2, 3])).joint()
    close(joint.cov(), [[1, 0, 1], [0, 4, 0], [1, 0, 3]])
    close(joint.pmf(1, 3, 2), math.prod(stats.poisson.pmf([1, 3, 1], [1, 4, 2])))


@both_roads
def test_transient_phases_and_a_class_that_dies_out(road):
    """One customer of class 0 comes after an exponential time, and then class 1 for ever."""
    arrivals = qd.MarkedMAP([[-1, 0], [0, -2]], [[[0, 1], [0, 0]], [[0, 0], [0, 2]]])
    result = road(qd.InfiniteServerQueue(arrivals, qd.Exponential(1), [1, 0]))
    chance = 2 * math.exp(-2)
    close(result.at(2).parts[0].queue_length.mean(), chance)
    close(result.parts[0].at(2).queue_length.var(), chance * (1 - chance))
    close(result.joint().mean(), [0, 2])
    assert result.at(0).queue_length.mean() == 0
    if road is qd.solve:
        close(result.at(2).parts[0].queue_length.pmf([0, 1, 2]), [1 - chance, chance, 0])
        assert result.at(2).parts[0].queue_length.ppf(1) == 1
        close(result.parts[0].queue_length.pmf([0, 1]), [1, 0])


def test_times_of_a_customer():
    result = qd.solve(qd.InfiniteServerQueue(PAIRS, [qd.Exponential(2), 1]))
    first, second = map(float, PAIRS.class_rates)
    close(result.load, first / 2 + second)
    close(result.sojourn_time.mean(), result.load / (first + second))
    close(result.parts[0].sojourn_time.sf(3), math.exp(-6))
    assert result.waiting_time.mean() == 0
    constant = result.parts[1].sojourn_time
    assert (constant.ppf(0.5), *constant.cdf([0.999, 1])) == (1, 0, 1)


def same_formula(found, expected):
    assert sympy.cancel(sympy.expand(found - expected)) == 0


def test_closed_forms():
    r, mu, a, b, d, t = sympy.symbols("r mu a b d t")
    law = qd.derive(qd.InfiniteServerQueue(qd.PoissonProcess(r), qd.Exponential(mu)))
    same_formula(law.at(t).queue_length.var(), r / mu * (1 - sympy.exp(-mu * t)))
    same_formula(law.queue_length.pmf(2), sympy.exp(-r / mu) * (r / mu) ** 2 / 2)
    on_off = qd.InfiniteServerQueue(qd.MMPP([[-a, a], [b, -b]], [r, 0]), qd.Exponential(mu))
    excess = r**2 * a * b / (a + b) ** 2 / (mu * (mu + a + b))
    same_formula(qd.derive(on_off).queue_length.var(), r * b / (a + b) / mu + excess)
    assert "Var(N)" in str(qd.derive(on_off))
    twins = qd.derive(qd.InfiniteServerQueue(qd.PoissonProcess(r, batch=2), d))
    assert twins.at(t).queue_length.var() == 4 * r * sympy.Min(d, t)
    general = qd.InfiniteServerQueue(qd.PoissonProcess(r, qd.General("A")), qd.Exponential(mu))
    assert qd.check("r (A'(1) + A''(1)/2) / mu", general, "queue_length.var").status == "proved"


def test_only_the_mean_of_an_unspecified_service_matters_to_poisson_arrivals():
    model = qd.InfiniteServerQueue(qd.PoissonProcess("r"), qd.General("B"))
    assert qd.check("exp(r B'(0) (1 - z))", model, "queue_length").status == "proved"


def test_gamma_service_of_a_large_shape():
    law = qd.solve(qd.InfiniteServerQueue(qd.PoissonProcess(1, batch=2), qd.Erlang(200, 200)))
    both = integrate.quad(lambda u: stats.gamma.sf(200 * u, 200) ** 2, 0, 3, epsrel=1e-13)[0]
    close(law.queue_length.var(), 2 + 2 * both)


def test_a_symbolic_time_on_either_side_of_the_breaks():
    model = qd.InfiniteServerQueue(BURSTS, qd.Uniform(1, 2), [0, 1])
    formula = qd.derive(model).at("t").queue_length.var()
    for time in (0.5, 1.5, 4):
        found = formula.subs("t", sympy.Rational(time)).evalf(20)
        close(found, qd.solve(model).at(time).queue_length.var())


def test_results_at_a_time_pickle():
    for road in (qd.solve, qd.derive):
        moment = road(qd.InfiniteServerQueue(qd.PoissonProcess(3), 2)).at("sqrt(2)")
        close(pickle.loads(pickle.dumps(moment)).queue_length.mean(), 3 * math.sqrt(2))


@pytest.mark.parametrize(
    ("start", "message"),
    [(0, "each of the 2 phases"), ([0.5, 0.4], "must sum to 1"), ([2, -1], "negative")],
)
def test_a_bad_initial_phase(start, message):
    with pytest.raises(qd.ModelError, match=message):
        qd.InfiniteServerQueue(BURSTS, 1, start)


def test_refusals():
    model = qd.InfiniteServerQueue(BURSTS, qd.Gamma("1/2", 1))
    with pytest.raises(qd.ModelError, match="t must be at least 0"):
        qd.solve(model).at(-1)
    with pytest.raises(qd.UnsupportedError, match="use derive"):
        qd.solve(model).at("t")
    with pytest.raises(qd.ModelError, match="give one order"):
        qd.solve(model).binomial_moment(1, 1)
    for ask in (qd.derive(model).queue_length.var, lambda: qd.derive(model).queue_length.pmf(1)):
        with pytest.raises(qd.UnsupportedError, match="use solve"):
            ask()
    with pytest.raises(qd.UnstableError, match="no mean"):
        qd.solve(qd.InfiniteServerQueue(BURSTS, stats.pareto(1))).queue_length.mean()
    with pytest.raises(qd.AccuracyError, match="steps in time"):
        qd.solve(qd.InfiniteServerQueue(BURSTS, 10**7)).queue_length.pmf(5)
    assert not hasattr(qd.solve(qd.SlottedQueue(qd.Poisson(0.5))), "at")


@pytest.mark.parametrize(
    "moves",
    [
        [[0, 1e12], [1e6, 0]],
        [[0, 1e-6], [1e6, 0]],
        [[0, 50, 0], [50, 0, 1e-9], [0, 1e-9, 0]],
    ],
)
@pytest.mark.parametrize("load", [1e-9, 3])
def test_stiff_phases_stay_in_float64(moves, load):
    moves, top = np.array(moves), 50
    rates = load * np.array([1, 0.3, 0][: len(moves)])
    chain = np.kron(np.eye(top), moves) + np.kron(np.eye(top, k=1), np.diag(rates))
    chain += np.kron(np.diag(np.arange(1, top), -1), np.eye(len(moves)))
    levels = brute_force.stationary(chain).reshape(top, -1).sum(axis=1)
    arrivals = qd.MMPP(moves - np.diag(moves.sum(axis=1)), rates)
    result = qd.solve(qd.InfiniteServerQueue(arrivals, qd.Exponential(1)))
    found = [*result.queue_length.pmf([0, 4]), result.queue_length.sf(12)]
    close(found, [*levels[[0, 4]], levels[13:].sum()], min(1e-10, 10 * result.info.error))
    assert "float64" in result.info.method


def test_the_curve_of_a_service_law_with_ripples():
    """A geometric number of nearly constant times, given by its transform alone."""
    law, time = qd.FromLST("1/(100 (1 + s/1000)^1000 - 99)"), 100.3
    counts = np.arange(1, 6000)
    expected = (0.99 ** (counts - 1) / 100) @ gammaincc(1000 * counts, 1000 * time)
    close(curve_of((law,), Float64()).values(np.array([time]))[0], [expected])
