"""Plots of distributions. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qderive.models.errors import ModelError, UnsupportedError

if TYPE_CHECKING:
    from qderive.models.results.distribution import (
        CountDistribution,
        Distribution,
        TimeDistribution,
    )
    from qderive.models.results.joint import JointDistribution

_MOST_CELLS = 30  # along one axis of a heat map, unless the caller asks for more
_DECADES = 8  # of colour in a heat map


def axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(6, 3.6), layout="constrained")[1]


def label(name: str) -> str:
    return name.replace("_", " ").replace("$", r"\$")


def plot_pmf(law: CountDistribution, ax: Any) -> Any:
    counts = np.arange(int(law.ppf(0.999)) + 2)
    heights = np.array(law.pmf(counts), dtype=float)
    ax = axes(ax)
    ax.bar(counts, heights, width=0.8 if len(counts) < 80 else 1.0)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel=label(law.name), ylabel="probability")
    return ax


def plot_cdf(law: TimeDistribution, ax: Any) -> Any:
    end = float(law.ppf(0.99)) * 1.05 or 1.0
    points = [float(f"{x:.3g}") for x in np.linspace(0, end, 121)]
    ax = axes(ax)
    ax.plot(points, np.array(law.cdf(points), dtype=float))
    ax.set(xlabel=label(law.name), ylabel="cumulative probability", ylim=(0, 1.02))
    return ax


def plot_tail(law: Distribution, ax: Any, down_to: float, name: str | None) -> Any:
    if not (isinstance(down_to, float) and 1e-300 <= down_to < 1):
        raise ModelError(f"down_to must be a float from 1e-300 to below 1, not {down_to!r}")
    end, on_counts = float(law.isf(down_to)), hasattr(law, "pmf")
    if on_counts:
        points = np.unique(np.linspace(0, end, 200).round().astype(int))
    else:  # short decimals, which are cheap to take exactly
        points = np.unique([float(f"{x:.3g}") for x in np.linspace(0, end, 41)])
    heights = np.array(law.sf(points), dtype=float)
    if not heights.any():
        raise ModelError(f"{law.name} is always 0, so it has no tail to plot")
    ax = axes(ax)
    style = "." if on_counts and end < 60 else "-"
    ax.semilogy(points[heights > 0], heights[heights > 0], style, label=name or "exact")
    _add_asymptote(law, ax, points, named=name is not None)
    if on_counts:
        ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="x", ylabel=f"P({label(law.name)} > x)")
    ax.legend(loc="upper right" if name else "lower left", fontsize="small")
    return ax


def _add_asymptote(law: Distribution, ax: Any, points: Any, named: bool) -> None:
    try:
        tail = law.tail()
    except (ModelError, UnsupportedError):  # a bounded law, or a tail that is not geometric
        return
    constant, rate = float(tail.constant), float(tail.rate)
    if not (0 < constant < math.inf and rate < math.inf):
        return
    heights = np.exp(math.log(constant) - rate * points)
    name = None if named else f"asymptote {constant:.3g} exp(−{rate:.3g} x)"
    ax.plot(points[heights <= 1], heights[heights <= 1], "k--", linewidth=0.8, label=name)


def plot_joint(law: JointDistribution, ax: Any, shape: int | Sequence[int] | None) -> Any:
    from matplotlib.colors import LogNorm

    if law.dimensions != 2:
        raise UnsupportedError(
            f"a heat map needs two parts, and this law has {law.dimensions}; use table()"
        )
    table = _floats(law.table(_window(law) if shape is None else shape))
    if not table.any():
        raise ModelError("these cells all have probability 0; give a larger shape")
    least = max(table[table > 0].min(), table.max() / 10**_DECADES)
    ax = axes(ax)
    cells = np.ma.masked_equal(table.T, 0)
    scale = LogNorm(min(least, table.max() / 10), table.max())
    image = ax.imshow(cells, origin="lower", aspect="auto", norm=scale)
    extend = "min" if cells.min() < least else "neither"
    ax.figure.colorbar(image, ax=ax, label="probability", extend=extend)
    for part, axis in enumerate((ax.xaxis, ax.yaxis)):
        axis.get_major_locator().set_params(integer=True)
        axis.set_label_text(f"{label(law.name)}, part {part}")
    return ax


def _window(law: JointDistribution) -> list[int]:
    means, squares = _floats(law.mean()), _floats([law.moment(2, 0), law.moment(0, 2)])
    return [
        int(min(mean + 4 * math.sqrt(abs(square - mean**2)) + 2, _MOST_CELLS))
        if math.isfinite(square)
        else _MOST_CELLS
        for mean, square in zip(means, squares, strict=True)
    ]


def _floats(values: Any) -> Any:
    try:
        return np.array(values, dtype=float)
    except TypeError:
        raise UnsupportedError("the law depends on symbols; give numbers to plot it") from None


def plot_zeros(zeros: dict[Any, int], ax: Any) -> Any:
    if not all(zero.is_number for zero in zeros):
        raise UnsupportedError("the zeros depend on symbols; give numbers to plot them")
    places = np.array([complex(zero) for zero in zeros])
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax = axes(ax)
    ax.plot(circle.real, circle.imag, color="0.6", linewidth=1)
    ax.plot(places.real, places.imag, "o", markersize=6 if len(places) < 40 else 3)
    for place, multiplicity in zip(places, zeros.values(), strict=True):
        if multiplicity > 1:
            ax.annotate(
                f"×{multiplicity}", (place.real, place.imag), (5, 5), textcoords="offset points"
            )
    ax.set(xlabel="Re z", ylabel="Im z", aspect="equal", title="zeros of the kernel")
    return ax
