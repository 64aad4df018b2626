"""Between the protobuf messages and plain values, with the checks that both ends apply."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from google.protobuf.message import DecodeError, Message

from canita_common import limits
from canita_common.arrays import Floats, Ints, all_finite
from canita_common.errors import ProtocolError
from canita_common.shape import (
    Column,
    Event,
    LabelType,
    Layout,
    Positions,
    Shape,
    count_terms,
    match_key,
    sorted_levels,
)
from canita_common.stubs import federation_pb2 as pb

PROTOCOL_VERSION = 1
REVISION = 1
"""Additions to the protocol, which a server uses only with clients that announce them."""
SERVICE = pb.DESCRIPTOR.services_by_name["FederationService"].full_name

_M = TypeVar("_M", bound=Message)
_LAYOUTS: dict[Layout, pb.Layout] = {
    "indexed": pb.LAYOUT_INDEXED,
    "named": pb.LAYOUT_NAMED,
    "positional": pb.LAYOUT_POSITIONAL,
}
_LABEL_TYPES: dict[LabelType, pb.LabelType] = {"bool": pb.LABEL_TYPE_BOOL, "int": pb.LABEL_TYPE_INT}


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise ProtocolError(complaint)


def is_weight(total: float) -> bool:
    """Whether a sum of rows' weights is possible. 0 stands for rows without weights."""
    return not total or 1 / limits.MAX_WEIGHT <= total <= 2**60 * limits.MAX_WEIGHT


def parse(kind: type[_M], data: bytes) -> _M:
    try:
        return kind.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise ProtocolError(f"the message is not a {kind.__name__}") from None


def check_version(theirs: int) -> None:
    require(
        theirs == PROTOCOL_VERSION,
        f"one end speaks protocol version {theirs} and the other {PROTOCOL_VERSION}; "
        "install the same release of canita on both",
    )


def printable(text: str, limit: int = 2_000) -> str:
    """A peer's text, made unable to forge a log line or drive a terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:limit])
    return shown if len(text) <= limit else shown + "…"


def pack_floats(values: Floats, dtype: str) -> bytes:
    return values.astype(dtype, copy=False).tobytes()


def unpack_floats(data: bytes, dtype: str, count: int) -> Floats:
    require(len(data) == count * np.dtype(dtype).itemsize, "a vector has the wrong length")
    values = np.frombuffer(data, dtype)
    require(all_finite(values), "a vector holds NaN or infinity")
    return values.astype(np.float64)


def pack_triangle(matrix: Floats, dtype: str) -> bytes:
    return pack_floats(matrix[np.triu_indices(len(matrix))], dtype)


def unpack_triangle(data: bytes, dtype: str, width: int) -> Floats:
    values = unpack_floats(data, dtype, width * (width + 1) // 2)
    matrix = np.zeros((width, width))
    matrix[np.triu_indices(width)] = values
    return matrix


def unpack_sparse(
    positions: Sequence[int], values: Sequence[float], size: int
) -> tuple[Ints, Floats]:
    require(len(positions) == len(values) <= size, "a sparse vector has the wrong length")
    where, what = np.array(positions, np.int64), np.array(values, np.float64)
    require((np.diff(where, append=size) > 0).all(), "a sparse vector's positions are impossible")
    require(np.isfinite(what).all(), "a vector holds NaN or infinity")
    return where, what


def pack_shape(shape: Shape) -> pb.Shape:
    return pb.Shape(
        layout=_LAYOUTS[shape.layout],
        features=shape.width,
        index_base=shape.index_base,
        names=shape.names,
        class_numbers=[c for c in shape.classes if not isinstance(c, str)],
        class_words=[c for c in shape.classes if isinstance(c, str)],
        label_name=shape.label_name,
        label_type=_LABEL_TYPES.get(shape.label_type),
        encoding=[pb.Column(**vars(column)) for column in shape.encoding],
        positive=shape.event.positive,
        negative=shape.event.negative,
        label_position=shape.positions.label,
        ignored_positions=shape.positions.ignored,
        offset=shape.offset,
        offset_position=shape.positions.offset,
    )


def unpack_shape(message: pb.Shape) -> Shape:
    layouts = [name for name, number in _LAYOUTS.items() if number == message.layout]
    require(layouts, "the data layout is unknown")
    require(
        message.features <= limits.MAX_DIMENSION,
        f"{message.features:,} features are over the limit of {limits.MAX_DIMENSION:,}",
    )
    require(message.index_base <= (layouts[0] == "indexed"), "the index base is not possible")
    named = message.features if layouts[0] == "named" else 0
    require(len(message.names) == named, "the feature names do not match the feature count")
    numbers, words = message.class_numbers, message.class_words
    require(not (numbers and words), "the classes are both numbers and words")
    require(
        len(numbers) + len(words) <= limits.MAX_CLASSES,
        f"the classes are over the limit of {limits.MAX_CLASSES:,}",
    )
    require(all(map(math.isfinite, numbers)), "a class is NaN or infinity")
    event = Event(tuple(message.positive), tuple(message.negative))
    texts = (*message.names, *words, message.label_name, message.offset)
    texts += (*event.positive, *event.negative)
    require(
        all(len(text) <= limits.MAX_NAME_LENGTH for text in texts),
        f"a column or class name is over the limit of {limits.MAX_NAME_LENGTH:,} characters",
    )
    require(len(set(map(match_key, message.names))) == named, "a feature name is repeated")
    types = [name for name, number in _LABEL_TYPES.items() if number == message.label_type]
    require(not event or {*numbers, *words} <= {0, 1}, "an event's classes are not 0 and 1")
    encoding = tuple(map(_unpack_column, message.encoding))
    encodable = (0,) if layouts[0] == "indexed" else (0, message.features)
    require(len(encoding) in encodable, "the encoding does not match the feature count")
    filled = [len(column.means) == column.terms for column in encoding]
    require(all(filled) or not any(c.means for c in encoding), "the means do not match the terms")
    return Shape(
        layout=layouts[0],
        features=count_terms(encoding, message.features),
        index_base=message.index_base,
        names=tuple(message.names),
        classes=tuple(words) or tuple(numbers),
        label_name=message.label_name,
        label_type=types[0] if types else "",
        encoding=encoding,
        event=event,
        positions=Positions(
            message.label_position, tuple(message.ignored_positions), message.offset_position
        ),
        offset=message.offset if message.HasField("offset") else None,
    )


def _unpack_column(message: pb.Column) -> Column:
    levels = tuple(message.levels)
    require(len(levels) <= limits.MAX_LEVELS, "a category has too many levels")
    require(all(len(level) <= limits.MAX_NAME_LENGTH for level in levels), "a level is too long")
    require(levels == sorted_levels(levels), "a category's levels are repeated or out of order")
    require(all(map(math.isfinite, message.means)), "a mean is NaN or infinity")
    require(is_weight(message.weight), "a column's weight is impossible")
    return Column(levels, tuple(message.means), message.count, message.weight)
