import copy
import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse
import sympy
from cases import both_roads, close
from scipy import stats

import qderive as qd

PEERS = [
    (qd.Bernoulli(0.3), stats.bernoulli(0.3)),
    (qd.Binomial(12, "1/3"), stats.binom(12, 1 / 3)),
    (qd.Poisson(2.5), stats.poisson(2.5)),
    (qd.Geometric(p=0.25, start=1), stats.geom(0.25)),
    (qd.Geometric(mean=3, start=0), stats.geom(0.25, loc=-1)),
    (qd.NegativeBinomial(2.5, 0.4), stats.nbinom(2.5, 0.4)),
    (qd.NegativeBinomial(3, mean=3), stats.nbinom(3, 0.5)),
    (qd.DiscreteUniform(2, 6), stats.randint(2, 7)),
    (qd.DiscretePhaseType([1, 0], [[0.5, 0.5], [0, 0.5]]), stats.nbinom(2, 0.5, loc=2)),
    (
        qd.DiscretePhaseType([0.5, 0.25], [[0, 1], [0, 0]]),
        stats.rv_discrete(values=([0, 1, 2], [0.25, 0.25, 0.5])),
    ),
    (qd.FromPGF("exp(2(z - 1)) z"), stats.poisson(2, loc=1)),
    (qd.FromPGF("(1 - z^4) / (4(1 - z))"), stats.randint(0, 4)),
    (qd.Poisson(1) + qd.Poisson(2) + 1, stats.poisson(3, loc=1)),
    (qd.Mixture([(0.25, 0), (0.75, qd.Geometric(p=0.25, start=1))]), stats.geom(0.25, loc=-1)),
    (qd.Finite({0: 1, 1: 6, 2: 3}, normalize=True), stats.hypergeom(5, 3, 2)),
    (qd.DiscreteUniform(0, 3), stats.betabinom(3, 1, 1)),
]


@both_roads
@pytest.mark.parametrize(("law", "peer"), PEERS, ids=[repr(law) for law, _ in PEERS])
def test_laws_against_scipy(law, peer, road):
    counts, found = np.arange(60), road(law)
    close(found.pmf(counts), peer.pmf(counts), 1e-12)
    close(found.sf(counts), [peer.pmf(np.arange(n + 1, 400)).sum() for n in counts], 1e-12)
    for each in (law, found):
        close(
            [each.mean(), each.var(), each.moment(3)],
            [peer.mean(), peer.var(), peer.moment(3)],
            1e-9,
        )
    translated = qd.SlottedBuffer(peer, 1).arrivals.batches[0]
    close(road(translated).pmf(counts), peer.pmf(counts), 1e-12)


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        "0.1",
        "1/10",
        " 1 - 9/10 ",
        "1e-1",
        Fraction(1, 10),
        Decimal("0.1"),
        np.float32(0.1),
        np.array(0.1),
        mpmath.mpf("0.1"),
        sympy.Rational(1, 10),
        sympy.Float(0.1),
    ],
    ids=repr,
)
def test_every_kind_of_number(tenth):
    assert qd.Poisson(tenth).mean() == Fraction(1, 10)


ROWS = [[0.75, 0.25], [0.5, 0.5]]


@pytest.mark.parametrize(
    "matrix",
    [
        tuple(map(tuple, ROWS)),
        np.array(ROWS),
        np.array(ROWS).view(np.matrix),
        scipy.sparse.csr_array(ROWS),
        sympy.Matrix(ROWS),
        mpmath.matrix(ROWS),
        "[3/4 1/4; .5 .5]",
        "[[0.75, 0.25], [0.5, 0.5]]",
        [[0.75, 0.25 + 1e-16], ["1/2", 0.5]],
    ],
    ids=lambda matrix: type(matrix).__name__,
)
def test_every_kind_of_matrix(matrix):
    source = qd.DBMAP.modulated(matrix, [0, 2])
    close(qd.solve(qd.SlottedBuffer(source)).load, 2 / 3, 1e-15)


