"""What a reader is told about a file."""

from dataclasses import dataclass
from typing import Literal

from canita_common.errors import InputError
from canita_common.shape import Shape


@dataclass(frozen=True)
class ReadOptions:
    """What the user says. `None` leaves a choice to the reader, which never guesses silently."""

    label: str | None = None
    """The label column: its name, or its number counted from 1."""
    ignore: tuple[str, ...] = ()
    """Columns to leave out, given in the same way."""
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        # From Python, a column may come as a number, and several as one string or any sequence.
        ignore = [self.ignore] if isinstance(self.ignore, str | int) else self.ignore or ()
        object.__setattr__(self, "ignore", tuple(map(str, ignore)))
        object.__setattr__(self, "label", None if self.label is None else str(self.label))
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal must be point or comma, not {self.decimal!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding} is unknown. "
                    "Use a name such as utf-8, cp1252, cp1251 or shift_jis."
                ) from None


@dataclass(frozen=True)
class Purpose:
    """What the rows are for. The default is training."""

    model: Shape | None = None
    """The trained model that they will be given to. Only its columns are read."""
    labelled: bool = True
    """False for prediction, where a label column may be absent or unfilled."""
    resumed_features: tuple[str, ...] = ()
    """The features of the run that is being resumed. A saved index that is one of them stays."""


TRAINING = Purpose()
