"""`canita predict`."""

import io
import sys
from pathlib import Path

import click

from canita.cli.data_options import model_and_data, read_options
from canita.cli.repeats import PathCheckingCommand
from canita_client.data.options import Purpose, ReadOptions
from canita_common.errors import InputError


@click.command("predict", cls=PathCheckingCommand)
@model_and_data
@click.option(
    "--out",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="The CSV file to write.  [default: standard output]",
)
@read_options
def command(folder: Path, source: str, out: Path | None, read: ReadOptions) -> None:
    """Write a model's predictions as CSV.

    DIR is a run's folder or its model.npz. Each row of data gives a row of output, in order: the
    predicted label or number, and for a classifier the probability of each class. A row whose
    cells are all empty gives such a row too.
    """
    from canita.model.predictions import write_predictions
    from canita.model.scoring import linear_scores, unscored_rows
    from canita.model.trained import load_stored
    from canita_client.data import sources
    from canita_client.data.labels import typed_labels
    from canita_server.storage.atomic import replacing

    model = load_stored(folder)
    scores = linear_scores(model, sources.load(source, read, Purpose(model.shape, labelled=False)))
    classes = typed_labels(model.shape.classes, model.shape.label_type).tolist()
    if out is None or str(out) == "-":
        if sys.stdout is None:
            raise InputError("standard output is closed. Redirect it, or give --out.")
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write_predictions(sys.stdout, scores, classes)
        return
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if all(str(label).isascii() for label in classes) else "utf-8-sig"
    try:
        inputs = (sources.locate(source), folder, folder / "model.npz")
        if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
            raise InputError(f"--out {out} would overwrite an input. Give a new file's name.")
        out.parent.mkdir(parents=True, exist_ok=True)
        # A device, a pipe or a link is written through, not replaced.
        in_place = out.is_symlink() or (out.exists() and not out.is_file())
        with out.open("wb") if in_place else replacing(out) as file:
            text = io.TextIOWrapper(file, encoding, newline="")
            write_predictions(text, scores, classes)
            text.detach()
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}. Choose another --out.") from None
    blank = int(unscored_rows(scores).sum())
    rest = f" and {blank:,} empty row{'s' * (blank > 1)}" if blank else ""
    click.echo(f"Wrote {len(scores) - blank:,} predictions{rest} to {out}.", err=True)
