"""Numbers as tables spell them: either decimal mark, grouped thousands, TRUE and FALSE."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import compress

import numpy as np

from canita_client.data.text import is_gap_among_numbers, quoted, tidy
from canita_common.arrays import Floats
from canita_common.shape import label_text

log = logging.getLogger("canita.data")

_MARK_NAMES = {".": "point", ",": "comma"}
_ASCII_FORMS = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
TRUTHS = {"true": 1.0, "false": 0.0}
_USUAL_GAPS = frozenset({"", "NA", "?", "NaN", "nan", "NULL"})


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}([{group} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}


class CellError(Exception):
    """The cell at `position` has no value, for the reason in `fault`."""

    def __init__(self, position: int, fault: str) -> None:
        self.position, self.fault = position, fault


@lru_cache(maxsize=2**10)
def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    text = _cleaned(cell)
    return bool(_marks(text)) or text.lower() in TRUTHS


def is_numeral(cell: str) -> bool:
    """As `is_number`, without TRUE and FALSE, which as labels are words."""
    return bool(_marks(_cleaned(cell)))


def is_formatted_number(cell: str) -> bool:
    """Such as 5% or $1,200."""
    return not is_numeral(cell) and is_numeral(_cleaned(cell).strip("%$€£¥()- "))


def canonical(cell: str, mark: str = ".") -> str:
    """One spelling for a level or a label, so that 2, 2.0 and 2,0 are the same."""
    text = _cleaned(cell)
    marks = _marks(text)
    # A float would merge codes that differ only in a late digit.
    if not marks or (text.isdigit() and len(text) > 15):
        return tidy(cell)
    value = _value(text, mark if mark in marks else marks[0])
    return label_text(value + 0.0) if math.isfinite(value) else tidy(cell)


def _cleaned(cell: str) -> str:
    return tidy(cell).translate(_ASCII_FORMS)


def _marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]


class NumberReader:
    """Reads one file's cells with one decimal mark, which the first cells to have any settle."""

    def __init__(self, source: str, delimiter: str, decimal: str | None) -> None:
        self._source, self._delimiter = source, delimiter
        self._mark = {"point": ".", "comma": ",", None: None}[decimal]

    @property
    def mark(self) -> str:
        return self._mark or "."

    def read(self, cells: Sequence[str]) -> Floats:
        """Finite values and NaN for gaps, or a CellError for the first cell that is neither."""
        text = "\0".join(cells)
        if self._mark is None and ("." in text or "," in text):
            self._mark = self._settle(cells)
        if (values := self._read_plain(cells, text)) is not None:
            return values
        present = [cell not in _USUAL_GAPS for cell in cells]
        rest = list(compress(cells, present))
        if (plain := self._read_plain(rest, "\0".join(rest))) is not None:
            values = np.full(len(cells), np.nan)
            values[present] = plain
            return values
        known = {cell: _value(cell, self.mark) for cell in set(cells)}
        values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
        if len(bad := np.flatnonzero(np.isinf(values))):
            raise CellError(int(bad[0]), _fault(cells[bad[0]], self.mark))
        return values

    def _read_plain(self, cells: Sequence[str], text: str) -> Floats | None:
        """The quick way, if all cells are plain numbers. `text` is the cells joined."""
        # Within this alphabet `float` accepts nothing that the grammar does not.
        if not text.encode(errors="replace").translate(
            None, b"0123456789+-eE \0" + self.mark.encode()
        ):
            with suppress(ValueError):
                plain = cells if self.mark == "." else text.replace(",", ".").split("\0")
                values = np.fromiter(map(float, plain), np.float64, len(cells))
                if np.isfinite(values).all():
                    return values
        return None

    def _settle(self, cells: Sequence[str]) -> str | None:
        votes = {".": 0, ",": 0}
        unclear: dict[str, str] = {}
        for cell in dict.fromkeys(cells):
            if "." in cell or "," in cell:
                marks = _marks(_cleaned(cell))
                if len(marks) == 1:
                    votes[marks[0]] += 1
                elif marks:
                    unclear.setdefault("." if "." in cell else ",", cell)
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
        if not unclear:
            return None
        # Only the likes of 1.234 and 1,234 occur. Semicolons come from decimal-comma countries.
        if "," not in unclear and self._delimiter != ";":
            if self._delimiter != ",":
                log.warning(
                    "%s: reading the point in %s as a decimal mark. If it groups thousands, give "
                    "--decimal comma.",
                    self._source,
                    quoted(unclear["."]),
                )
            return "."
        cell = unclear.get(",") or unclear["."]
        raise CellError(
            cells.index(cell),
            f"the mark in {quoted(cell)} could be a decimal mark or could group thousands. "
            "Give --decimal point or --decimal comma.",
        )


def _value(cell: str, mark: str) -> float:
    """NaN for a gap, and infinity for what is no finite number."""
    text = _cleaned(cell)
    if _GRAMMARS[mark].fullmatch(text):
        return float(text.translate(_PLAIN[mark]))
    return math.nan if is_gap_among_numbers(text) else TRUTHS.get(text.lower(), math.inf)


def _fault(cell: str, mark: str) -> str:
    text = _cleaned(cell)
    marks = _marks(text)
    if mark in marks or text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
        return f"{quoted(text)} is infinite. Correct it, empty the cell, or --ignore the column."
    if marks:
        return (
            f"{quoted(text)} has a decimal {_MARK_NAMES[marks[0]]}, but the file is being read "
            f"with a decimal {_MARK_NAMES[mark]}. Use one mark throughout, and check --decimal."
        )
    if is_formatted_number(text):
        return f"{quoted(text)} is not a plain number. Save the column without its formatting."
    return (
        f"{quoted(text)} is text, not a number like the rest of the column. Correct it, leave the "
        "column out with --ignore, or give --categorical if it holds codes."
    )
