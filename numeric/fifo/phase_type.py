"""One class with phase-type service: the chain (21) of Perez and Van Houdt."""

from __future__ import annotations

import math

import numpy as np

from qderive.models.queues.continuous import FIFOQueue
from qderive.numeric.arithmetic import Arithmetic
from qderive.numeric.chains.assembly import Entries
from qderive.numeric.chains.methods import Methods
from qderive.numeric.chains.routes import Blocks
from qderive.numeric.inputs import Stages, Stream
from qderive.numeric.masses.core import Masses

_LONGEST_BATCH = 200


def chain_length(model: FIFOQueue, arithmetic: Arithmetic, methods: Methods) -> Masses | None:
    """The number in the system, if the queue is such a chain with few blocks."""
    if model.arrivals.classes > 1 or model.first_services or model.off_states:
        return None
    form, stream = model.services[0]._phases(), Stream(model.arrivals, arithmetic)
    arrivals = stream.counted(0)
    if form is None or form.zero_mass != 0 or not 0 < arrivals.degree <= _LONGEST_BATCH:
        return None
    service, same = Stages.of(form, arithmetic).with_single_start(), arithmetic.eye(stream.size)
    quiet, *batches = arrivals.head(math.ceil(arrivals.degree) + 1)
    staying, exits = Entries.of(arithmetic.eye(service.size)), Entries.of(service.exits)
    repeating = [
        exits.kron(service.start, same),
        Entries.of(service.moves).kron(same) + staying.kron(quiet),
    ]
    repeating += [staying.kron(batch) for batch in batches]
    boundary = [quiet, *(np.kron(service.start, batch) for batch in batches)]
    blocks = [each.block(arithmetic) for each in repeating]
    level: Masses = (
        Blocks(arithmetic, blocks, boundary, exits.kron(same).block(arithmetic))
        .levels(methods)
        .level
    )
    return level
