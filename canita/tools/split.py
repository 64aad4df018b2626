"""One data set into a file per client, in a form that the same options read."""

import csv
import io
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from canita_client.data import parquet, sources
from canita_client.data.csv.records import read_records
from canita_client.data.csv.table import Table, open_table
from canita_client.data.dataset import Dataset
from canita_client.data.formats import Text, opened
from canita_client.data.labels import typed_labels
from canita_client.data.options import TRAINING, ReadOptions
from canita_client.data.partition import partition
from canita_client.data.stream import Block
from canita_client.data.workbook import sheet_records
from canita_common.arrays import Ints
from canita_common.errors import InputError
from canita_common.spreadsheet import defused
from canita_server.storage.atomic import replacing

Writer = Callable[[IO[bytes], Ints], None]
"""Writes the rows with these numbers."""


def split(
    source: str, options: ReadOptions, folder: Path, clients: int, spec: str, seed: int
) -> dict[Path, int]:
    """Write the shards that `canita run` would give each rank. Returns each file's rows."""
    path = sources.locate(source)
    if path and (path.is_fifo() or path.is_char_device()):
        raise InputError(f"{source} is a pipe, but split reads twice. Save it as a file first.")
    data = sources.load(source, options)
    shards = _with_dropped_rows(partition(data.labels, clients, spec, seed), data)
    with _quietly():
        suffix, write = _writer(path, data, options)
    written: dict[Path, int] = {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if earlier := min(folder.glob("client-[0-9]*.*"), default=None):
            raise InputError(
                f"{folder} already holds {earlier.name}. Remove the earlier split, or choose "
                "another --out."
            )
        for rank, rows in enumerate(shards):
            with replacing(target := folder / f"client-{rank}{suffix}") as file:
                write(file, rows)
            written[target] = len(rows)
    except BaseException as error:
        # Some of the shards would train without complaint, on some of the rows.
        for target in written:
            with suppress(OSError):
                target.unlink()
        if isinstance(error, OSError):
            raise InputError(
                f"cannot write in {folder}: {error.strerror or error}. Choose another --out."
            ) from None
        raise
    return written


def _with_dropped_rows(shards: list[Ints], data: Dataset) -> list[Ints]:
    """As rows of the file. One that training drops goes with the row above it, and is not lost."""
    if data.left_out is None:
        return shards
    owners = np.empty(data.rows, np.int64)
    for rank, rows in enumerate(shards):
        owners[rows] = rank
    owners = owners[np.maximum(np.cumsum(~data.left_out) - 1, 0)]
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])


@contextmanager
def _quietly() -> Iterator[None]:
    """The second reading would repeat the warnings of the first."""
    log = logging.getLogger("canita.data")
    log.disabled = True
    try:
        yield
    finally:
        log.disabled = False


def _writer(path: Path | None, data: Dataset, options: ReadOptions) -> tuple[str, Writer]:
    source = data.source
    if path is not None:
        with opened(path, source, options.encoding) as content:
            if isinstance(content, Text):
                if data.layout == "indexed":
                    return ".libsvm", partial(_write_lines, b"", _libsvm_lines(content.blocks))
                records = read_records(content.blocks, source)
                return _table_writer(open_table(records, source, options, TRAINING))
            if content.kind == "workbook":
                with sheet_records(content.file, source, options) as records:
                    return _table_writer(open_table(records, source, options, TRAINING))
            if content.kind == "parquet":
                return ".parquet", parquet.row_writer(content.file, source)
    beside = {}
    if path is not None:  # The files get the rows, columns and labels as they were.
        data = sources.load(source, ReadOptions(label=options.label))
        with np.load(path) as archive:
            beside = {name: archive[name] for name in (options.weights, options.offset) if name}
    elif options.positive:
        data = sources.load(source)
    return ".npz", partial(_write_npz, data, options.label or "y", beside)


def _libsvm_lines(blocks: Iterable[Block]) -> list[bytes]:
    lines = (line for block in blocks for line in block.text.splitlines(keepends=True))
    return [line for line in lines if line.partition(b"#")[0].strip()]


def _table_writer(table: Table) -> tuple[str, Writer]:
    def line(cells: list[str]) -> bytes:
        text = io.StringIO()
        writer = csv.writer(text, delimiter=table.delimiter, lineterminator="\n")
        writer.writerow(map(defused, cells))
        return text.getvalue().encode()

    head = line(table.header.cells) if table.header else b""
    lines = [line(row.cells) for chunk in table.chunks for row in chunk.records]
    if not all(map(bytes.isascii, [head, *lines])):
        # The mark says UTF-8 to spreadsheets, and overrules an --encoding meant for the source.
        head = "\ufeff".encode() + head
    return ".tsv" if table.delimiter == "\t" else ".csv", partial(_write_lines, head, lines)


def _write_lines(head: bytes, lines: list[bytes], file: IO[bytes], rows: Ints) -> None:
    file.write(head)
    file.writelines(map(lines.__getitem__, rows.tolist()))


def _write_npz(
    data: Dataset, label: str, beside: dict[str, Any], file: IO[bytes], rows: Ints
) -> None:
    part = data.take(rows)
    matrix, names = part.features.tocsr(), ("data", "indices", "indptr", "shape", "format")
    arrays: dict[str, Any] = {name: getattr(matrix, name) for name in names}
    arrays |= {name: values[rows] for name, values in beside.items()}
    arrays[label] = typed_labels(part.labels, data.label_type)
    if data.names:
        arrays["feature_names"] = data.names
    np.savez(file, **arrays)
