"""Jobs beyond the limits are refused before the work starts, and Ctrl-C stops the others."""

import itertools
import signal
import subprocess
import sys
from decimal import Decimal

import mpmath
import numpy as np
import pytest
import sympy
from cases import both_roads, close
from scipy import sparse, stats

import qderive as qd

LIGHT = qd.Poisson(0.5)
TWO = qd.superpose(qd.PoissonProcess(0.2), qd.PoissonProcess(0.2))
TOO_LARGE = {
    "servers": qd.SlottedQueue(LIGHT, servers=10**6),
    "gate": qd.GatedQueue(LIGHT, 1, 10**6),
    "interarrival": qd.RenewalQueue(10**6, 1, 1),
    "subtracted": qd.Recurrence("max(X - 1000000, 0) + A", A=LIGHT),
    "cap": qd.Recurrence("min(max(X - 1, 0) + A, 100000000)", A=LIGHT),
}


@both_roads
@pytest.mark.parametrize("model", TOO_LARGE.values(), ids=TOO_LARGE)
def test_models_that_are_too_large(model, road):
    with pytest.raises(qd.QderiveError, match=r"limit is|GB"):
        road(model).queue_length.mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qd.solve(LIGHT, digits=10**6), "5000"),
        (lambda: qd.solve(LIGHT).pmf(10**10), "5,000,000"),
        (lambda: qd.solve(LIGHT).moment(10**4), "at most 100"),
        (lambda: qd.Recurrence("X" + "+1" * 490), "short text"),
        (lambda: LIGHT.moment(10**6), "at most 100"),
        (lambda: TWO.moment(10**6), "at most 100"),
        (lambda: qd.solve(qd.FIFOQueue(TWO, 1)).joint().pmf(10**30, 1), "5,000,000"),
        (lambda: qd.simulate(qd.InfiniteServerQueue(TWO, 1), 1, length=1000).at(1e12), "too many"),
        (lambda: qd.solve(qd.SlottedBuffer(LIGHT, 10**9)), "100,000"),
        (lambda: qd.solve(qd.FIFOQueue(TWO, 1)).joint().table((10**5, 10**5)), "GB"),
        (lambda: qd.solve(qd.GatedQueue(LIGHT, 1, qd.Geometric(10**6, start=1))).work, "GB"),
    ],
)
def test_questions_that_are_too_large(call, message):
    with pytest.raises(qd.QderiveError, match=message):
        call()


