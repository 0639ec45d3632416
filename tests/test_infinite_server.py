"""InfiniteServerQueue: reference values, closed forms, and the roads against each other."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy
from cases import cases, close, matches, same_digits
from scipy import integrate, linalg, stats

import qderive as qd


def model_of(case):
    given = case["parameters"]
    table = {tuple(batch["n"]): batch["D"] for batch in given["batches"]}
    services = [
        each.get("deterministic") or qd.PhaseType(each["beta"], each["T"])
        for each in given["services"]
    ]
    arrivals = qd.MarkedMAP.from_counts(given["C"], table)
    return qd.InfiniteServerQueue(arrivals, services, given["initial_phase"])


def reference_value(result, key):
    name, _, time = key.partition("@")
    result = result if time == "limit" else result.at(time.removeprefix("t="))
    kind, *indices = name.split("_")
    if kind == "binomial":
        return result.binomial_moment(*map(int, indices))
    if kind == "covariance":
        return result.joint("queue_length").cov()[0, 1]
    law = (result.parts[int(indices[0]) - 1] if indices else result).queue_length
    return law.mean() if kind == "mean" else law.var() if kind == "variance" else law.pmf(kind[1:])


@cases("continuous", "infinite_server")
def test_reference_values(case):
    result = qd.solve(model_of(case))
    for key in case["values"]:
        matches(case, key, reference_value(result, key))
