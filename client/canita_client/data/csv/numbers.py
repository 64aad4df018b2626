"""Numbers as tables spell them: either decimal mark, grouped thousands, TRUE and FALSE."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from canita_client.data.text import is_missing, quoted, tidy
from canita_common.arrays import Floats

log = logging.getLogger("canita.data")

_MARK_NAMES = {".": "point", ",": "comma"}
_ASCII_FORMS = str.maketrans("−－＋．０１２３４５６７８９", "--+.0123456789")
_TRUTHS = {"true": 1.0, "false": 0.0}


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}([{group} '’])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", ", '’"),
    ",": str.maketrans(",", ".", ". '’"),
}


class CellError(Exception):
    """The cell at `place` has no value, for the reason in `fault`."""

    def __init__(self, place: int, fault: str) -> None:
        self.place, self.fault = place, fault


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    text = _cleaned(cell)
    return bool(_marks(text)) or text.lower() in _TRUTHS


def is_numeral(cell: str) -> bool:
    """As `is_number`, without TRUE and FALSE, which as labels are words."""
    return bool(_marks(_cleaned(cell)))


def _cleaned(cell: str) -> str:
    return tidy(cell).translate(_ASCII_FORMS)


def _marks(text: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(text)]


class NumberReader:
    """Reads one file's cells with one decimal mark, which the first cells to have any settle."""

    def __init__(self, source: str, delimiter: str, decimal: str | None) -> None:
        self._source, self._delimiter = source, delimiter
        self._mark = {"point": ".", "comma": ",", None: None}[decimal]

    def read(self, cells: Sequence[str]) -> Floats:
        """Finite values, or a CellError for the first cell that has none."""
        text = "\0".join(cells)
        if self._mark is None and ("." in text or "," in text):
            self._mark = self._settle(cells)
        mark = self._mark or "."
        # Within this alphabet `float` accepts nothing that the grammar does not.
        if not text.encode().translate(None, b"0123456789+-eE \0" + mark.encode()):
            with suppress(ValueError):
                plain = cells if mark == "." else text.replace(",", ".").split("\0")
                values = np.fromiter(map(float, plain), np.float64, len(cells))
                if np.isfinite(values).all():
                    return values
        known = {cell: _value(cell, mark) for cell in set(cells)}
        values = np.fromiter(map(known.__getitem__, cells), np.float64, len(cells))
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise CellError(int(bad[0]), _fault(cells[bad[0]], mark))
        return values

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
    text = _cleaned(cell)
    if _GRAMMARS[mark].fullmatch(text):
        return float(text.translate(_PLAIN[mark]))
    return _TRUTHS.get(text.lower(), math.nan)


def _fault(cell: str, mark: str) -> str:
    text = _cleaned(cell)
    marks = _marks(text)
    if not text:
        return "the cell is empty. Fill it in, remove the row, or --ignore the column."
    if is_missing(text) or mark in marks:
        return (
            f"{quoted(text)} is a missing or infinite value. Fill in a number, remove the row, "
            "or --ignore the column."
        )
    if marks:
        return (
            f"{quoted(text)} has a decimal {_MARK_NAMES[marks[0]]}, but the file is being read "
            f"with a decimal {_MARK_NAMES[mark]}. Use one mark throughout, and check --decimal."
        )
    if is_numeral(text.strip("%$€£¥()- ")):
        return f"{quoted(text)} is not a plain number. Save the column without its formatting."
    return (
        f"{quoted(text)} is text, not a number. Correct it, leave the column out with --ignore, "
        "or encode it as columns of 0 and 1."
    )