HUGE = 10**9
BURSTS, SERVICE = qd.MMPP("[-1 1; 1 -1]", [1, 2]), qd.Exponential(1)
BEYOND = {
    "servers": lambda: qd.SlottedQueue(LIGHT, servers=10**30),
    "trials": lambda: qd.Binomial(HUGE, 1e-10),
    "successes": lambda: qd.NegativeBinomial(HUGE, mean=1),
    "shape": lambda: qd.Gamma(HUGE, 1),
    "range of values": lambda: qd.DiscreteUniform(0, "1e5000"),
    "listed values": lambda: qd.solve(qd.GatedQueue(LIGHT, 1, qd.Binomial(10**5, 0.5) + 1)).work,
    "pairs of values": lambda: qd.derive(qd.GatedQueue(LIGHT, 1, WIDE + WIDE)).work,
    "power": lambda: qd.solve(qd.FromPGF("(0.99999 + 0.00001 z)^20000")).mean(),
    "hypergeometric": lambda: qd.SlottedQueue(stats.hypergeom(HUGE, 10**8, 10**7)),
    "beta binomial": lambda: qd.SlottedQueue(stats.betabinom(10**6, 1, 2)),
    "endless table": lambda: qd.Finite(itertools.repeat((1, 0))),
    "branches": lambda: qd.HyperExponential(np.full(10**5, 1e-5), np.ones(10**5)),
    "stages": lambda: qd.Coxian(np.ones(10**5), np.ones(10**5 - 1)),
    "streams": lambda: qd.superpose(*[BURSTS] * 64),
    "classes": lambda: qd.superpose(*[TWO] * 1000),
    "interruptions": lambda: TWO.with_interruptions(qd.Erlang(600, 1), qd.Erlang(600, 1)),
    "off states": lambda: qd.FIFOQueue(TWO, 1, off_states=range(HUGE)),
    "blocks": lambda: qd.BMAP(range(HUGE)),
    "vector": lambda: qd.PhaseType(range(HUGE), 1),
    "laws": lambda: qd.SwitchedQueue([1, 1], np.broadcast_to(1, HUGE)),
    "dense matrix": lambda: qd.MAP(-sparse.eye_array(10**6), sparse.eye_array(10**6)),
    "sparse matrix": lambda: qd.QBD(down=sparse.coo_array((10**10, 10**10)), local=1, up=1),
    "high capacity": lambda: qd.PriorityQueue(TWO, SERVICE, 10**5),
    "modulated laws": lambda: qd.DBMAP.modulated(np.full((500, 500), 1 / 500), range(500)),
    "lag": lambda: BURSTS.autocorrelation(HUGE),
    "counts": lambda: qd.solve(LIGHT).pmf(range(HUGE)),
    "times": lambda: qd.solve(SERVICE).cdf(range(10**30)),
    "orders": lambda: qd.solve(LIGHT).moment([range(HUGE)]),
    "view": lambda: qd.solve(LIGHT).sf(np.broadcast_to(1, (10**5, 10**5))),
    "broadcast": lambda: qd.solve(qd.FIFOQueue(TWO, 1)).joint().pmf(COLUMN, COLUMN.T),
    "exact table": lambda: qd.derive(qd.FIFOQueue(TWO, SERVICE)).joint().table(10**5),
    "axis of a grid": lambda: qd.sweep(lambda a: a, {"a": range(HUGE)}),
    "grid": lambda: qd.sweep(lambda a, b: a, {"a": range(10**5), "b": range(10**5)}),
    "decimal": lambda: qd.Poisson(Decimal("1e1000000000")),
    "mpf": lambda: qd.Poisson(mpmath.mpf("1e-1000000000")),
    "sympy float": lambda: qd.Poisson(sympy.Float(10) ** HUGE),
    "integer": lambda: qd.Poisson(1 << 10**7),
}
WIDE, COLUMN = qd.DiscreteUniform(1, 5000), np.arange(10**5)[:, None]


@pytest.mark.parametrize("call", BEYOND.values(), ids=BEYOND)
def test_arguments_beyond_a_limit(call):
    with pytest.raises(qd.QderiveError, match="limit"):
        call()


@pytest.mark.parametrize("verb", [qd.solve, qd.simulate])
@pytest.mark.parametrize("unit", ["1e-400", "1e400"])
def test_rates_beyond_the_range_of_float64(unit, verb):
    queue = qd.FIFOQueue(qd.PoissonProcess(unit), qd.Exponential(f"2 * {unit}"))
    with pytest.raises(qd.AccuracyError, match="range of float64"):
        verb(queue)
    assert qd.derive(queue).queue_length.mean() == 1


def test_large_laws_within_the_limits():
    tiny = qd.FIFOQueue(qd.PoissonProcess("1e-400"), qd.Exponential("2e-400"))
    assert str(qd.solve(tiny, digits=5).queue_length.mean()) == "1.0000"
    close(qd.solve(qd.FromPGF("0.75 + 0.25 z^100000")).sf(99_999), 0.25)
    close(qd.solve(qd.FromPGF("(0.75 + 0.25 z)^500")).pmf(9), stats.binom.pmf(9, 500, 0.25))
    for law in (
        stats.hypergeom(HUGE, 10**8, 30),
        stats.hypergeom(9, 7, 5),
        stats.betabinom(300, 2, 0.5),
    ):
        close(qd.solve(law).pmf([2, 3, 5]), law.pmf([2, 3, 5]), 1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT for a child process")
def test_an_interrupt_stops_a_long_call_and_leaves_the_library_usable():
    script = """
import signal, flint, qderive as qd
signal.signal(signal.SIGINT, signal.default_int_handler)
before = flint.ctx.prec
result = qd.solve(qd.SlottedQueue(qd.Poisson(190), servers=200), digits=300)
try:
    print("started", flush=True)
    result.work.mean()
except KeyboardInterrupt:
    print(flint.ctx.prec == before, qd.solve(qd.Poisson(2), digits=5).var())
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout.readline() == "started\n"
        with pytest.raises(subprocess.TimeoutExpired):
            run.wait(0.3)
        run.send_signal(signal.SIGINT)
        assert run.stdout.read() == "True 2.0000\n"
