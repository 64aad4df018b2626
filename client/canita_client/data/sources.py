"""What `--data` means: a file of any format, a named data set, or synthetic data."""

import os
from pathlib import Path, PurePath

from canita_client.data import named, synthetic
from canita_client.data.csv.reader import read_table
from canita_client.data.csv.records import read_records
from canita_client.data.dataset import Dataset
from canita_client.data.event import with_event
from canita_client.data.formats import Binary, Text, opened
from canita_client.data.libsvm import read_libsvm
from canita_client.data.npz import read_npz
from canita_client.data.options import TRAINING, Purpose, ReadOptions
from canita_client.data.parquet import read_parquet
from canita_client.data.workbook import sheet_records
from canita_common.errors import InputError


def load(source: str, options: ReadOptions | None = None, purpose: Purpose = TRAINING) -> Dataset:
    """Read all rows of `source`, or raise an InputError that says what is wrong and where."""
    options = options or ReadOptions()
    if (path := locate(source)) is None:
        _refuse_columns(f"{source} is generated", options, purpose)
        data = synthetic.generate(source)
    else:
        with opened(path, source, options.encoding) as content:
            data = _read(content, source, options, purpose)
    if not (data.rows if data.left_out is None else len(data.left_out)):
        raise InputError(f"{source} is empty: it has no rows of data. Check how it was written.")
    return with_event(data, options.positive) if purpose.labelled else data


def locate(source: str) -> Path | None:
    """The file behind `source`, or None for synthetic data."""
    if source.partition(":")[0] == "synthetic":
        return None
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)
    # Unlike Path's, these tests answer False for a name that is too long or cannot be reached.
    if source in named.SHA256 and not os.path.isfile(path):  # noqa: PTH113
        return named.locate(source)
    is_bare_name = PurePath(source).name == source
    if not source or (is_bare_name and not os.path.lexists(path)):
        raise InputError(
            f"there is no file {source or repr(source)} in {Path.cwd()}. Give the path of a data "
            f"file, or one of {', '.join(named.SHA256)} and synthetic."
        )
    return path


def _read(content: Text | Binary, source: str, options: ReadOptions, purpose: Purpose) -> Dataset:
    if isinstance(content, Binary):
        if content.kind == "workbook":
            with sheet_records(content.file, source, options) as records:
                return read_table(records, source, options, purpose)
        reader = read_parquet if content.kind == "parquet" else read_npz
        return reader(content.file, source, options, purpose)
    wants_table = options.label or (purpose.model and purpose.model.layout != "indexed")
    if content.kind == "table" or (content.kind == "either" and wants_table):
        return read_table(read_records(content.blocks, source), source, options, purpose)
    _refuse_columns(f"{source} is LIBSVM data", options, purpose)
    return read_libsvm(content.blocks, source)


def _refuse_columns(what: str, options: ReadOptions, purpose: Purpose) -> None:
    given = {
        "--label": options.label,
        "--ignore": options.ignore,
        "--categorical": options.categorical,
        "--weights": options.weights,
        "--offset": options.offset,
        "--keep": purpose.keep,
    }
    for flag in filter(given.get, given):
        raise InputError(
            f"{what}, with labels of its own and no columns to choose from. "
            f"Leave out {flag}, which is for tables."
        )
