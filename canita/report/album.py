"""A report's figures/ folder. Every figure is saved with its numbers beside it."""

import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from canita.report import files, page, plotting, style
from canita.report.layout import Drawing
from canita.report.options import FigureOptions
from canita.report.plotting import Figure
from canita.report.record import RunRecord
from canita_common.errors import InputError
from canita_server.storage import figures

_DOTS_PER_INCH = 300
_PIXELS_PER_INCH = 150
"""On the page, which is read from further away than print."""
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Album:
    def __init__(self, folder: Path, options: FigureOptions) -> None:
        self.options, self._folder = options, folder
        self.written: set[Path] = set()

    def costs(
        self, records: Iterable[RunRecord], usual: Sequence[str] = style.USUAL_COSTS
    ) -> list[style.Axis]:
        """What goes across. Raises InputError if some of these runs did not record it."""
        across = self.options.across or usual
        counts = (record.metrics["gradient_evaluations"] for record in records)
        if "gradients" in across and any(np.isnan(each).any() for each in counts):
            raise InputError(
                f"{self._folder} has no gradient evaluations, since canita 0.1 did not count "
                "them. Leave gradients out of --across, or run it again with another --out."
            )
        return [style.cost(name, self.options.all_clients) for name in across]

    def add(self, name: str, drawing: Drawing, description: str) -> page.Html:
        """Save it, and return it for the page."""

        def path(kind: str) -> Path:
            return self._folder / figures.FOLDER / f"{name}.{kind}"

        # Formats that were saved before are drawn again, so that all show the same.
        earlier = (kind for kind in figures.FORMATS if path(kind).exists())
        kinds = dict.fromkeys(["svg", *self.options.formats, *earlier])
        contents = {kind: render(drawing.figure, kind) for kind in kinds}
        self.written.update(files.write(path(kind), data) for kind, data in contents.items())
        self.written.add(files.write_csv(path("csv"), drawing.numbers))
        width = round(drawing.figure.get_figwidth() * _PIXELS_PER_INCH)
        return page.picture(contents["svg"], description, width)


@contextmanager
def open_album(folder: Path, options: FigureOptions) -> Iterator[Album]:
    """Once all are drawn, canita's figures that are not among them are removed."""
    album = Album(folder, options)
    yield album
    with files.removing():
        figures.remove(folder, but=album.written)


@plotting.settings()
def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH, metadata=_UNDATED.get(kind))
    return buffer.getvalue()
