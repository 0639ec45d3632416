"""The accuracy, seed and time that one check may use."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from qderive.models.numbers import positive, to_float, whole
from qderive.models.precision import checked_digits

_GRACE = 1.0  # seconds for the work to notice the deadline by itself
_LONGEST = 1e6


class OutOfTimeError(BaseException):
    """The time is spent. Like KeyboardInterrupt, it passes through ``except Exception``."""


@dataclass(frozen=True)
class Budget:
    digits: int
    seed: int
    seconds: float
    deadline: float

    @classmethod
    def of(cls, digits: object, seed: object, timeout: object) -> Budget:
        seconds = min(to_float(positive(timeout, "timeout")), _LONGEST)
        deadline = time.monotonic() + seconds
        return cls(checked_digits(digits), whole(seed, 0, "seed"), seconds, deadline)

    def spend(self) -> None:
        if time.monotonic() > self.deadline:
            raise OutOfTimeError

    @contextmanager
    def enforced(self, share: float = 1) -> Iterator[None]:
        """Interrupt the block at the deadline, or once it has used this share of the time.

        sympy and the user's own functions never look at a clock, so a timer raises the error
        inside them. Unlike a signal, that works in every thread and on every platform.
        """
        thread, turn = ctypes.c_ulong(threading.get_ident()), threading.Lock()
        raise_in_thread = ctypes.pythonapi.PyThreadState_SetAsyncExc

        def interrupt() -> None:
            if turn.acquire(blocking=False):
                raise_in_thread(thread, ctypes.py_object(OutOfTimeError))

        left = min(self.deadline - time.monotonic(), share * self.seconds)
        timer = threading.Timer(max(left, 0) + _GRACE, interrupt)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            if not turn.acquire(blocking=False):
                timer.join()  # the error is on its way, and must arrive before the block ends
