"""Finds the class that serves a model on a road, and imports only that one."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from qderive.models.queues.slotted import has_geometric_gate
from qderive.models.spec import Spec


def server_of(model: Spec, package: str, table: Mapping[str, str]) -> Any:
    """``table`` maps names of model classes to "module:Class" in ``package``. None if absent."""
    names = [kind.__name__ for kind in type(model).__mro__]
    for name in ["geometric gate"] if has_geometric_gate(model) else names:
        if name in table:
            return pkgutil.resolve_name(f"{package}.{table[name]}")
    return None
