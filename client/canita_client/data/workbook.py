"""Excel workbooks (.xlsx): one sheet's rows as text, which are then read as those of a CSV file."""

import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import IO, Any

from canita_client.data.csv.blank_lines import BlankLines
from canita_client.data.csv.header import filled
from canita_client.data.csv.records import SAMPLE_LINES, Chunk, Record, Records
from canita_client.data.options import ReadOptions
from canita_client.data.stream import check_expansion
from canita_client.data.text import listed, quoted
from canita_common.errors import InputError
from canita_common.shape import match_key

log = logging.getLogger("canita.data")

_MOST_ROWS = 2**20
"""Excel's own limit."""


def is_workbook(file: IO[bytes]) -> bool:
    """For a zip archive. It is left at its start."""
    names = []
    with suppress(Exception), zipfile.ZipFile(file) as archive:  # Damage is reported later.
        names = archive.namelist()
    file.seek(0)
    return "xl/workbook.xml" in names


@contextmanager
def sheet_records(file: IO[bytes], source: str, options: ReadOptions) -> Iterator[Records]:
    """A formula counts as the value that was saved with it, and a row's number as its line."""
    from openpyxl import load_workbook

    packed = file.seek(0, io.SEEK_END)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles and such, never of cells.
        with _damage_reported(source):
            with zipfile.ZipFile(file) as archive:  # No member yields more than its stated size.
                check_expansion(source, sum(each.file_size for each in archive.infolist()), packed)
                if _has_uncalculated_formulas(archive):
                    log.warning(
                        "%s has formulas that were saved without their results, so they read as "
                        "empty or 0. Open it in a spreadsheet program and save it again.",
                        source,
                    )
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            mark = "," if options.decimal == "comma" else "."
            sheets = {each.title: _Sheet(each, source, packed, mark) for each in book.worksheets}
            yield _chosen(sheets, options.sheet, source).records()


def _has_uncalculated_formulas(archive: zipfile.ZipFile) -> bool:
    """Libraries that write formulas cannot calculate them, and ask the next reader to."""
    if not re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
        return False
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as xml:
                tail = b""
                while block := xml.read(2**20):
                    if b"</f>" in tail + block:
                        return True
                    tail = block[-3:]
    return False


class _Sheet:
    def __init__(self, sheet: Any, source: str, packed: int, mark: str) -> None:
        self._sheet, self._source, self._packed, self._mark = sheet, source, packed, mark
        self.is_visible = sheet.sheet_state == "visible"
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the rows.

    def records(self) -> Records:
        blanks = BlankLines()
        rows = self._rows(blanks)
        sample = list(islice(rows, SAMPLE_LINES))
        width = max((len(row.cells) for row in sample), default=0)

        def padded(row: Record) -> Record:
            return Record(row.line, row.cells + [""] * (width - len(row.cells)))

        return Records(",", list(map(padded, sample)), iter([Chunk(map(padded, rows))]), blanks)

    def has_table(self) -> bool:
        """Whether it has more than a title or a column of notes."""
        rows = islice(self._rows(BlankLines()), SAMPLE_LINES)
        wide = (row for row in rows if sum(map(bool, row.cells)) > 1)
        return len(list(islice(wide, 2))) == 2

    def is_empty(self) -> bool:
        return next(self._rows(BlankLines()), None) is None

    def _rows(self, blanks: BlankLines) -> Iterator[Record]:
        previous = size = 0
        with _damage_reported(self._source):
            for line, values in enumerate(self._sheet.iter_rows(values_only=True), 1):
                # One far cell stands for all the empty ones before it: count a byte for each.
                size += len(values)
                check_expansion(self._source, size, self._packed)
                if line > _MOST_ROWS:
                    raise ValueError(f"a sheet has more than {_MOST_ROWS:,} rows")
                if values.count(None) == len(values):
                    continue
                cells = ["" if value is None else self._text(value) for value in values]
                if cells := cells[: filled(cells)]:
                    if line > previous + 1:
                        blanks.add(previous + 1, line - previous - 1, 0)
                    previous = line
                    yield Record(line, cells)

    def _text(self, value: object) -> str:
        return repr(value).replace(".", self._mark) if isinstance(value, float) else str(value)


def _chosen(sheets: dict[str, _Sheet], wanted: str | None, source: str) -> _Sheet:
    if wanted is not None:
        for name, sheet in sheets.items():
            if match_key(name) == match_key(wanted):
                return sheet
        raise InputError(
            f"{source} has no sheet {quoted(wanted)} for --sheet. Its sheets are "
            f"{listed(list(sheets))}."
        )
    used = [name for name, sheet in sheets.items() if not sheet.is_empty()]
    if not used:
        raise InputError(f"{source} is empty: no sheet has data. Check how it was saved.")
    names = [name for name in used if sheets[name].is_visible and sheets[name].has_table()] or used
    if len(names) > 1:
        raise InputError(
            f"{source} has data in the sheets {listed(names)}. Choose one with --sheet NAME."
        )
    if len(used) > 1:
        log.warning("%s: reading the sheet %s. --sheet chooses another.", source, quoted(names[0]))
    return sheets[names[0]]


@contextmanager
def _damage_reported(source: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl have their own kinds.
        raise InputError(
            f"{source} is a workbook that is damaged or cut short ({str(error)[:200]!r}). "
            "Save it again, as .xlsx or as CSV."
        ) from None
