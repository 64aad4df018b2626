"""Hypothesis strategies that spoil a real message, field by field or byte by byte."""

import math
from collections.abc import MutableMapping, MutableSequence

from google.protobuf.descriptor import FieldDescriptor as Field
from hypothesis import strategies as st

_SMALL = st.integers(0, 12)
_ODD = [0.0, -1.0, 5e-324, 1e-30, 3e38, -3e38, math.nan, math.inf, -math.inf]
_WORDS = ["", "os:system", "quant:0", "randk:99", "dirichlet:nan", "label", "softmax", "x" * 1001]
_SCALARS = {
    Field.CPPTYPE_BOOL: st.booleans(),
    Field.CPPTYPE_ENUM: st.integers(-1, 5),
    Field.CPPTYPE_INT32: _SMALL | st.sampled_from([-(2**31), -1, 2**31 - 1]),
    Field.CPPTYPE_INT64: _SMALL | st.sampled_from([-(2**63), -1, 2**63 - 1]),
    Field.CPPTYPE_UINT32: _SMALL | st.sampled_from([2**31, 2**32 - 1]),
    Field.CPPTYPE_UINT64: _SMALL | st.sampled_from([2**26 + 1, 2**63, 2**64 - 1]),
    Field.CPPTYPE_FLOAT: st.sampled_from(_ODD),
    Field.CPPTYPE_DOUBLE: st.sampled_from([*_ODD, 1e160, 1.7e308, -1.7e308]),
    Field.CPPTYPE_STRING: st.sampled_from(_WORDS) | st.text(max_size=8),
}
# The largest float32 and float64, a NaN, and an endless varint.
_PATCHES = [b"\xff\xff\x7f\x7f", b"\xff" * 6 + b"\xef\x7f", b"\0\0\xc0\x7f", b"\xff" * 11]


@st.composite
def spoilt_bytes(draw, data):
    """A stretch is overwritten, or replaced by one of another length."""
    patch = draw(st.sampled_from(_PATCHES) | st.binary(max_size=4))
    start = draw(st.integers(0, len(data)))
    length = draw(st.sampled_from([len(patch), len(patch), 0, 1, len(data)]))
    return data[:start] + patch + data[start + length :]


@st.composite
def spoilt(draw, message):
    """The bytes of a `ClientMessage` or `ServerMessage` with one to three faults."""
    if not draw(st.integers(0, 3)):
        return draw(spoilt_bytes(message.SerializeToString()))
    copy = type(message).FromString(message.SerializeToString())
    kinds = [copy.WhichOneof("kind")] * 20 + list(copy.DESCRIPTOR.fields_by_name)
    for _ in range(draw(st.integers(1, 3))):
        _spoil(draw, getattr(copy, draw(st.sampled_from(kinds))))
    return copy.SerializeToString()


def _spoil(draw, message):
    used = [field for field, _ in message.ListFields()]
    field = draw(st.sampled_from(2 * used + list(message.DESCRIPTOR.fields)))
    value = getattr(message, field.name)
    if isinstance(value, MutableMapping):  # Of bytes.
        key = draw(st.sampled_from([*sorted(value), "unknown"]))
        value[key] = draw(spoilt_bytes(value[key]))
        return
    if not isinstance(value, MutableSequence):
        if field.message_type:
            _spoil(draw, value)
        else:
            setattr(message, field.name, draw(_other(field, value)))
        return
    action = draw(st.sampled_from(["change", "change", "change", "remove", "add"]))
    if action == "add" or not value:
        value.add() if field.message_type else value.append(draw(_other(field, b"")))
        return
    at = draw(st.integers(0, len(value) - 1))
    if action == "remove":
        del value[at]
    elif field.message_type:
        _spoil(draw, value[at])
    else:
        value[at] = draw(_other(field, value[at]))


def _other(field, value):
    return spoilt_bytes(value) if field.type == Field.TYPE_BYTES else _SCALARS[field.cpp_type]
