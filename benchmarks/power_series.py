"""The power series on the models of van den Hout and Blanc, beside the matrix method."""

from fractions import Fraction

import mpmath
import numpy as np

import qderive as qd
from benchmarks.paper_models import paper_queue
from benchmarks.timing import report, seconds, timed

MODELS = ("h2", "h2x", "mmpp")


def moments(model, method):
    result = qd.solve(model, digits=30, method=method)
    return result.queue_length.mean(), result.queue_length.var(), result.info.truncation


def run():
    for name in MODELS:
        model = paper_queue(2, name)
        (*found, terms), duration = timed(lambda model=model: moments(model, "power-series"))
        (*expected, _), matrix_time = timed(lambda model=model: moments(model, "auto"))
        with mpmath.workdps(50):
            assert all(abs(x / y - 1) < 1e-29 for x, y in zip(found, expected, strict=True))
        note = f"; {terms} terms; matrix method {seconds(matrix_time)}"
        report(f"Table 2, {name}: mean and variance to 30 digits", duration, 5, note)

    loads = [Fraction(k, 100) for k in range(1, 91)]
    models = [paper_queue(2, "h2x", load) for load in loads]
    found, duration = timed(
        lambda: qd.solve(models[-1], method="power-series").load_curve("queue_length.mean", loads)
    )
    expected, matrix_time = timed(lambda: [qd.solve(each).queue_length.mean() for each in models])
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    note = f"; a solve for each by the matrix method {seconds(matrix_time)}"
    report("Table 2, h2x: the mean at 90 loads", duration, note=note)
