"""The command line: qderive solve|derive|check|verify|simulate MODEL.toml."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from qderive.checking.entry import check
from qderive.model_files import load_model
from qderive.models.errors import AccuracyError, ModelError, QderiveError, UnsupportedError
from qderive.models.precision import checked_digits
from qderive.models.results.distribution import CountDistribution, Distribution, Tail
from qderive.models.results.joint import JointDistribution
from qderive.selection import available, parse_measure, select
from qderive.simulation.entry import LENGTH, simulate
from qderive.simulation.samples import JointSample, Sample
from qderive.table import Table
from qderive.verbs import derive, solve
from qderive.verification import verify

REFUTED, BAD_INPUT, UNSETTLED = 1, 2, 3
INTERRUPTED, CLOSED_PIPE = 130, 141  # as a shell reports these signals

_EPILOG = """exit status: 0 done, 1 the formula is refuted or the roads disagree, 2 bad input,
3 undecided or the accuracy cannot be reached"""


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        status: int = options.run(load_model(options.model), options)
        sys.stdout.flush()
    except QderiveError as error:
        print(f"qderive: {' '.join(str(error).split())}", file=sys.stderr)
        return UNSETTLED if isinstance(error, AccuracyError) else BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:  # as under head; Python would try to flush once more at its exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "qderive", description="Derive, check and compute queueing results.", epilog=_EPILOG
    )
    verbs = parser.add_subparsers(required=True, metavar="{solve,derive,check,verify,simulate}")
    for name, run, summary in (
        ("solve", _solve, "numbers, by the matrix road"),
        ("derive", _derive, "the derivation, or formulas for the measures named"),
        ("check", _check, "test a formula against a measure of the model"),
        ("verify", _verify, "compare every road that serves the model"),
        ("simulate", _simulate, "estimates with confidence intervals, from the model's rules"),
    ):
        verb = verbs.add_parser(name, help=summary, description=summary, epilog=_EPILOG)
        verb.set_defaults(run=run)
        verb.add_argument("model", metavar="MODEL.toml")
        if name != "simulate":
            verb.add_argument("--digits", type=int, help="correct significant digits")
        verb.add_argument("--format", choices=["table", "json", "csv", "latex"], default="table")
        verb.add_argument(
            "--measure",
            action="append",
            help="such as waiting_time.mean, 'work.sf(20)' or 'parts[0].work'; may be repeated",
        )
    verbs.choices["solve"].add_argument("--method", default="auto")
    verbs.choices["check"].add_argument("formula", nargs="?", help="text; - reads standard input")
    verbs.choices["check"].add_argument(
        "--formula", dest="named_formula", metavar="TEXT", help="the same"
    )
    verbs.choices["check"].add_argument(
        "--where", action="append", default=[], metavar="NAME=FORMULA", help="define a name"
    )
    verbs.choices["check"].add_argument("--unknowns", default=(), help="such as 'p0, p1'")
    verbs.choices["verify"].add_argument(
        "--simulation", action="store_true", help="add a simulation as a third witness"
    )
    for verb in (verbs.choices["verify"], verbs.choices["simulate"]):
        verb.add_argument("--seed", type=int, default=0, help="of the simulation; default 0")
        verb.add_argument("--length", type=int, default=LENGTH, help="the steps that count")
        verb.add_argument("--warmup", type=int, help="the steps before those")
    verbs.choices["simulate"].add_argument("--confidence", type=float, default=0.95)
    return parser


def _solve(model: Any, options: argparse.Namespace) -> int:
    result = solve(model, options.digits, options.method)
    _write(Table(["measure", "value"], list(_rows(result, options.measure))), options.format)
    return 0


def _derive(model: Any, options: argparse.Namespace) -> int:
    result = derive(model)
    is_page = options.measure is None and options.digits is None and hasattr(result, "steps")
    if is_page and options.format in ("table", "latex"):
        print(result if options.format == "table" else result.latex())
        return 0
    rows = list(_rows(result, options.measure, with_transform=True))
    if options.digits is not None:
        digits = checked_digits(options.digits)
        rows = [(name, value.evalf(digits) if value.is_number else value) for name, value in rows]
    _write(Table(["measure", "value"], rows), options.format)
    return 0


def _check(model: Any, options: argparse.Namespace) -> int:
    formula = options.formula or options.named_formula
    if formula is None or len(options.measure or ()) > 1:
        raise ModelError("check needs one formula, and at most one --measure")
    if not all("=" in each for each in options.where):
        raise ModelError("--where needs the form NAME=FORMULA")
    verdict = check(
        sys.stdin.read() if formula == "-" else formula,
        model,
        options.measure[0] if options.measure else None,
        where=dict(each.split("=", 1) for each in options.where),
        unknowns=options.unknowns,
        **({} if options.digits is None else {"digits": options.digits}),
    )
    columns = ["status", "parsed", "reason", "witness", "hint"]
    table = Table(columns, [[getattr(verdict, name) for name in columns]])
    _write(verdict if options.format == "table" else table, options.format)
    return 0 if verdict else REFUTED if verdict.status == "refuted" else UNSETTLED


def _verify(model: Any, options: argparse.Namespace) -> int:
    digits = 30 if options.digits is None else options.digits
    run = options.simulation and simulate(
        model, options.seed, length=options.length, warmup=options.warmup
    )
    result = verify(model, digits, measures=options.measure, simulation=run)
    _write(result, options.format)
    return 0 if result else REFUTED


def _simulate(model: Any, options: argparse.Namespace) -> int:
    settings = {name: getattr(options, name) for name in ("length", "warmup", "confidence")}
    found = _rows(simulate(model, options.seed, **settings), options.measure)
    rows = [(name, each.value, each.low, each.high) for name, each in found]
    _write(Table(["measure", "value", "low", "high"], rows), options.format)
    return 0


def _rows(
    result: Any, measures: list[str] | None, with_transform: bool = False
) -> Iterator[tuple[str, Any]]:
    if measures is not None:
        for name in measures:
            yield from _cells(name, select(result, parse_measure(name)), with_transform)
    elif isinstance(result, Distribution):
        yield from _cells("law", result, with_transform)
    else:
        for name in result.measures:
            found = available(result, name)
            is_empty = isinstance(found, Sample) and not len(found)
            if found is not None and not is_empty and np.ndim(found) == 0:
                yield from _cells(name, found, False)


def _cells(name: str, found: Any, with_transform: bool) -> Iterator[tuple[str, Any]]:
    """The rows for one measure: a law stands for its mean and variance."""
    if isinstance(found, Distribution | Sample):
        if with_transform and isinstance(found, CountDistribution):
            yield f"{name}.pgf", found.pgf("z")
        yield f"{name}.mean", found.mean()
        with suppress(UnsupportedError):  # of some laws only the mean is served
            yield f"{name}.var", found.var()
    elif isinstance(found, JointDistribution | JointSample):
        yield from _cells(f"{name}.mean", found.mean(), False)
        yield from _cells(f"{name}.cov", found.cov(), False)
    elif isinstance(found, Tail):
        yield from ((f"{name}.{part}", value) for part, value in vars(found).items())
    elif np.ndim(found):
        array = np.array(found, dtype=object)
        yield from ((f"{name}{list(place)}", array[place]) for place in np.ndindex(array.shape))
    else:
        yield name, found


def _write(result: Any, form: str) -> None:
    print(result if form == "table" else getattr(result, f"to_{form}")().rstrip("\n"))
