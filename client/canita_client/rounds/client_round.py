"""What a method's client half is given. `interface.Client` documents it."""

from collections.abc import Iterator
from functools import cached_property
from operator import add
from typing import Any

import numpy as np

from canita_client.data.matrix import plain
from canita_client.rounds.batches import Batch, Batches
from canita_client.rounds.gradients import Gradients
from canita_common import draws, limits
from canita_common.arrays import Floats
from canita_common.rounds.messages import max_attachments
from canita_common.rounds.replica import (
    Misuse,
    ReadOnly,
    Replica,
    RoundView,
    as_vector,
    frozen,
    require_finite,
)
from canita_common.rounds.uplink import BYTES, COMPRESSED, FLOAT32, NUMBER, Uplink, Uploads, spread

_JOINT = 2**18
"""Up to so many numbers, the vectors of one `send` are copied together to be coded in one call."""


class ClientRound(RoundView):
    """One call of `Method.client`, for a group of clients, which is a single one unless batched."""

    def __init__(
        self,
        replica: Replica,
        number: int,
        group: range,
        uplink: Uplink,
        gradients: Gradients,
        batches: Batches,
        private: Any,
    ) -> None:
        super().__init__(replica, number)
        self._group, self._uplink = group, uplink
        self._gradients, self._batches = gradients, batches
        self._batched, self._d = replica.method.batched, replica.run.dimension
        self._rows = slice(group.start, group.stop)
        self.private = private
        views = {name: self._seen(frozen(a[self._rows])) for name, a in replica.mirrored.items()}
        self.mirrored = ReadOnly(**views)
        self.uploads = Uploads()
        self.sent: list[Floats] = []
        """Each vector as decoded, with a row for each client."""
        self._whole_gradients = 0
        self._batch_rows = [0] * len(group)

    def extra_gradient_rows(self) -> list[int] | None:
        """That field of Reply for these clients, or None if the method did just the usual."""
        extra = self._whole_gradients - len(self.sent)
        if not (extra or any(self._batch_rows)):
            return None
        sizes = self._gradients.sizes[self._rows].tolist()
        return [extra * size + rows for size, rows in zip(sizes, self._batch_rows, strict=True)]

    @property
    def rank(self) -> Any:
        ranks = self._replica.ranks[self._rows]
        return ranks.copy() if self._batched else int(ranks[0])

    @cached_property
    def rng(self) -> "np.random.Generator":
        if self._batched:
            raise Misuse("a batched method has no client.rng")
        return draws.generator(self._seed, self.round, self.rank, draws.PRIVATE)

    def gradient(self, x: Floats, batch: Any = None) -> Any:
        batch = self._counted(self._batch(batch))
        found = self._gradients.gradients(self._group, self._point(x), batch)
        return found if self._batched else found[0].copy()

    def loss(self, x: Floats, batch: Any = None) -> Any:
        return self._seen(self._gradients.losses(self._group, self._point(x), self._batch(batch)))

    def batches(self, steps: int | None = None) -> Iterator[Any]:
        if steps is None and not self._replica.method.takes_local_steps:
            raise Misuse("batches() needs a count, or takes_local_steps = True")
        sizes = self._gradients.sizes[self._rows].tolist()
        return self._batches.draw(self.round, self._replica.ranks[self._rows], sizes, steps)

    def descend(self, x: Floats, rate: float) -> Any:
        batches = map(self._counted, self.batches())
        return self._seen(self._gradients.descend(self._group, self._point(x), rate, batches))

    def hessian_terms(self, x: Floats | None = None, *, keep_dense: bool = False) -> Any:
        x = None if x is None else as_vector(x, (self._d,), "the point")
        terms = self._gradients.hessian_terms(self._group, x)
        return self._seen([(plain(rows) if keep_dense else rows.tocsr(), w) for rows, w in terms])

    def send(self, *vectors: Floats, compress: bool = True) -> Any:
        kind, count, first = COMPRESSED if compress else FLOAT32, len(self._group), len(self.sent)
        if not 0 < len(vectors) <= limits.MAX_UPLOADS - first:
            raise Misuse(f"a client sends from 1 to {limits.MAX_UPLOADS} vectors in a round")
        shape = (count, self._d) if self._batched else (self._d,)
        rows = [as_vector(v, shape, "a vector that is sent").reshape(count, -1) for v in vectors]
        if count * self._d * len(rows) <= _JOINT:
            self._send(kind, np.array(rows))
        else:
            for each in rows:
                self._send(kind, each[None])
        decoded = [self._seen(each) for each in self.sent[first:]]
        return decoded[0] if len(decoded) == 1 else tuple(decoded)

    def report(self, value: Any) -> None:
        values, uploads = list(value) if self._batched else [value], self.uploads
        kind = BYTES if isinstance(values[0], bytes) else NUMBER
        if kind == NUMBER:
            values = list(
                map(require_finite, as_vector(values, (len(values),), "a report").tolist())
            )
        uploads.kinds += kind
        uploads.entries.append(values)
        if (
            len(values) != len(self._group)
            or len(uploads.kinds) - len(self.sent) > limits.MAX_UPLOADS
        ):
            raise Misuse(f"a client makes up to {limits.MAX_UPLOADS} reports of one value each")
        if kind == BYTES:
            attached = (
                e for k, e in zip(uploads.kinds, uploads.entries, strict=True) if k == BYTES
            )
            most = max_attachments(self._d)
            if any(sum(map(len, own)) > most for own in zip(*attached, strict=True)):
                raise Misuse(f"a client reports at most {most:,} bytes in a round")

    def _send(self, kind: str, vectors: Floats) -> None:
        """`vectors` is shaped (uploads, clients, dimension). Only the senders' rows travel."""
        uplink, first = self._uplink, len(self.sent)
        clients, senders = uplink.everyone[self._rows], uplink.senders(self.round, kind)
        if senders is uplink.everyone:
            senders, places = clients, None
        else:
            senders = np.intersect1d(senders, clients, assume_unique=True)
            places = (senders - self._group.start).tolist()
            vectors = vectors[:, places]
        payloads, decoded = uplink.encode(self.round, kind, first, senders, vectors)
        for upload, rows in enumerate(frozen(spread(decoded, senders, clients))):
            entries: list[Any] = payloads[upload * len(senders) : (upload + 1) * len(senders)]
            if places is not None:
                by_place = dict(zip(places, entries, strict=True))
                entries = [by_place.get(place) for place in range(len(clients))]
            self.uploads.add_vector(kind, entries)
            self.sent.append(rows)

    def _counted(self, batch: Batch | None) -> Batch | None:
        """Count a gradient on this batch, even one that `Gradients` happens to know already."""
        if batch is None:
            self._whole_gradients += 1
        else:
            self._batch_rows = list(map(add, self._batch_rows, map(len, batch.rows)))
        return batch

    def _seen(self, rows: Any) -> Any:
        """As the method sees it: all the rows if it is batched, and else the only one."""
        return rows if self._batched else rows[0]

    def _point(self, x: Floats) -> Floats:
        each = self._batched and np.ndim(x) == 2
        return as_vector(x, (len(self._group), self._d) if each else (self._d,), "the point")

    def _batch(self, batch: Any) -> Batch | None:
        if isinstance(batch, Batch):
            return batch
        if batch is not None:
            raise Misuse("a batch must be one that batches() gave")
        return self._round_batch if self._batches.size else None

    @cached_property
    def _round_batch(self) -> Batch | None:
        batch: Batch | None = next(self.batches(1))
        return batch
