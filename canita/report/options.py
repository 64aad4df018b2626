"""What a user may choose about the figures."""

from collections.abc import Sequence
from dataclasses import dataclass

from canita_common.errors import InputError
from canita_server.storage.figures import COSTS, FORMATS

__all__ = ["COSTS", "DEFAULT", "FORMATS", "SCALES", "FigureOptions"]

SCALES = ("linear", "log")


@dataclass(frozen=True)
class FigureOptions:
    formats: Sequence[str] = ()
    """To save beside SVG."""
    across: Sequence[str] = ()
    """The costs that get a figure each. By default, the report chooses."""
    x_scale: str | None = None
    """By default, each figure chooses. Likewise below."""
    y_scale: str | None = None
    all_clients: bool = False
    """Whether costs are the totals of all clients, and not those of the mean client."""

    def __post_init__(self) -> None:
        for flag, given, known in (
            ("--figures", self.formats, FORMATS),
            ("--across", self.across, COSTS),
            ("--x-scale", filter(None, [self.x_scale]), SCALES),
            ("--y-scale", filter(None, [self.y_scale]), SCALES),
        ):
            for value in [given] if isinstance(given, str) else given:
                if value not in known:
                    raise InputError(f"{flag} takes {', '.join(known)}, not {value!r}.")
        for name in ("formats", "across"):  # One name may stand for a list of one.
            given = getattr(self, name)
            names = [given] if isinstance(given, str) else given
            object.__setattr__(self, name, tuple(dict.fromkeys(names)))

    def log_x(self, default: bool) -> bool:
        return self.x_scale == "log" if self.x_scale else default

    def log_y(self, default: bool) -> bool:
        return self.y_scale == "log" if self.y_scale else default


DEFAULT = FigureOptions()
