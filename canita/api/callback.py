"""A user's callback, as the `Watcher` of a run."""

import inspect
from collections.abc import Callable
from typing import Any

from canita_common.errors import InputError, RunError
from canita_common.plugins import describe
from canita_server.results import Ending, Row

Callback = Callable[[dict[str, Any], Any], object]


class CallbackWatcher:
    def __init__(self, callback: Callback) -> None:
        try:
            inspect.signature(callback).bind("row", "point")
        except TypeError:
            raise InputError(
                "callback must be a function of two arguments, such as "
                "lambda row, point: print(row)."
            ) from None
        except ValueError:  # Some built-in functions have no signature.
            pass
        if inspect.iscoroutinefunction(callback):
            raise InputError("callback is async, and nothing would await it. Use a plain function.")
        self._callback = callback
        self.stopped = False
        """Whether it has asked to stop."""
        self.error: BaseException | None = None
        """What it has raised. That is kept from the transport, so that the run ends in order."""

    def __call__(self, row: Row, point: Any) -> Ending | None:
        cells = {name: cell for name, cell in row._asdict().items() if cell is not None}
        try:
            answer: Any = self._callback(cells, point)
        except BaseException as error:
            self.error = error
            reason = f"the callback raised {describe(error).rstrip('.')}."
            return Ending(reason, RunError(reason))
        # Only a truth value counts: a lambda may pass on whatever a logger returns.
        is_scalar = getattr(answer, "shape", None) == ()  # Of NumPy or torch.
        self.stopped = (answer.item() if is_scalar else answer) is True
        return Ending("the callback stopped it") if self.stopped else None
