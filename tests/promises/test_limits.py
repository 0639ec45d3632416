"""Jobs beyond the limits are refused before the work starts, and Ctrl-C stops the others."""

import signal
import subprocess
import sys

import pytest
from cases import both_roads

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
        (lambda: qd.solve(qd.SlottedBuffer(LIGHT, 10**9)), "100,000"),
        (lambda: qd.solve(qd.FIFOQueue(TWO, 1)).joint().table((10**5, 10**5)), "GB"),
        (lambda: qd.solve(qd.GatedQueue(LIGHT, 1, qd.Geometric(10**6, start=1))).work, "GB"),
    ],
)
def test_questions_that_are_too_large(call, message):
    with pytest.raises(qd.QderiveError, match=message):
        call()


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
