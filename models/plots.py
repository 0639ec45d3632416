"""Plots of distributions. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qderive.models.errors import UnsupportedError

if TYPE_CHECKING:
    from qderive.models.distribution import CountDistribution, TimeDistribution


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
