"""Between a method's values and the messages Round, Reply and Restore."""

import io
import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from canita_common import limits, serial, wire
from canita_common.arrays import Floats, Ints
from canita_common.errors import ProtocolError
from canita_common.rounds.downlink import Coded, Downlink
from canita_common.rounds.replica import Misuse, Replica
from canita_common.rounds.uplink import BYTES, COMPRESSED, FLOAT32, NUMBER, Uploads
from canita_common.stubs import federation_pb2 as pb


def max_attachments(dimension: int) -> int:
    """The bytes that a client may report in a round: a few vectors, or one small matrix."""
    return 1024 + 16 * dimension + min(8 * dimension**2, 2**19)


class Messages:
    """The format that serves any method. The server writes Round and Restore, and clients Reply."""

    def __init__(self, replica: Replica, downlink: Downlink) -> None:
        self.replica, self.downlink = replica, downlink

    def points(self) -> Mapping[str, Any]:
        """What clients hold, by the names that a Check may use."""
        return dict(vars(self.replica.shared))

    def write_round(self, request: pb.Round, broadcast: Mapping[str, Coded] | None) -> None:
        """There is no broadcast for a stream that starts from a Restore."""
        for name, (form, content) in (broadcast or {}).items():
            request.values.add(argument=self.downlink.arguments.index(name), **{form: content})

    def read_round(self, request: pb.Round, first: bool) -> dict[str, Any] | None:
        """The broadcast, unless there is none to apply."""
        broadcast, names = {}, self.downlink.arguments
        for value in request.values:
            form = value.WhichOneof("form") or ""
            wire.require(form and value.argument < len(names), "a value does not fit the method")
            name, coded = names[value.argument], Coded(form, getattr(value, form))
            broadcast[name] = self.downlink.decode(request.number, name, coded)
        return None if first else broadcast

    def write_reply(self, reply: pb.Reply, uploads: Uploads) -> None:
        """Everything but the vectors."""
        if uploads.kinds != COMPRESSED:
            reply.kinds = uploads.kinds
        reply.numbers.extend(uploads.flat(NUMBER))
        reply.attachments.extend(uploads.flat(BYTES))

    def read_reply(self, reply: pb.Reply) -> tuple[str, dict[str, Sequence[Any]]]:
        """The kinds of its uploads, and its reports by kind."""
        kinds = reply.kinds if reply.HasField("kinds") else COMPRESSED
        reports = kinds.lstrip(COMPRESSED + FLOAT32)
        counts = (len(reports), len(kinds) - len(reports))
        known = max(counts) <= limits.MAX_UPLOADS and not reports.strip(NUMBER + BYTES)
        wire.require(known, "the kinds of its uploads are impossible")
        wire.require(all(map(math.isfinite, reply.numbers)), "it reported NaN or infinity")
        return kinds, {NUMBER: reply.numbers, BYTES: reply.attachments}

    def write_restore(self, rows: Ints, initial: bool) -> pb.Restore:
        """`initial` says that clients can work out the shared state themselves."""
        restore = pb.Restore(shifts=self._pack_mirrored(rows))
        if not initial:
            stored = store(self.replica, "shared", self.replica.shared)
            restore.shared = stored.document
            for name, array in stored.arrays.items():
                np.save(file := io.BytesIO(), array, allow_pickle=False)
                restore.arrays[name] = file.getvalue()
        return restore

    def read_restore(self, restore: pb.Restore) -> None:
        self._unpack_mirrored(restore.shifts)
        if not restore.shared:
            return
        try:
            files = {name: io.BytesIO(data) for name, data in restore.arrays.items()}
            arrays = {name: np.lib.format.read_array(file) for name, file in files.items()}
            shared = serial.load(serial.Stored(restore.shared, arrays))
            self.replica.restore_shared(SimpleNamespace(**vars(shared)))
        except Exception:  # NumPy's reader raises many kinds.
            raise ProtocolError("the shared state cannot be read") from None

    def _pack_mirrored(self, rows: Ints) -> bytes:
        parts = [array[rows].reshape(len(rows), -1) for array in self.replica.mirrored.values()]
        return wire.pack_floats(np.hstack(parts), "<f8") if any(map(np.any, parts)) else b""

    def _unpack_mirrored(self, data: bytes) -> None:
        self.replica.mirrored = {key: np.zeros(a.shape) for key, a in self.replica.mirrored.items()}
        if not data:
            return
        arrays: list[Floats] = list(self.replica.mirrored.values())
        rows = wire.unpack_floats(data, "<f8", sum(array.size for array in arrays))
        bounds = np.cumsum([array[0].size for array in arrays[:-1]], dtype=np.int64)
        parts = np.hsplit(rows.reshape(len(self.replica.ranks), -1), bounds)
        for array, part in zip(arrays, parts, strict=True):
            array[:] = part.reshape(array.shape)


def store(replica: Replica, name: str, space: Any) -> serial.Stored:
    """A namespace of a method's state, for a checkpoint or a Restore."""

    def dump() -> serial.Stored:
        try:
            return serial.dump(space)
        except TypeError as error:
            raise Misuse(
                f"{name}.{error}, which cannot be saved. Use arrays, numbers, text, and lists, "
                "tuples or dictionaries of them"
            ) from None

    return replica.call(dump, blame=replica.method.setup)
