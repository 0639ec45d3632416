"""Reference cases, and helpers to compare values from either road.

The values in data/ come from brute-force Markov chains, computed apart from qderive.
"""

import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy

import qderive as qd

ROOT = Path(__file__).parent.parent
ROADS = {"solve": qd.solve, "derive": qd.derive}
both_roads = pytest.mark.parametrize("road", ROADS.values(), ids=ROADS)


def cases(file, model, keep=lambda name: True):
    found = json.loads((Path(__file__).parent / "data" / f"{file}.json").read_text())
    chosen = [case for case in found if case["model"] in np.ravel(model) and keep(case["id"])]
    assert chosen
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def law(spec):
    match spec["type"]:
        case "pmf_from_0":
            return qd.Finite(dict(enumerate(spec["p"])))
        case "geometric_from_0" | "geometric_from_1":
            return qd.Geometric(spec["mean"], start=int(spec["type"][-1]))
        case "sum_of_geometrics_from_1":
            one = qd.Geometric(spec["mean_each"], start=1)
            return sum([one] * (spec["count"] - 1), one)
        case "poisson":
            return qd.Poisson(spec["mean"])
        case "deterministic":
            return qd.Deterministic(spec["value"])
    return qd.Mixture(list(zip(spec["weights"], map(law, spec["components"]), strict=True)))


def close(found, expected, rtol=1e-10, atol=0):
    found, expected = np.array(found, dtype=float), np.array(expected, dtype=float)
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=atol, equal_nan=False)


def matches(case, name, found):
    close(found, case["values"][name], case["rtol"], case.get("atol", 0))


def law_matches(case, name, distribution):
    matches(case, f"{name}_pmf", distribution.pmf(range(12)))
    matches(case, f"{name}_mean", distribution.mean())
    matches(case, f"{name}_variance", distribution.var())


def same_digits(found, expected, digits):
    """Equal to within a unit of the last of these digits. Text is read as a decimal."""
    with mpmath.workdps(digits + 20):
        found, expected = (
            mpmath.mpmathify(sympy.N(each, digits + 10) if isinstance(each, sympy.Basic) else each)
            for each in (found, expected)
        )
        assert abs(found - expected) <= abs(expected) * mpmath.mpf(10) ** (1 - digits)


def laws_agree(first, second, digits, far=60):
    same_digits(first.mean(), second.mean(), digits)
    same_digits(first.var(), second.var(), digits)
    for count in (0, 3):
        same_digits(first.pmf(count), second.pmf(count), digits)
    same_digits(first.sf(far), second.sf(far), digits)


def bmap_ph1(case):
    given = case["parameters"]

    def service(start, zero):
        return qd.PhaseType(
            np.array(given[start], dtype=float) * (1 - given.get(zero, 0)), given["T"]
        )

    first = service("beta_first", "zero_prob_first") if "beta_first" in given else None
    return qd.FIFOQueue(qd.BMAP(given["D"]), service("beta", "zero_prob"), first)