def test_rounded_figures_need_normalize():
    rounded = [[0.3333, 0.6666], [0.5, 0.5]]
    with pytest.raises(qd.ModelError, match=r"row 0 of U misses the sum 1 by 0.0001.*normalize"):
        qd.DBMAP.modulated(rounded, [0, 1])
    repaired = qd.DBMAP.modulated(rounded, [0, 1], normalize=True)
    assert qd.derive(qd.SlottedBuffer(repaired)).load == sympy.Rational(4, 7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: qd.Geometric(mean=2), "start is required"),
        (lambda: qd.Geometric(mean=2, p=0.5, start=0), "exactly one of mean and p"),
        (lambda: qd.Geometric(mean=0.5, start=1), "mean must be at least 1"),
        (lambda: qd.Poisson(float("nan")), "mean must be a finite number"),
        (lambda: qd.Poisson(True), "mean must be a number"),
        (lambda: qd.Poisson("sqrt(-1)"), "mean must be real"),
        (lambda: qd.Binomial(2.5, 0.5), "n must be a whole number"),
        (lambda: qd.Bernoulli(1.5), "p must be a probability"),
        (lambda: qd.Finite({0: 0.5, 1: 0.4}), "misses 1 by 0.1"),
        (lambda: qd.Finite({0: "p", 1: "q"}), "1 minus the others"),
        (lambda: qd.Finite({}), "not be empty"),
        (lambda: qd.DiscretePhaseType([1, 0], [[0, 1], [0, 1]]), "never leads to the end"),
        (lambda: qd.FromPGF("z/2"), "value at z = 1 is 1/2"),
        (lambda: qd.FromPGF("2z - z^2"), r"coefficient of z\^2 is -1"),
        (lambda: qd.FromPGF("1 - sqrt(1 - z)"), "heavy-tailed"),
        (lambda: qd.General("A(z)"), "must be a name"),
        (lambda: qd.SlottedQueue(0.5), "batch must take whole-number values"),
        (lambda: qd.SlottedQueue({0: 1}), "write Finite"),
        (lambda: qd.SlottedQueue(0, qd.Poisson(1)), "service must be at least 1"),
        (lambda: qd.SlottedQueue(stats.poisson), "needs its parameters"),
        (lambda: qd.SlottedBuffer(1, timing="soon"), "'early' or 'late'"),
        (lambda: qd.SlottedBuffer(1, capacity=0), "capacity must be at least 1"),
        (lambda: qd.DBMAP.modulated([[0.9, 0.3], [0.1, 0.7]], [0, 1]), "transposed"),
        (lambda: qd.DBMAP.modulated([[1, 0], [0, 1]], [0, 1]), "2 closed classes"),
        (lambda: qd.DBMAP.modulated([[1.5, -0.5], [1, 0]], [0, 1]), r"U\[0, 1\] is -1/2"),
        (lambda: qd.DBMAP.modulated([[1, 0], [1]], [0, 1]), "differ in length"),
        (lambda: qd.DBMAP.modulated(ROWS, [0, 1, 2]), "must hold 2 laws"),
        (lambda: qd.DBMAP([np.eye(2), np.eye(3)]), r"A\[1\] must be 2 x 2"),
        (lambda: qd.DBMAP([[[np.nan]]]), r"A\[0\]\[0, 0\] is nan"),
        (lambda: qd.solve(qd.Poisson(1), digits=0), "digits must be between"),
        (lambda: qd.solve(qd.Poisson(1), method="newtn"), "did you mean newton"),
        (lambda: qd.solve(qd.Poisson(1)).ppf(1.5), "q must be a probability"),
        (lambda: qd.solve("M/M/1"), "solve takes"),
        (lambda: qd.derive(qd.Poisson("z")), "another name"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(qd.ModelError, match=message):
        build()


def test_solve_sends_symbols_to_derive():
    with pytest.raises(qd.UnsupportedError, match=r"leaves r open; use derive"):
        qd.solve(qd.SlottedQueue(qd.Poisson("r")))


def test_models_are_frozen_values():
    model = qd.SlottedBuffer(qd.DBMAP.modulated(np.array(ROWS), [qd.Poisson("r"), 1]), 4)
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert twin == model
        assert hash(twin) == hash(model)
    with pytest.raises(AttributeError, match="frozen"):
        model.capacity = 5
    with pytest.raises(ValueError, match="read-only"):
        model.arrivals.U[0, 0] = 1


def test_a_gamma_law_is_not_shown_as_a_matrix():
    queue = qd.FIFOQueue(qd.PoissonProcess(1), qd.Gamma("3/2", 4))
    assert "Gamma(shape='3/2', rate=4)" in repr(queue)
    assert "Gamma" in queue._repr_latex_()


def test_bounded_laws_on_times():
    uniform, finite = qd.solve(qd.Uniform(1, 3)), qd.solve(qd.Finite({0.5: 0.25, 1.5: 0.75}))
    close(uniform.ppf([0, 0.25, 0.999, 1]), [1, 1.5, 2.998, 3])
    close(uniform.sf([0.5, "2.999999999999", 4]), [1, 5e-13, 0])
    close(uniform.pdf([0.5, 2, 4]), [0, 0.5, 0])
    close(finite.ppf([0.1, 0.25, 0.26, 1]), [0.5, 0.5, 1.5, 1.5])
    close(qd.solve(qd.Uniform(1, 3) + qd.Uniform(0, 2)).ppf([0, 1]), [1, 5])
    close(qd.solve(qd.Mixture([(0.5, 1), (0.5, qd.Uniform(1, 3))])).sf([2, 3, 3.5]), [0.25, 0, 0])
    close(finite.cdf([0.49, 0.5, 1.5]), [0, 0.25, 1])
