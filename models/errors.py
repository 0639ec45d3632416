"""The errors that qderive raises."""


class QderiveError(Exception):
    """Base class of every error that qderive raises on purpose."""


class ModelError(QderiveError, ValueError):
    """An argument does not describe a valid law, queue or request."""


class UnstableError(ModelError):
    """The queue has no stationary law, because its load is 1 or more."""


class FormulaError(QderiveError, ValueError):
    """A formula cannot be read, or does not define what was asked of it.

    ``position`` is the index of the offending character, if the fault is in the text.
    """

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position


class AccuracyError(QderiveError, ArithmeticError):
    """The promised accuracy cannot be reached, so no number is returned."""


class UnsupportedError(QderiveError, NotImplementedError):
    """This road does not serve the request; the message names one that does."""


def unstable(load: float) -> UnstableError:
    """The error for a queue with unlimited room and this load."""
    return UnstableError(
        f"the load is {load:.12g}, and a queue with unlimited room is stable only below 1; "
        "lower the arrival rate or shorten the service"
    )
