import csv
import io
import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from cases import close, same_digits
from matplotlib.figure import Figure

import qderive as qd

LOADS = ["1/3", "3/2", "9/10"]


def mean_number(load):
    return qd.solve(qd.SlottedQueue(qd.Poisson(load)), digits=40).queue_length.mean()


def closed_form(load):
    load = Fraction(load)
    return load * (2 - load) / (2 * (1 - load))


def crash(load):
    os._exit(1)


def pool(workers):
    return ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))


def assert_means(table):
    assert table["load"] == LOADS
    [failure] = table.failures
    assert failure["value"] is None
    assert failure["error"].startswith("UnstableError: the load is 1.5")
    for rows in (
        list(table),
        json.loads(table.to_json()),
        list(csv.DictReader(io.StringIO(table.to_csv()))),
        table.to_pandas().to_dict("records"),
    ):
        for row in rows[::2]:
            same_digits(row["value"], closed_form(row["load"]), 40)


def test_in_process():
    assert_means(qd.sweep(mean_number, {"load": LOADS}))


def test_on_a_process_pool():
    with pool(2) as executor:
        assert_means(qd.sweep(mean_number, {"load": LOADS}, executor))
        [row] = qd.sweep(lambda load: load, {"load": [1]}, executor)
        assert "top level of a module" in row["error"]
        crashed = qd.sweep(crash, {"load": LOADS}, executor)
    assert [error.split(":")[0] for error in crashed["error"]] == ["BrokenProcessPool"] * 3


def test_on_a_dask_cluster():
    from distributed import Client, LocalCluster

    # Without a dashboard Dask still serves status pages; port 0 keeps parallel tests apart.
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_means(qd.sweep(mean_number, {"load": LOADS}, client.get_executor()))
        table = qd.sweep(
            lambda law: {"mean": law.mean(), "process": os.getpid()},
            {"law": [qd.Poisson(1), qd.Poisson(2)]},
            client,
        )
    assert table["mean"] == [1, 2]
    assert os.getpid() not in table["process"]


def stop_at_two(n):
    if n == 2:
        raise KeyboardInterrupt
    return n * n


def test_an_interrupt_returns_what_is_finished():
    table = qd.sweep(stop_at_two, {"n": range(4)})
    assert (table["value"], table.unfinished) == ([0, 1], [{"n": 2}, {"n": 3}])
    assert table.interrupted
    assert "interrupted" in repr(table)
    assert "interrupted" in table._repr_html_()
    assert qd.sweep(lambda n: n * n, table.unfinished)["value"] == [4, 9]


def test_an_interrupt_on_an_executor():
    with ThreadPoolExecutor(1) as executor:
        table = qd.sweep(stop_at_two, {"n": range(3)}, executor)
    assert (table["value"], table.unfinished) == ([0, 1], [{"n": 2}])


def test_combinations_and_arrays():
    table = qd.sweep(
        lambda a, b, c: {"sum": a + b, "thirds": np.array([a, b]) / 3},
        {"a": np.arange(2), "b": [10, 20], "c": "3/5"},
    )
    assert table.columns == ("a", "b", "c", "sum", "thirds[0]", "thirds[1]", "error")
    assert json.loads(table.to_json())[2] == dict(
        zip(table.columns, [1, 10, "3/5", 11, 1 / 3, 10 / 3, None], strict=True)
    )
    assert table.to_pandas()["thirds[1]"].dtype == float


def test_a_plain_mpf_keeps_its_digits(tmp_path):
    def third(digits):
        with mpmath.workdps(digits):
            return mpmath.mpf(1) / 3

    qd.sweep(third, {"digits": [50]}).to_csv(tmp_path / "table.csv")
    assert "0." + "3" * 50 in (tmp_path / "table.csv").read_text()


def test_text_is_escaped():
    table = qd.sweep(lambda name: 1, {"name": ["=1+1", "<b>"]})
    assert "'=1+1" in table.to_csv()
    assert "<b>" not in table._repr_html_()


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_bar(capsys, progress):
    qd.sweep(lambda n: n, {"n": range(3)}, progress=progress)
    assert ("0/3" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((mean_number, {"load": []}), "no points"),
        ((mean_number, [0.5]), "grid must be like"),
        ((mean_number, {"laod": [0.5]}), "does not take laod"),
        ((mean_number, [{"load": 1}, {"rate": 1}]), "same parameters"),
        ((qd.Poisson(1), {"load": [1]}), "needs a function"),
        ((mean_number, {"load": [1]}, ThreadPoolExecutor), "open executor"),
    ],
)
def test_bad_calls(arguments, message):
    with pytest.raises(qd.ModelError, match=message):
        qd.sweep(*arguments)


def test_a_value_may_not_hide_a_parameter():
    [row] = qd.sweep(lambda load: {"load": 2}, {"load": [1]})
    assert row["load"] == 1
    assert "already has a column 'load'" in row["error"]


def test_curves():
    table = qd.sweep(
        lambda scale, load: {"mean_number": scale * mean_number(load)},
        {"scale": [1, 2], "load": LOADS},
    )
    ax = Figure().subplots()
    assert table.plot(ax=ax, log=True) is ax
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("load", "mean number", "log")
    assert [text.get_text() for text in ax.get_legend().texts] == ["scale = 1", "scale = 2"]
    close(ax.lines[1].get_xydata()[:2], [[1 / 3, 5 / 6], [0.9, 9.9]])
    assert np.isnan(ax.lines[1].get_ydata()[2])
    with pytest.raises(qd.ModelError, match="did you mean load"):
        table.plot("laod", ax=ax)
