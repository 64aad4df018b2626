"""Finding a table's header and first row among the titles and notes above them.

A row is skipped only if it stands above a header or holds no number, so that a damaged first row
is reported and not lost.
"""

import logging
from collections.abc import Collection, Sequence
from typing import NamedTuple

from canita_client.data.csv.records import Record, usual
from canita_client.data.table.numbers import is_number, is_numeral
from canita_client.data.text import is_missing, tidy
from canita_common.errors import InputError
from canita_common.shape import match_key

log = logging.getLogger("canita.data")

_COLUMNS_SEEN = 200


class Top(NamedTuple):
    header: Record | None
    rows: Sequence[Record]
    """What remains of the sample."""


def find_header(
    sample: Sequence[Record], expected: Collection[str], has_header: bool | None, source: str
) -> Top:
    """`expected` holds the names that the options or a model lead us to look for."""
    rows = [row for row in sample if any(map(is_number, row.cells[:_COLUMNS_SEEN]))] or sample
    later = rows[len(rows) // 2 :]
    width = usual(filled(record.cells) for record in later)
    numeric = [
        column
        for column in range(min(width, _COLUMNS_SEEN))
        if 2 * sum(_holds_number(record.cells, column) for record in later) > len(later)
    ]
    keys = {match_key(name) for name in expected}
    words = {key for key in keys if not is_numeral(key)}

    candidates: list[tuple[tuple[bool, int], int]] = []
    for index, record in enumerate(sample if has_header is not False else ()):
        cells = _uncommented(record.cells, width)
        own = {match_key(tidy(cell)) for cell in cells}
        names_known = bool(own & words) or (len(keys) > 2 and keys <= own)
        numbers = sum(_holds_number(cells, column) for column in numeric)
        is_wide = 2 * filled(cells) > width and (filled(cells) > 1 or width == 1)
        is_row = is_wide and 2 * numbers > len(numeric)
        if is_row and candidates and max(candidates)[0][0]:
            break
        names_known |= bool(is_row and has_header and not candidates)
        count = sum(not is_missing(cell) for cell in cells)
        is_text = not numbers and _may_be_header(cells, count, width, numeric)
        if (names_known and is_wide) or is_text:
            candidates.append(((names_known, min(count, width)), -index))
        elif is_row and filled(cells) >= width and not _is_comment(record.cells, width):
            break

    if candidates and has_header is None and not numeric:
        (names_known, _), negated = max(candidates)
        if not names_known and _recurs(sample[-negated].cells, sample[1 - negated :]):
            candidates = []
    if candidates:
        start = -max(candidates)[1]
        header = Record(sample[start].line, _uncommented(sample[start].cells, width))
        top = Top(header, sample[start + 1 :])
    else:
        start = next((i for i, row in enumerate(sample) if not _is_title(row.cells, width)), 0)
        top = Top(None, sample[start:])
        if has_header is None:
            _refuse_numbered_header(sample[start], source)
    if start:
        log.info("%s: skipping the text above line %d.", source, sample[start].line)
    return top


def filled(cells: Sequence[str]) -> int:
    """The number of cells up to the last that is not blank."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def _recurs(cells: Sequence[str], below: Sequence[Record]) -> bool:
    """In a table without numbers, a row of data has the values of other rows, and a header not."""
    others = [row.cells for row in below if row.cells != cells]
    again = sum(
        any(cell in row[column : column + 1] for row in others)
        for column, cell in enumerate(cells[:_COLUMNS_SEEN])
    )
    return 2 * again > min(len(cells), _COLUMNS_SEEN)


def _holds_number(cells: Sequence[str], column: int) -> bool:
    return column < len(cells) and is_number(cells[column])


def _may_be_header(cells: Sequence[str], count: int, width: int, numeric: list[int]) -> bool:
    if numeric and all(is_missing("".join(cells[column : column + 1])) for column in numeric):
        return False
    # Two columns leave one name if the first is an index, which has none.
    enough = 2 * count > width or (count and len(cells) == width == 2 and not cells[0].strip())
    return bool(enough) and (not cells[0].startswith("#") or filled(cells) == width)


def _uncommented(cells: list[str], width: int) -> list[str]:
    """numpy.savetxt writes a header as a comment."""
    if any(map(is_numeral, cells[1:2])) and is_numeral(cells[0].lstrip("# ") or "0"):
        return cells
    if cells[0] == "#" and len(cells) == width + 1:
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]] if filled(cells) == width else cells


def _is_title(cells: Sequence[str], width: int) -> bool:
    return _is_comment(cells, width) or (filled(cells) < width and not any(map(is_number, cells)))


def _is_comment(cells: Sequence[str], width: int) -> bool:
    """A row of data can start with # too, as in #N/A or an id."""
    start = cells[0]
    return start.partition(" ")[0] == "#" or (start.startswith("#") and filled(cells) == 1 < width)


def _refuse_numbered_header(first: Record, source: str) -> None:
    """A data frame without column names is saved with the header 0,1,2,…"""
    numbers = [cell.strip() for cell in first.cells if is_numeral(cell)]
    if len(numbers) >= 3 and numbers == [str(column) for column in range(len(numbers))]:
        raise InputError(
            f"{source}, line {first.line}: the row counts 0, 1, 2, …, so it could be a header or "
            "data. Give --header yes or --header no."
        )
