"""`canita predict`."""

import io
import logging
import sys
from itertools import chain
from pathlib import Path

import click

from canita.cli.data_options import Lines, model_and_data, read_options
from canita.cli.groups import Group
from canita.cli.model_options import stored_model_option
from canita.cli.repeats import PathCheckingCommand
from canita_client.data.options import Purpose, ReadOptions
from canita_common.errors import InputError
from canita_common.wire import printable

log = logging.getLogger("canita")


@click.command("predict", cls=PathCheckingCommand, first=["--data", "--out", "--keep", "--model"])
@model_and_data
@Group.RESULTS.option(
    "--out",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="The CSV file to write.  [default: standard output]",
)
@Group.RESULTS.option(
    "--keep",
    metavar="COLUMNS",
    multiple=True,
    type=Lines(),
    help="Copy these columns, such as ids, into the output.",
)
@stored_model_option
@read_options
def command(
    folder: Path,
    source: str,
    out: Path | None,
    keep: tuple[str, ...],
    model: str | None,
    read: ReadOptions,
) -> None:
    """Write a model's predictions as CSV.

    DIR is a run's folder or its model.npz. Each row of data gives a row of output, in order: the
    predicted label or number, and for a classifier the probability of each class. They are empty
    for a row with a missing cell, unless the model has means to fill in.
    """
    from canita.model.predictions import write_predictions
    from canita.model.scorers import scorer_for
    from canita.model.scoring import predicted_numbers, score_rows, unscored_rows
    from canita.model.trained import load_stored
    from canita_client.data import sources
    from canita_client.data.labels import typed_labels
    from canita_common.linear_model import modelled_class
    from canita_server.storage.atomic import replacing

    stored = load_stored(folder)
    scorer = scorer_for(stored, model)
    purpose = Purpose(stored.shape, labelled=False, column_labels=stored.column_labels, keep=keep)
    data = sources.load(source, read, purpose)
    scores = predicted_numbers(stored, score_rows(stored, scorer, data))
    if stored.shape.event and stored.shape.classes == (0, 1):
        log.info(
            "The class 1 stands for %s.", printable(str(modelled_class(stored.loss, stored.shape)))
        )
    classes = typed_labels(stored.shape.classes, stored.shape.label_type).tolist()
    if out is None or str(out) == "-":
        if sys.stdout is None:
            raise InputError("standard output is closed. Redirect it, or give --out.")
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        write_predictions(sys.stdout, scores, classes, data.kept)
        return
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    texts = chain(map(str, classes), *([name, *cells] for name, cells in data.kept))
    encoding = "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"
    try:
        inputs = (
            sources.locate(source),
            folder,
            folder / "model.npz",
            folder / "model.safetensors",
        )
        if out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
            raise InputError(f"--out {out} would overwrite an input. Give a new file's name.")
        out.parent.mkdir(parents=True, exist_ok=True)
        # A device, a pipe or a link is written through, not replaced.
        in_place = out.is_symlink() or (out.exists() and not out.is_file())
        with out.open("wb") if in_place else replacing(out) as file:
            text = io.TextIOWrapper(file, encoding, newline="")
            write_predictions(text, scores, classes, data.kept)
            text.detach()
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}. Choose another --out.") from None
    blank = int(unscored_rows(scores).sum())
    rest = f" and {blank:,} empty row{'s' * (blank > 1)}" if blank else ""
    click.echo(f"Wrote {len(scores) - blank:,} predictions{rest} to {out}.", err=True)
