"""The quick way through a long table with text: whole blocks at once, with array operations.

Making a Python string of every cell takes most of a reader's time, and a category repeats a few
strings throughout. So cells are located and recognised as bytes, and only new ones become strings.
A block with anything out of the ordinary is left to the reader of records, which also reports it.
"""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from canita_client.data.csv.records import Record
from canita_client.data.csv.table import Table
from canita_client.data.stream import Block
from canita_client.data.table.cells import CellReader
from canita_client.data.table.numbers import CellError, NumberReader
from canita_common.arrays import Floats, Ints

_WORDS, _SLOT_BITS = 4, 17
"""The cache holds cells of up to so many words of 8 bytes, in 2 ** so many slots."""
_MASKS = np.array(
    [[256 ** min(max(n - 8 * k, 0), 8) - 1 for n in range(8 * _WORDS + 2)] for k in range(_WORDS)],
    np.uint64,
)
"""For word k of a cell of n bytes, the bits that belong to the cell."""
_MIXERS = np.random.RandomState(0).randint(2**63, size=_WORDS + 1, dtype=np.uint64) * 2 + 1


class PlainRows(NamedTuple):
    lines: range
    values: Floats
    last: Record


class PlainReader:
    def __init__(
        self, table: Table, wanted: Sequence[int], cells: CellReader, numbers: NumberReader
    ) -> None:
        """`cells` has settled which of the `wanted` columns hold text."""
        self._table, self._wanted, self._numbers = table, np.array(wanted), numbers
        self._texts, self._spellings = np.array(list(cells.texts)), list(cells.texts.values())
        self._numeric = np.delete(np.arange(len(wanted)), self._texts)
        self._length = max([table.width, *(column + 1 for column in table.empty)])
        names = [re.escape(name) for name in table.header.cells[:2]] if table.header else ["(?!)"]
        between = f'[ "]*{re.escape(table.delimiter)}[ "]*'
        self._header = re.compile(f'\n[ "]*{between.join(names)}'.encode())
        self._cache = _Cache()

    def read(self, block: Block) -> PlainRows | None:
        """None unless each line is one regular row."""
        text = b"\n" + block.text + bytes(8 * _WORDS)
        if self._header.search(text) or not _is_utf8(text) or not (bounds := self._cut(text)):
            return None
        starts, ends = bounds
        values = np.empty((len(starts), len(self._wanted)))
        numeric, texts = self._wanted[self._numeric], self._wanted[self._texts]
        try:
            read = self._numbers.read(_strings(text, starts[:, numeric], ends[:, numeric]))
        except CellError:
            return None
        values[:, self._numeric] = read.reshape(len(values), len(numeric))
        values[:, self._texts] = self._codes(text, starts.take(texts, 1), ends.take(texts, 1))
        if np.isnan(values[np.isnan(values[:, 0])]).all(axis=1).any():  # It may be a blank row.
            return None
        lines = range(block.first_line, block.first_line + len(values))
        return PlainRows(lines, values, Record(lines[-1], _strings(text, starts[-1], ends[-1])))

    def _cut(self, text: bytes) -> tuple[Ints, Ints] | None:
        """Where each cell starts and ends, within its quotes, by row and column."""
        chars = np.frombuffer(text, np.uint8)
        is_break = chars == ord("\n")
        edges = np.flatnonzero(is_break | (chars == ord(self._table.delimiter)))
        rows = np.count_nonzero(is_break) - 1
        if len(edges) != rows * self._length + 1 or not is_break[edges[:: self._length]].all():
            return None
        starts, ends = edges[:-1] + 1, edges[1:]
        if b'"' in text:
            quoted = (
                (chars[starts] == ord('"')) & (chars[ends - 1] == ord('"')) & (ends > starts + 1)
            )
            if text.count(b'"') != 2 * np.count_nonzero(quoted):
                return None
            starts, ends = starts + quoted, ends - quoted
        sizes = (ends - starts).reshape(rows, -1)
        if sizes.max() > csv.field_size_limit() or sizes[:, list(self._table.empty)].any():
            return None
        return starts.reshape(rows, -1), ends.reshape(rows, -1)

    def _codes(self, text: bytes, starts: Ints, ends: Ints) -> Floats:
        keys = self._cache.keys(text, starts, ends)
        codes, missed = self._cache.find(keys)
        if len(missed):
            cells = _strings(text, starts.ravel()[missed], ends.ravel()[missed])
            columns = (missed % starts.shape[1]).tolist()
            codes[missed] = [self._spellings[c][x] for c, x in zip(columns, cells, strict=True)]
            self._cache.store([part[missed] for part in keys], codes[missed])
        return codes.reshape(starts.shape)


class _Cache:
    """The code of each cell seen lately. A hash picks a cell's slot, and all its bytes must match.

    A cell's key is a tag, from its column and its length, and then its words.
    """

    def __init__(self) -> None:
        self._keys = np.zeros((_WORDS + 1, 2**_SLOT_BITS), np.uint64)
        self._codes = np.zeros(2**_SLOT_BITS)

    def keys(self, text: bytes, starts: Ints, ends: Ints) -> list[NDArray[np.uint64]]:
        """`text` is padded, so that words can be read beyond its last cell."""
        sizes = np.minimum(ends - starts, 8 * _WORDS + 1)
        tags = sizes + 256 * np.arange(1, starts.shape[1] + 1)
        keys, sizes, starts = [tags.ravel().astype(np.uint64)], sizes.ravel(), starts.ravel()
        words = np.ndarray(len(text) - 7, "<u8", text, strides=(1,))  # One starts at every byte.
        for k in range(min(-(-sizes.max() // 8), _WORDS)):
            keys.append(words[8 * k :][starts] & _MASKS[k].take(sizes))
        return keys

    def find(self, keys: list[NDArray[np.uint64]]) -> tuple[Floats, Ints]:
        """Each cell's code, and which cells were not found."""
        slots = _slots(keys)
        differs = np.zeros(len(slots), bool)
        for stored, part in zip(self._keys, keys, strict=False):
            differs |= stored.take(slots) != part
        return self._codes.take(slots), np.flatnonzero(differs)

    def store(self, keys: list[NDArray[np.uint64]], codes: Floats) -> None:
        slots, first = np.unique(_slots(keys), return_index=True)
        is_whole = keys[0][first] % 256 <= 8 * _WORDS
        slots, first = slots[is_whole], first[is_whole]
        for stored, part in zip(self._keys, keys, strict=False):
            stored[slots] = part[first]
        self._codes[slots] = codes[first]


def _slots(keys: list[NDArray[np.uint64]]) -> Ints:
    hashes = keys[0] * _MIXERS[0]
    for part, mixer in zip(keys[1:], _MIXERS[1:], strict=False):
        hashes += part * mixer
    slots: Ints = (hashes >> (64 - _SLOT_BITS)).view(np.int64)
    return slots


def _strings(text: bytes, starts: Ints, ends: Ints) -> list[str]:
    """The cells are copied into one text, with a zero byte after each, and that is split."""
    sizes = (ends - starts).ravel() + 1
    stops = np.cumsum(sizes)
    origins = np.repeat(starts.ravel() - (stops - sizes), sizes) + np.arange(sizes.sum())
    chars = np.frombuffer(text, np.uint8).take(origins)
    chars[stops - 1] = 0
    return str(chars.tobytes(), "utf-8").split("\0")[:-1]


def _is_utf8(text: bytes) -> bool:
    try:
        return text.isascii() or bool(text.decode())
    except UnicodeError:
        return False
