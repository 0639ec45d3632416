"""Laws of times by inversion, against closed forms in mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from cases import close, same_digits
from scipy.linalg import expm
from scipy.special import gammaincc

import qderive as qd

STIFF = qd.HyperExponential([0.5, 0.5], [1e6, 1e-6])
# A first service like any other keeps M/D/1 off the route for lattices.
MD1 = qd.FIFOQueue(qd.PoissonProcess(0.5), 1, first_service=1)


def upper_gamma(shape, time):
    return mpmath.gammainc(shape, time, regularized=True)


def erlang_formula(time):
    """P(W > time) in M/D/1 at load 1/2."""
    terms = (
        ((k - time) / 2) ** k / mpmath.factorial(k) * mpmath.exp((time - k) / 2)
        for k in range(int(time) + 1)
    )
    return 1 - mpmath.fsum(terms) / 2


def assert_right(model, measure, kind, time, formula, digits=None):
    with mpmath.workdps(250):
        expected = formula(mpmath.mpf(str(time)))
    result = qd.solve(model, digits)
    found = getattr(getattr(result, measure) if measure else result, kind)(time)
    if digits:
        same_digits(found, expected, digits)
    else:
        close(found, expected, min(1e-10, 10 * result.info.error) if measure else 1e-10)


@pytest.mark.parametrize("digits", [None, 40])
@pytest.mark.parametrize(
    ("law", "kind", "time", "formula"),
    [
        (qd.FromLST("1/(1+s)^2"), "sf", 212.7, lambda t: upper_gamma(2, t)),
        (qd.FromLST("1/sqrt(1+s)"), "sf", 212.7, lambda t: upper_gamma(0.5, t)),
        (qd.Gamma(1000, 1), "sf", 1000, lambda t: upper_gamma(1000, t)),
        (qd.Gamma(1000, 1), "sf", 1800, lambda t: upper_gamma(1000, t)),
        (qd.Erlang(50, 1), "cdf", 0.3, lambda t: 1 - upper_gamma(50, t)),
        (qd.Erlang(50, 1), "pdf", 400, lambda t: t**49 * mpmath.exp(-t) / mpmath.factorial(49)),
        (STIFF, "sf", 2e8, lambda t: mpmath.exp(-t / 10**6) / 2),
        (0.3 + qd.Exponential(1), "cdf", 0.1 + 0.2, lambda t: -mpmath.expm1(mpmath.mpf("0.3") - t)),
    ],
)
def test_tails_on_either_side(law, kind, time, formula, digits):
    assert_right(law, None, kind, time, formula, digits)


@pytest.mark.parametrize("digits", [None, 40, 60])
@pytest.mark.parametrize("load", ["1e-6", "0.9999"])
def test_far_tails_of_mm1_at_extreme_loads(load, digits):
    def formula(time):
        return mpmath.mpf(load) * mpmath.exp((mpmath.mpf(load) - 1) * time)

    model = qd.FIFOQueue(qd.PoissonProcess(Fraction(load)), qd.Exponential(1))
    assert_right(model, "waiting_time", "sf", round(220 / (1 - float(load))), formula, digits)


@pytest.mark.parametrize("time", [1 - 1e-12, 1, 1.0001, 2 + 1e-9, 2, 2.5, 20, 100])
def test_at_and_near_kinks(time):
    assert_right(MD1, "waiting_time", "sf", time, erlang_formula)


def test_near_a_kink_with_digits():
    assert_right(MD1, "waiting_time", "sf", 1.0001, erlang_formula, digits=20)


@pytest.mark.parametrize("time", [1 - 1e-9, 1, 1 + 1e-7])
def test_next_to_an_atom_with_a_boundary_layer(time):
    def formula(t):
        layer = upper_gamma(0.5, (t - 1) * 10**6) if t > 1 else 1
        return (t < 1) / 2 + (mpmath.exp(-t) + layer) / 4

    parts = [(0.5, 1), (0.25, qd.Exponential(1)), (0.25, 1 + qd.Gamma(0.5, 1e6))]
    assert_right(qd.Mixture(parts), None, "sf", time, formula)


def test_a_ripple_far_above_the_first_frequencies():
    def formula(time):
        stay, whole = mpmath.mpf(100) / 101, int(time)
        later = (stay**k / 101 * mpmath.exp(5 * (k - time)) for k in range(whole + 1))
        return stay ** (whole + 1) + mpmath.fsum(later)

    assert_right(qd.Geometric(100, start=0) + qd.Exponential(5), None, "sf", 500.3, formula)


def test_quantiles_of_a_mixture_with_atoms():
    law = qd.solve(qd.Mixture([(0.25, 1), (0.25, qd.Uniform(2, 3)), (0.5, 4 + qd.Exponential(1))]))
    close(law.ppf([0.1, 0.3, 0.75]), [1, 2.2, 4 + mpmath.log(2)])


def test_a_sojourn_that_starts_without_an_atom():
    sojourn = qd.solve(qd.FIFOQueue(qd.PoissonProcess(0.2), qd.Uniform(1, 2))).sojourn_time
    assert sojourn.cdf(1) == 0
    # Just after the start only those who do not wait have left.
    close(sojourn.cdf("1.000000000001"), 0.7e-12)


def test_quantiles_far_out_on_either_side():
    law = qd.solve(qd.Erlang(2, 1))
    close(law.ppf("1e-100"), mpmath.sqrt(2) * 1e-50)
    close(upper_gamma(2, law.isf("1e-100")), 1e-100, 1e-8)


@pytest.mark.parametrize(
    ("service", "shape", "batch", "time"),
    [
        (qd.Gamma(100, 100), 100, 20, 30.3),
        (qd.Erlang(40, 40), 40, 20, 20.3),
        (qd.FromLST("(1 + s/100)^(-100)"), 100, 20, 30.3),
        (qd.Gamma(500, 1000) + qd.Erlang(500, 1000), 1000, 100, 100.3),
        (qd.Gamma(10**4, 10**4), 10**4, 200, 300.3),
    ],
)
def test_the_ripple_of_many_nearly_constant_services(service, shape, batch, time):
    """With next to no load, the sojourn is a geometric number of services."""
    arrivals = qd.PoissonProcess("1e-18", batch=qd.Geometric(batch, start=1))
    places = np.arange(1, 60 * batch)
    weights = (1 - 1 / batch) ** (places - 1) / batch
    expected = weights @ gammaincc(places * shape, time * shape)
    close(qd.solve(qd.FIFOQueue(arrivals, service)).sojourn_time.sf(time), expected)


def test_the_ripple_of_nearly_constant_pauses():
    """A lone customer meets a geometric number of pauses, each of 60 stages."""
    switching = np.eye(61, k=1) * 60 - np.eye(61) * 60
    switching[0, :2], switching[60, 0] = (-1000, 1000), 60
    queue = qd.FIFOQueue(
        qd.MMPP(switching, [1e-18] + [0] * 60), qd.Exponential(50), off_states=[*range(1, 61)]
    )
    switching[0, 0] -= 50
    close(qd.solve(queue).sojourn_time.sf(20.3), expm(switching * 20.3)[0].sum())


def test_the_ripple_of_uniform_services_far_in_the_tail():
    """A long sojourn is made of full batches whose services all lie near their end."""
    arrivals = qd.PoissonProcess("1/1500", batch=qd.Finite({1: "5/16", 4: "11/16"}))
    queue = qd.FIFOQueue(arrivals, qd.Uniform(0, 1))
    result, times = qd.solve(queue), [103, 104, 104.3]
    found, expected = (each.sojourn_time.sf(times) for each in (result, qd.solve(queue, 20)))
    close(found, expected, rtol=3 * result.info.error)
