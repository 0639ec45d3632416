"""A fresh interpreter: the import and a small float64 solve, against the peer's import alone."""

import subprocess
import sys

from benchmarks.timing import race

OURS = "import qderive as qd; print(qd.solve(qd.SlottedQueue(qd.Poisson(0.9))).work.mean())"


def python(code):
    return subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout


def is_right(found, _):
    assert abs(float(found) - 4.95) < 1e-10


def run():
    race(
        "import and solve",
        lambda: python(OURS),
        "import line_solver",
        lambda: python("import line_solver"),
        is_right,
        2,
    )
