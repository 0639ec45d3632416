"""The accuracy, seed and time that one check may use."""

from __future__ import annotations

import ctypes
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from qderive.models.numbers import positive, to_float, whole
from qderive.models.precision import checked_digits

_GRACE = 1.0  # seconds for the work to notice the deadline by itself
_POLL = 0.1


class OutOfTimeError(BaseException):
    """The time is spent. Like KeyboardInterrupt, it passes through ``except Exception``."""


@dataclass(frozen=True)
class Budget:
    digits: int
    seed: int
    deadline: float

    @classmethod
    def of(cls, digits: object, seed: object, timeout: object) -> Budget:
        seconds = to_float(positive(timeout, "timeout"))
        deadline = time.monotonic() + seconds
        return cls(checked_digits(digits), whole(seed, 0, "seed"), deadline)

    def spend(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError

    @contextmanager
    def enforced(self, processor_seconds: float = math.inf) -> Iterator[None]:
        """Interrupt the block at the deadline, or once it has used this much processor time.

        sympy and the user's own functions never look at a clock, so a watcher raises the error
        inside them. Unlike a signal, that works in every thread and on every platform.
        """
        thread, turn = ctypes.c_ulong(threading.get_ident()), threading.Lock()
        ended, limit = threading.Event(), time.process_time() + processor_seconds

        def watch() -> None:
            while not ended.wait(_POLL):
                if time.monotonic() > self.deadline + _GRACE or time.process_time() > limit:
                    if turn.acquire(blocking=False):
                        error = ctypes.py_object(OutOfTimeError)
                        ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, error)
                    return

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            is_interrupted = not turn.acquire(blocking=False)
            ended.set()
            if is_interrupted:
                watcher.join()  # the error is on its way, and must arrive before the block ends
