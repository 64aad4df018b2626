"""What a reader is told about a file."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from canita_common.errors import InputError
from canita_common.shape import Shape


def as_texts(values: Any) -> tuple[str, ...]:
    """From Python, a value may come as a number, and several as one string or any sequence."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return () if values is None else (str(values),)
    return tuple(map(str, values))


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
    categorical: tuple[str, ...] = ()
    """Columns that are categories, even if they hold numbers."""
    missing: Literal["drop", "mean", "refuse"] | None = None
    """By default a table's rows with gaps are dropped, unless a model has means to fill in."""
    positive: tuple[str, ...] = ()
    """The labels that count as the event."""
    sheet: str | None = None
    weights: str | None = None
    """The column that says how many times each row counts."""
    offset: str | None = None
    """The column that is added to the score. By default a model's own."""

    def __post_init__(self) -> None:
        for name in ("ignore", "categorical", "positive"):
            object.__setattr__(self, name, as_texts(getattr(self, name)))
        for name in ("label", "sheet", "weights", "offset"):
            value = getattr(self, name)
            object.__setattr__(self, name, None if value is None else str(value))
        if self.missing not in (None, "drop", "mean", "refuse"):
            raise InputError(f"--missing must be drop, mean or refuse, not {self.missing!r}.")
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
    column_labels: tuple[str, ...] = ()
    """If the model was trained on a data frame without names, the labels of its columns."""
    keep: tuple[str, ...] = ()
    """Columns whose cells are wanted as they stand, to be copied beside the predictions."""


TRAINING = Purpose()
