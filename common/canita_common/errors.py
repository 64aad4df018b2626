"""Errors that users see. Each message names the cause and the fix."""

from signal import SIGINT, Signals


class CanitaError(Exception):
    """The base of every error that canita raises on purpose."""

    exit_status = 1

    def __init__(self, *args: object, shareable: str | None = None) -> None:
        super().__init__(*args)
        self.shareable = shareable
        """What a site may tell the server of this error. The message itself may quote its data."""


class InputError(CanitaError, ValueError):
    """Bad options or bad data."""

    exit_status = 2


class RunError(CanitaError):
    """A run that could not finish."""


class Interrupted(RunError):
    """Ctrl-C or SIGTERM."""

    def __init__(self, signal: Signals) -> None:
        super().__init__(f"interrupted by {'Ctrl-C' if signal == SIGINT else signal.name}.")
        self.signal = signal


class MethodError(RunError):
    """A mistake in the code of a user's method."""


class MethodOverflow(OverflowError):
    """NaN or infinity in a user's method. The text names its line and quotes no data."""


class ConvergenceWarning(UserWarning):
    """`fit` returned a model that is not known to be near the optimum."""


class ProtocolError(RunError):
    """A peer sent something that breaks the wire contract."""
