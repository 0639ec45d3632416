"""sweep: one function over a grid of parameters, here or on an executor."""

from __future__ import annotations

import inspect
import itertools
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from qderive.models.errors import ModelError, QderiveError
from qderive.models.limits import MAX_WHOLE, listed, require_at_most
from qderive.models.numbers import as_number, to_float
from qderive.models.results.plots import axes, label
from qderive.simulation.estimates import Estimate
from qderive.table import Table

Point: TypeAlias = dict[str, Any]
Outcome: TypeAlias = dict[str, Any]  # the values by column, or the error


class Sweep(Table):
    """A row for each point, in the order of the grid: parameters, values, and ``error``.

    Attributes
    ----------
    parameters, outputs : tuple of str
        The columns that come from the grid, and from the function.
    unfinished : list of dict
        The points that an interrupt left out. Pass them to ``sweep`` as a grid to go on.
    """

    def __init__(self, points: Sequence[Point], outcomes: Mapping[int, Outcome]) -> None:
        done = sorted(outcomes)
        names = dict.fromkeys(name for index in done for name in outcomes[index])
        self.parameters = tuple(points[0])
        self.outputs = tuple(name for name in names if name != "error")
        self.unfinished = [point for index, point in enumerate(points) if index not in outcomes]
        columns = [*self.parameters, *self.outputs, "error"]
        records = (points[index] | outcomes[index] for index in done)
        super().__init__(columns, [[record.get(name) for name in columns] for record in records])

    @property
    def failures(self) -> list[dict[str, Any]]:
        """The rows whose point raised an error."""
        return [row for row in self if row["error"] is not None]

    @property
    def interrupted(self) -> bool:
        """Whether the sweep was stopped before its end."""
        return bool(self.unfinished)

    def plot(
        self,
        x: str | None = None,
        y: str | Sequence[str] | None = None,
        ax: Any = None,
        *,
        log: bool = False,
    ) -> Any:
        """Draw a curve for each output and each setting of the other parameters.

        Parameters
        ----------
        x : str, optional
            By default the parameter with the most values.
        y : str or list of str, optional
            By default every output. A point that failed leaves a gap, and simulated
            estimates get a band.
        ax : matplotlib axes, optional
        log : bool
            Whether the vertical scale is logarithmic.

        Returns
        -------
        matplotlib axes
        """
        values = [name for name in self.outputs if not self._is_bound(name)]
        outputs = list(values if y is None else [y] if isinstance(y, str) else y)
        if not outputs:
            raise ModelError("no point gave a value, so there is nothing to plot; see .failures")
        sizes = {name: len(set(map(str, self[name]))) for name in self.parameters}
        x = x or max(sizes, key=sizes.__getitem__)
        others = [name for name, size in sizes.items() if size > 1 and name != x]
        places, heights = _places(self[x]), {name: _heights(self[name], name) for name in outputs}
        ax = axes(ax)
        for name, (setting, rows) in itertools.product(outputs, self._curves(others).items()):
            if places.dtype == float:
                rows = sorted(rows, key=places.__getitem__)
            text = ", ".join([label(name), *setting] if len(outputs) > 1 else setting)
            marker = "o" if len(rows) <= 40 else None
            [line] = ax.plot(places[rows], heights[name][rows], marker=marker, ms=3, label=text)
            if self._is_bound(f"{name}.low"):
                band = (_heights(self[f"{name}.{end}"], name)[rows] for end in ("low", "high"))
                ax.fill_between(places[rows], *band, color=line.get_color(), alpha=0.2, lw=0)
        ax.set(xlabel=label(x), ylabel=label(outputs[0]) if len(outputs) == 1 else "value")
        if log:
            ax.set_yscale("log")
        if others or len(outputs) > 1:
            ax.legend()
        return ax

    def _is_bound(self, column: str) -> bool:
        """Whether the column is an end of the confidence interval of another."""
        name, _, end = column.rpartition(".")
        return end in ("low", "high") and {name, f"{name}.low", f"{name}.high"} <= {*self.outputs}

    def _curves(self, names: Sequence[str]) -> dict[tuple[str, ...], list[int]]:
        """The rows of each setting of these parameters."""
        curves: dict[tuple[str, ...], list[int]] = {}
        for index, row in enumerate(self):
            setting = tuple(label(f"{name} = {row[name]}") for name in names)
            curves.setdefault(setting, []).append(index)
        return curves

    def _note(self) -> str:
        return f"interrupted; points left out: {len(self.unfinished)}" if self.unfinished else ""


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Any] | Iterable[Mapping[str, Any]],
    executor: Any = None,
    *,
    progress: bool | None = None,
) -> Sweep:
    """Call a function at each point of a grid, and tabulate what it returns.

    A point that raises is recorded with its error, and the others go on. An interrupt (Ctrl-C)
    returns the points that are finished.

    Parameters
    ----------
    function : callable
        Takes the parameters by name. Returns a number, an array, or a dict of these.
    grid : dict, or list of dicts
        The values of each parameter, of which every combination is taken; or the points.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where the points run; by default here, one after another. It is left open.
    progress : bool, optional
        Whether to show a progress bar. By default a terminal or a notebook gets one after a second.

    Returns
    -------
    Sweep
        A table with ``to_csv``, ``to_json``, ``to_latex``, ``to_pandas`` and ``plot``.

    Examples
    --------
    >>> def mean(load):
    ...     return solve(SlottedQueue(Poisson(load)), digits=5).queue_length.mean()
    >>> sweep(mean, {"load": [0.5, 0.9]})
    load  value    error
    0.5   0.75000
    0.9   4.9500
    """
    points = _points(grid)
    _require_fit(function, points[0])
    tasks = [partial(_attempt, function, point) for point in points]
    outcomes: dict[int, Outcome] = {}
    with suppress(KeyboardInterrupt), _bar(len(points), progress) as bar:
        if executor is None:
            for index, task in enumerate(tasks):
                outcomes[index] = task()
                bar.update()
        else:
            _distribute(tasks, _as_executor(executor), outcomes, bar)
    return Sweep(points, outcomes)


