"""The written equations of the FIFO queue, up to its kernel."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from qderive.models.formula.bridge import Expr, to_sympy
from qderive.models.matrices import Array
from qderive.models.sampling import general_times
from qderive.models.spec import parameters
from qderive.symbolic.continuous.fifo.work import Work
from qderive.symbolic.steps import Step, is_short
from qderive.symbolic.values import Z, tidy

_S = sympy.Symbol("s")


def opening_steps(work: Work) -> Iterator[Step]:
    yield _work_step(work)
    theta = sympy.Symbol("theta")
    yield Step(
        "Change of variable",
        "With s = theta (1 - z), the LST of the work becomes the PGF of the number of Poisson "
        "events of rate theta within it, and the zeros in the right half-plane move into the "
        "unit disk.",
        [(theta, to_sympy(work.speed))],
    )
    yield Step(
        "Customers",
        "A customer waits for the work that it finds, and for those ahead in its batch. It leaves "
        "behind the rest of its batch and those who came during its sojourn. The balance of "
        "arrivals and departures then gives the number in the system over time.",
    )


def _work_step(work: Work) -> Step:
    letter, has_first = work.idle[0].label.partition("_")[0], work.model.first_services is not None
    is_scalar = work.phases == 1
    taken = {*general_times(work.model), *parameters(work.model)}
    names = [name + "_w" * (name in taken) for name in "VDE"]
    V, D, E = (sympy.Function(name, commutative=is_scalar)(_S) for name in names)
    idle = to_sympy(work.idle[0]) if is_scalar else sympy.Symbol(letter, commutative=False)
    s = _S if is_scalar else _S * sympy.Symbol("I", commutative=False)
    by_phase = "" if is_scalar else ", by phase"
    text = (
        f"{V} is the LST of the work, and {idle} the probability of an idle server{by_phase}. "
        f"The work that comes in a time t has the LST exp({D} t)"
        + (f"; {E} takes the place of {D} at an idle server." if has_first else ".")
    )
    given = [(D, _written(work.generator(lambda each: each.work(Z)), work))]
    if has_first:
        given.append((E, _written(work.generator(lambda each: each.work_at_idle(Z)), work)))
    balance = V * (s + D), idle * (s + D - E) if has_first else _S * idle
    short = [(name, each) for name, each in given if is_short(sympy.Tuple(*each))]
    return Step("Work", text, [*((n, x[0] if is_scalar else x) for n, x in short), balance])


def _written(matrix: Array, work: Work) -> Expr:
    entries = sympy.ImmutableMatrix([[tidy(x + 0 * Z, work.times) for x in row] for row in matrix])
    return entries.xreplace({to_sympy(Z): _S})
