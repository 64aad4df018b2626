"""The LIBSVM (svmlight) format: `label index:value index:value …`, a row to a line.

A block of lines is parsed with array operations. Only a block that fails is read line by line,
to say what is wrong with it.
"""

import math
import re
from array import array
from collections.abc import Iterable
from functools import partial
from io import BytesIO
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from canita_client.data.dataset import Dataset
from canita_client.data.labels import first_negative
from canita_client.data.memory import RowCollector
from canita_client.data.stream import Block
from canita_client.data.text import quoted
from canita_common.arrays import Floats, Ints
from canita_common.errors import InputError
from canita_common.limits import MAX_DIMENSION

_COMMENT = re.compile(rb"#[^\n]*")
_QUERY = re.compile(rb"[ \t]qid:[-+]?[0-9]+(?=\s)")
_ALPHABET = b"0123456789+-.eE: \t\n\v\f"
_SHORT = 8
"""Whole numbers of up to this many digits, which covers every index, skip `float`."""
_LONG = 2**21
_PIECE = re.compile(rb"[^\n]{1,65536}\S*")


def read_libsvm(blocks: Iterable[Block], source: str) -> Dataset:
    rows = RowCollector(source)
    all_labels = array("d")
    width, negative = 0, ""
    for block in blocks:
        text = _COMMENT.sub(b"", block.text) if b"#" in block.text else block.text
        if b"q" in text:
            text = _QUERY.sub(b"", text)
        if text.isspace():
            continue
        try:
            labels, counts, columns, values = (_parse if len(text) < _LONG else _parse_long)(text)
        except ValueError:
            for number, line in enumerate(text.split(b"\n"), block.first_line):
                if fault := _fault(line):
                    raise InputError(f"{source}, line {number}: {fault}") from None
            raise
        rows.add(counts, columns, values)
        all_labels.frombytes(labels.tobytes())
        width = max(width, int(columns.max(initial=-1)) + 1)
        negative = negative or first_negative(labels, partial(_locate, source, block))
    features, labels = rows.matrix(max(width, 1)), np.frombuffer(all_labels)
    return Dataset(features, labels, "indexed", source, first_negative=negative)


def _locate(source: str, block: Block, row: int) -> str:
    lines = enumerate(BytesIO(block.text), block.first_line)
    numbers = (number for number, line in lines if line.partition(b"#")[0].strip())
    return f"{source}, line {next(islice(numbers, row, None))}"


def _parse(text: bytes) -> tuple[Floats, Ints, Ints, Floats]:
    """Labels, entries per row, indices and values. Raises ValueError if any line has a fault."""
    _require(not text.translate(None, _ALPHABET))
    text = b"\n" + text
    chars = np.frombuffer(text, dtype=np.uint8)
    colon = chars == ord(":")
    gap = colon | (chars <= ord(" "))
    edges = np.flatnonzero(gap[1:] != gap[:-1]) + 1
    starts, ends = edges[::2], edges[1::2]

    # Each colon joins an index to a value, and each other field is the first on its line.
    is_index, is_value = colon[ends], colon[starts - 1]
    _require(np.count_nonzero(is_index) == np.count_nonzero(is_value) == np.count_nonzero(colon))
    _require(not np.any(is_index & is_value))
    is_first = np.zeros(len(starts) + 1, dtype=bool)
    is_first[np.searchsorted(starts, np.flatnonzero(chars == ord("\n")))] = True
    _require(np.array_equal(is_first[:-1], ~(is_index | is_value)))

    numbers, is_short = _short_numbers(chars, starts, ends)
    others = np.flatnonzero(~is_short)
    fields = [
        text[a:b] for a, b in zip(starts[others].tolist(), ends[others].tolist(), strict=True)
    ]
    numbers[others] = np.fromiter(map(float, fields), dtype=np.float64, count=len(fields))
    _require(all(fields[i].isdigit() for i in np.flatnonzero(is_index[others])))
    _require(np.isfinite(numbers).all())

    firsts, pairs = np.flatnonzero(is_first[:-1]), np.flatnonzero(is_index)
    counts = np.diff(firsts, append=len(starts)) // 2
    indices = numbers[pairs]
    _require(indices.max(initial=0) <= MAX_DIMENSION)
    return numbers[firsts], counts, *_sorted(counts, indices.astype(np.int64), numbers[pairs + 1])