def _points(grid: Any) -> list[Point]:
    if isinstance(grid, Mapping):
        ranges = [_values(each) for each in grid.values()]
        require_at_most(math.prod(map(len, ranges)), MAX_WHOLE, "the grid has {} points")
        grid = [dict(zip(grid, values, strict=True)) for values in itertools.product(*ranges)]
    points: list[Any] = listed(grid, "the grid") if isinstance(grid, Iterable) else [None]
    if not all(
        isinstance(point, Mapping) and all(isinstance(name, str) for name in point)
        for point in points
    ):
        raise ModelError('grid must be like {"load": [0.5, 0.9]}, or a list of such points')
    if not points or not points[0]:
        raise ModelError("the grid has no points; give each parameter at least one value")
    if any(point.keys() != points[0].keys() for point in points):
        raise ModelError("every point of the grid must name the same parameters")
    if "error" in points[0]:
        raise ModelError("the column 'error' holds the failures; rename that parameter")
    return [{name: _plain(value) for name, value in point.items()} for point in points]


def _values(given: Any) -> list[Any]:
    is_single = isinstance(given, str) or not np.iterable(given)
    return [given] if is_single else listed(given, "the grid")


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.integer | np.float64 | np.str_) else value


def _require_fit(function: Any, point: Point) -> None:
    if not callable(function):
        raise ModelError(f"sweep needs a function of the parameters, not {type(function).__name__}")
    try:
        inspect.signature(function).bind(**point)
    except TypeError as error:
        raise ModelError(f"the function does not take {', '.join(point)}: {error}") from None
    except ValueError:  # a builtin may have no signature
        return


def _as_executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client, which would otherwise reuse results
        return executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise ModelError("executor must be an open executor, such as ProcessPoolExecutor(4)")
    return executor


def _attempt(function: Callable[..., Any], point: Point) -> Outcome:
    """Runs on the worker. An error travels back as text, since not every exception pickles."""
    try:
        result = function(**point)
        named = result.items() if isinstance(result, Mapping) else [("value", result)]
        outcome = dict(cell for name, value in named for cell in _cells(str(name), value))
        if taken := sorted(outcome.keys() & {*point, "error"}):
            raise ModelError(f"the table already has a column {taken[0]!r}; rename that value")
    except Exception as error:
        return _failure(error)
    return outcome


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A column for each entry of an array, so that no export abbreviates it."""
    if isinstance(value, np.ndarray):
        for place in np.ndindex(value.shape):
            yield from _cells(f"{name}{list(place) or ''}", value[place])
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from _cells(f"{name}[{index}]", item)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _cells(f"{name}.{key}", item)
    elif isinstance(value, Estimate):
        yield from ((name, value.value), (f"{name}.low", value.low), (f"{name}.high", value.high))
    else:
        yield name, _plain(value)


def _failure(error: BaseException) -> Outcome:
    text = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    if "pickle" in text.lower() or "local object" in text:
        text += "; a process pool needs a function defined at the top level of a module"
    return {"error": text}


def _distribute(
    tasks: Sequence[Callable[[], Outcome]], executor: Any, outcomes: dict[int, Outcome], bar: Any
) -> None:
    """Fill in the outcomes as they come. An interrupt cancels the points that have not begun."""
    futures: dict[Future[Outcome], int] = {}
    try:
        for index, task in enumerate(tasks):
            try:
                futures[executor.submit(task)] = index
            except BrokenExecutor as error:
                outcomes[index] = _failure(error)
        for future in as_completed(futures):
            outcomes[futures[future]] = _collected(future)
            bar.update()
    finally:
        for future, index in futures.items():
            if not future.cancel() and future.done() and future.exception() is None:
                outcomes[index] = future.result()


def _collected(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return _failure(error)


def _bar(total: int, wanted: bool | None) -> Any:
    with warnings.catch_warnings():  # without ipywidgets a notebook gets the text bar
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown = is_watched if wanted is None else wanted
    return tqdm(total=total, desc="sweep", leave=False, disable=not shown, delay=0 if wanted else 1)


def _places(values: Sequence[Any]) -> Any:
    """Numbers, also from text like "3/5"; or else names along the axis."""
    try:
        return np.array([to_float(as_number(value, "x")) for value in values])
    except QderiveError:
        return np.array([label(str(value)) for value in values])


def _heights(values: Sequence[Any], name: str) -> Any:
    try:
        return np.array([np.nan if value is None else float(value) for value in values])
    except (TypeError, ValueError):
        raise ModelError(f"{name} does not hold real numbers; choose a column with y=") from None
