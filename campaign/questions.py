"""The values that are asked of each law."""

import qderive as qd
from qderive.selection import parse_measure, select

DEEPEST = 1e-100
# Near load 1 a tail of DEEPEST lies millions of counts out; it is then taken at NEAR.
NEAR, FARTHEST = 64, 320


def questions(result, name):
    """A name may be followed by the statistics to ask for, as in "work: mean var"."""
    name, _, chosen = name.partition(": ")
    if chosen:
        yield from (f"{name}.{each}" for each in chosen.split())
        return
    law = select(result, parse_measure(name))
    if not isinstance(law, qd.Distribution):
        yield name
        return
    yield from (f"{name}.mean", f"{name}.var")
    yield from (f"{name}.{each}" for each in (_of_count if hasattr(law, "pmf") else _of_time)(law))


def _of_count(law):
    tails = law.sf(range(NEAR + 1))
    if tails[-1] < DEEPEST ** (NEAR / FARTHEST):
        tails = law.sf(range(FARTHEST + 1))
    far = min(max(4, (tails > DEEPEST).sum()), len(tails) - 1)
    return "pmf(0)", "pmf(5)", "pgf(1/2)", f"sf({far})"


def _of_time(law):
    near = far = law.moment(2) / law.mean()
    while (tail := law.sf(far)) > DEEPEST:
        far *= 2 if tail < DEEPEST**0.25 else 4
    return f"cdf({near:.2e})", f"lst({1 / near:.2e})", f"sf({far:.2e})"