def _parse_long(text: bytes) -> tuple[Floats, Ints, Ints, Floats]:
    """A block that is mostly its first line, in pieces: `_parse` needs 50 bytes for each byte."""
    first, _, rest = text.lstrip().partition(b"\n")
    # Each piece but the first borrows a label, and so parses as a row.
    pieces = [
        _parse(b"0 " * bool(piece.start()) + piece[0] + b"\n") for piece in _PIECE.finditer(first)
    ]
    labels, _, columns, values = map(np.concatenate, zip(*pieces, strict=True))
    counts = np.array([len(columns)])
    rows = [(labels[:1], counts, *_sorted(counts, columns, values)), _parse(rest + b"\n")]
    labels, counts, columns, values = map(np.concatenate, zip(*rows, strict=True))
    return labels, counts, columns, values


def _short_numbers(chars: NDArray[np.uint8], starts: Ints, ends: Ints) -> tuple[Floats, Any]:
    """The values of the fields that are short runs of digits, and which fields those are."""
    lengths = ends - starts
    digits = chars[starts] - np.uint8(ord("0"))
    numbers = digits.astype(np.float64)
    is_short = (digits < 10) & (lengths <= _SHORT)
    active = np.flatnonzero(is_short & (lengths > 1))
    for digit in range(1, _SHORT):
        digits = chars[starts[active] + digit] - np.uint8(ord("0"))
        numbers[active] = numbers[active] * 10 + digits
        is_short[active[digits >= 10]] = False
        active = active[(digits < 10) & (lengths[active] > digit + 1)]
    return numbers, is_short


def _sorted(counts: Ints, columns: Ints, values: Floats) -> tuple[Ints, Floats]:
    keys = np.repeat(np.arange(len(counts)) * (MAX_DIMENSION + 1), counts) + columns
    if np.all(keys[1:] > keys[:-1]):
        return columns, values
    order = np.argsort(keys)
    _require(np.diff(keys[order]).all())
    return columns[order], values[order]


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("malformed LIBSVM text")


def _fault(line: bytes) -> str | None:
    """What is wrong with a line, in words."""
    if not (fields := line.split(maxsplit=2)):
        return None
    label, *pairs = fields
    if b"," in label or (pairs and _is_finite(label) and _is_finite(pairs[0])):
        start = label if b"," in label else label + b" " + pairs[0]
        return (
            f"the row starts with {_shown(start)}, but rows with several labels are not supported. "
            "Write one number, then index:value pairs."
        )
    if b":" in label:
        return f"the row has no label before {_shown(label)}. For prediction, any number will do."
    if not _is_finite(label):
        return f"the label {_shown(label)} is not a finite number, which LIBSVM labels must be."
    seen = set()
    for pair in islice((field[0] for field in re.finditer(rb"\S+", line)), 1, None):
        index, colon, value = pair.partition(b":")
        if not (colon and index and value):
            return f"{_shown(pair)} is not of the form index:value."
        if not index.isdigit():
            return f"the index in {_shown(pair)} is not a whole number of 0 or more."
        if (column := float(index)) > MAX_DIMENSION:
            return (
                f"the index {_shown(index)} is above the limit of {MAX_DIMENSION:,} features. "
                "Correct it, or number the features consecutively."
            )
        if not _is_finite(value):
            return f"the value in {_shown(pair)} is not a finite number. Correct or remove it."
        if column in seen:
            return f"duplicate index {column:.0f}. A row can give each feature only once."
        seen.add(column)
    return None


def _is_finite(field: bytes) -> bool:
    try:
        return b"_" not in field and math.isfinite(float(field))
    except ValueError:
        return False


def _shown(field: bytes) -> str:
    return quoted(field[:200].decode(errors="replace"))
