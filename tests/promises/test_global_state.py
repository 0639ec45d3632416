"""Results do not depend on the caller's settings, on other threads, or on an interrupt."""

import decimal
import pickle
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy
from cases import ROOT, same_digits

import qderive as qd
from qderive.models.precision import working_precision
from qderive.selection import available

GATE = qd.GatedQueue(qd.Geometric("3/5", start=0), 1, 5)
GATE_WAIT = "4.3066949361027212165672010356883404951716481373876"
MD1 = "(1 - r)(z - 1) exp(r(z - 1)) / (z - exp(r(z - 1)))"


def settings():
    return mpmath.mp.prec, flint.ctx.prec, flint.ctx.cap, np.geterr()


@contextmanager
def odd_settings():
    saved = flint.ctx.prec, flint.ctx.cap
    with (
        mpmath.workdps(5),
        np.errstate(all="raise"),
        np.printoptions(legacy="1.13"),
        decimal.localcontext(prec=3),
    ):
        flint.ctx.prec, flint.ctx.cap = 20, 2
        try:
            before = settings()
            yield
            assert settings() == before
        finally:
            flint.ctx.prec, flint.ctx.cap = saved


def every_verb(digits):
    """Pairs of values that must agree, at a load that no other thread has cached."""
    load = 1 - Fraction(1, digits)
    queue, mean = qd.SlottedQueue(qd.Poisson(load)), load * (2 - load) / (2 * (1 - load))
    with np.errstate(all="raise"):  # which each thread has for itself
        assert qd.check(mean, queue, "work.mean", digits=digits)
        assert not qd.check(mean * (1 + Fraction(1000, 10**digits)), queue, "work.mean")
        assert qd.solve(queue).work.sf(10**5 * digits // 20) < 1e-300
        two = qd.SlottedQueue(qd.Poisson(2 * load), servers=2)
        return [
            (qd.solve(queue, digits).work.mean(), sympy.Rational(mean)),
            (qd.analyze(MD1, where={"r": load}).sf(12), qd.solve(queue, digits).work.sf(12)),
            (sympy.N(qd.derive(two).work.mean(), digits), qd.solve(two, digits).work.mean()),
        ]


def test_threads_with_different_digits_under_odd_settings():
    wanted, interval = [10, 45, 25, 15], sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with odd_settings(), ThreadPoolExecutor(4) as pool:
            found = list(pool.map(every_verb, wanted))
    finally:
        sys.setswitchinterval(interval)
    for digits, pairs in zip(wanted, found, strict=True):
        for pair in pairs:
            same_digits(*pair, digits)


def test_inputs_keep_their_digits_whatever_the_print_settings():
    text = "0.12345678901234567890123456789"
    with mpmath.workdps(40):
        long = mpmath.mpf(text)
    given = [long, decimal.Decimal(text), sympy.Float(text)]
    short = [mpmath.mpf("0.123456789012345"), np.float64(0.123456789012345)]
    with odd_settings():
        assert {qd.Poisson(each).mean() for each in given} == {Fraction(text)}
        assert {qd.Poisson(each).mean() for each in short} == {Fraction("0.123456789012345")}


def test_the_longest_result_serves_as_an_input():
    third = qd.solve(qd.Bernoulli("1/3"), digits=5000).mean()
    assert qd.Poisson(third).mean() == Fraction(10**5000 // 3, 10**5000)


def test_a_block_whose_exit_was_skipped_restores_nothing_later():
    before = settings()
    with working_precision(100):
        (skipped := working_precision(200)).__enter__()
    del skipped
    assert settings() == before
    (skipped := working_precision(200)).__enter__()
    with working_precision(300):
        del skipped
        assert flint.ctx.prec == 300
    assert settings() == before
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(lambda: qd.solve(qd.Poisson(2), 5).var()).result(60) == 2


@contextmanager
def interrupt_after(processor_seconds):
    handler = signal.signal(signal.SIGPROF, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_PROF, processor_seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)


needs_timer = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="no interval timer")
LARGE = qd.SlottedQueue(qd.Poisson(380), servers=400)
LONG_CALLS = {
    "solve": lambda: qd.solve(LARGE, 100).work.mean(),
    "derive": lambda: sympy.N(qd.derive(LARGE).work.mean(), 1000),
    "check": lambda: qd.check("z", LARGE),
    "verify": lambda: qd.verify(LARGE),
    "analyze": lambda: qd.analyze(MD1, where={"r": 0.9}).isf("1e-3000"),
    "simulate": lambda: qd.simulate(GATE, 1, length=5_000_000),
}


@needs_timer
@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_an_interrupt_stops_each_verb(call):
    before = settings()
    with pytest.raises(KeyboardInterrupt), interrupt_after(0.15):
        call()
    assert settings() == before


@needs_timer
@pytest.mark.parametrize("road", [lambda model: qd.solve(model, 40), qd.derive])
def test_an_interrupted_result_can_be_asked_again(road):
    start = time.process_time()
    road(qd.GatedQueue(qd.Geometric("4/7", start=0), 1, 5)).waiting_time.mean()
    before, result, duration = settings(), road(GATE), time.process_time() - start
    for _ in range(8):
        with suppress(KeyboardInterrupt), interrupt_after(duration / 8):
            result.waiting_time.mean()
    same_digits(result.waiting_time.mean(), GATE_WAIT, 40)
    assert settings() == before


def twin(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem
)
def test_every_model_and_its_results_pickle(path):
    model = qd.load_model(path)
    assert twin(model) == model
    if path.stem == "general":
        return
    for result in (qd.solve(model), qd.simulate(model, 1, length=20_000)):
        for each in (result, *result.parts):
            assert twin(each).measures == each.measures
        found = (available(result, name) for name in result.measures if name != "full_rate")
        law = next(each for each in found if isinstance(each, qd.Distribution | qd.Sample))
        assert twin(law).mean() == law.mean()


def test_a_derived_law_without_a_pgf_pickles():
    wait = qd.derive(qd.load_model(ROOT / "examples" / "on_off.toml")).waiting_time
    assert float(twin(wait).pmf(1)) == float(wait.pmf(1)) > 0


def test_the_other_kinds_of_result_pickle():
    crowd = qd.InfiniteServerQueue(qd.superpose(qd.PoissonProcess(1), qd.PoissonProcess(2)), 1)
    for result in (qd.solve(crowd), qd.derive(crowd), qd.simulate(crowd, 1, length=5000)):
        assert twin(result.at)(2).queue_length.mean() == result.at(2).queue_length.mean()
        assert twin(result.at(2).joint()).cov()[0, 0] == result.at(2).joint().cov()[0, 0]
    chain = qd.QBD(down=2, local=-3, up=1)
    for result in (qd.solve(chain), qd.solve(chain, 20), qd.derive(chain)):
        assert float(twin(result.pi)(2)[0]) == 0.125
        pair = result.info, result.level.tail()
        assert twin(pair) == pair
    assert twin(qd.analyze("p / (2 - z)", ["p"])).unknowns == {"p": 1}
    assert twin(qd.derive(GATE).steps) == qd.derive(GATE).steps
    for table in (qd.verify(chain, 10), qd.sweep(lambda rate: qd.Poisson(rate), {"rate": [-1, 1]})):
        assert (list(twin(table)), bool(twin(table))) == (list(table), bool(table))


@pytest.mark.parametrize(
    "call",
    [
        lambda: qd.Poisson("1 + )"),
        lambda: qd.Poisson(-1),
        lambda: qd.solve(qd.SlottedQueue(2)),
        lambda: qd.solve(GATE).wrok,
        lambda: qd.solve(GATE).work.pmf(10**9),
        lambda: qd.Table(["a"], [])["b"],
    ],
)
def test_errors_pickle(call):
    with pytest.raises(qd.QderiveError) as caught:
        call()
    error, copy = caught.value, twin(caught.value)
    assert (type(copy), copy.args, vars(copy)) == (type(error), error.args, vars(error))
