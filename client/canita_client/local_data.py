"""The rows that one client process holds."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import csr_arrays
from canita_client.data.partition import partition
from canita_client.disclosure import rows_hash
from canita_common.arrays import Ints
from canita_common.stubs import federation_pb2 as pb


@dataclass(frozen=True)
class LocalData:
    data: Dataset
    sizes: tuple[int, ...] = ()
    """Rows per rank, if the data is several clients' own rows one after another."""

    @cached_property
    def fingerprint(self) -> bytes:
        """Of the parsed values, so a file may be renamed, recompressed or re-encoded."""
        data, matrix = self.data, self.data.features
        text = data.labels.dtype.kind != "f"
        header = [data.layout, *map(str, (*matrix.shape, *self.sizes)), *data.names]
        header += [repr(data.levels)] if data.levels else []
        digest = hashlib.sha256("\0".join(header).encode())
        digest.update("\0".join(data.labels.tolist()).encode() if text else b"")
        for array in csr_arrays(matrix):
            digest.update(array.data)
        digest.update(b"" if text else data.labels.astype("<f8").tobytes())
        for name, values in ((b"weights", data.weights), (b"offsets", data.offsets)):
            if values is not None:
                digest.update(name + values.astype("<f8").tobytes())
        return digest.digest()[:16]

    @cached_property
    def test_hash(self) -> int:
        """64 bits that stand for the test rows, or 0 if there are none."""
        return sum(map(rows_hash, self.data.tests)) % 2**64

    @property
    def weight(self) -> float:
        """Of all rows, or 0 if they have no weights. It has the bits of the sum over sites."""
        if self.data.weights is None:
            return 0.0
        sites = np.split(self.data.weights, np.cumsum(self.sizes[:-1], dtype=int))
        return math.fsum(map(math.fsum, sites))

    def parts(self, setup: pb.Setup) -> list[Ints]:
        if self.sizes:
            return np.split(np.arange(self.data.rows), np.cumsum(self.sizes[:-1]))
        return partition(self.data.labels, setup.clients, setup.partition, setup.seed)
