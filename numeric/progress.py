"""Progress bars for long runs."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from qderive.numeric.arithmetic import Arithmetic, Float64

Item = TypeVar("Item")

_LONG_RUN = 5e7  # float64 entries to work through; a ball counts as 200


def watched(arithmetic: Arithmetic, items: Sequence[Item], work: float) -> Iterable[Item]:
    """The items, behind a bar if one was asked for, or if the run is long and on a terminal."""
    wanted = arithmetic.record.progress
    is_long = work * (1 if isinstance(arithmetic, Float64) else 200) > _LONG_RUN
    if wanted is False or not (wanted or is_long):
        return items
    from tqdm.auto import tqdm

    bar: Iterable[Item] = tqdm(
        items, "qderive", leave=False, disable=None if wanted is None else False
    )
    return bar
