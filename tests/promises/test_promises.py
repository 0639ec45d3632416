"""What every result promises: its digits, its independence of global state, and pickling."""

import doctest
import importlib
import pickle
import pkgutil
import subprocess
import sys

import flint
import mpmath
import pytest
from cases import same_digits

import qderive as qd

GATE = qd.GatedQueue(qd.Geometric("3/5", start=0), 1, 5)


def test_numbers_print_with_their_digits_and_pickle():
    value = qd.solve(qd.SlottedQueue(qd.Bernoulli("1/3")), digits=50).work.mean()
    assert isinstance(value, mpmath.mpf)
    for each in (value, pickle.loads(pickle.dumps(value))):
        assert str(each) == repr(each) == f"{each}" == "0." + "3" * 50
    assert f"{value:.30f}" == "0." + "3" * 30


def test_results_pickle():
    for result in (qd.solve(GATE), qd.solve(GATE, digits=30), qd.derive(GATE)):
        law = result.waiting_time
        for twin in pickle.loads(pickle.dumps((result, law, law.mean()))):
            twin = getattr(twin, "waiting_time", twin)
            same_digits(twin.mean() if hasattr(twin, "mean") else twin, "4.30669493610272", 14)
    verdict = qd.check("z", GATE)
    assert pickle.loads(pickle.dumps(verdict)) == verdict


def test_the_callers_settings_stay():
    before = flint.ctx.prec, flint.ctx.cap
    with mpmath.workdps(7):
        assert qd.verify(GATE, digits=40, measures=["work"])
        assert mpmath.mp.dps == 7
    assert (flint.ctx.prec, flint.ctx.cap) == before


def test_a_float64_solve_imports_neither_sympy_nor_matplotlib():
    script = """
import sys, qderive as qd
result = qd.solve(qd.GatedQueue(qd.Geometric("1 - 2/5", start=0), 1, 5))
result.waiting_time.ppf(0.99), result.joint("work").corr(), result.info
assert not {"sympy", "matplotlib"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_errors_are_also_builtins():
    builtins = {
        qd.UnstableError: (qd.ModelError, ValueError),
        qd.FormulaError: (ValueError,),
        qd.AccuracyError: (ArithmeticError,),
        qd.UnsupportedError: (NotImplementedError,),
    }
    for error, bases in builtins.items():
        assert all(issubclass(error, base) for base in (*bases, qd.QderiveError))


def test_docstring_examples():
    tried = 0
    for module in pkgutil.walk_packages(qd.__path__, "qderive."):
        if module.name != "qderive.__main__":
            failed, count = doctest.testmod(
                importlib.import_module(module.name), extraglobs=vars(qd)
            )
            assert not failed
            tried += count
    assert tried > 15


@pytest.mark.parametrize("road", [qd.solve, qd.derive])
def test_plots_draw_on_the_given_axes(road):
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    assert road(GATE).parts[0].waiting_time.plot(ax) is ax
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([0.2] * 5 + [0], rel=1e-14)
