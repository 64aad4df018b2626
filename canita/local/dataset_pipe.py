"""A data set through a pipe, so that a child process need not read and parse it again."""

import json
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from canita_client.data.dataset import Dataset
from canita_client.data.matrix import DenseRows, dense_blocks
from canita_common import serial

_BY_ROW = ("labels", "weights", "offsets")
_ITEMS_PER_READ = 2**17


def send(data: Dataset, pipe: IO[bytes]) -> None:
    matrix = data.features
    by_row = {name: getattr(data, name) for name in _BY_ROW if getattr(data, name) is not None}
    arrays = list(by_row.values())
    if not isinstance(matrix, DenseRows):
        arrays += [matrix.data, matrix.indices, matrix.indptr]
    # What a reader noted about the file's own rows means nothing to a client.
    absent: dict[str, Any] = dict.fromkeys([*_BY_ROW, "features", "left_out"])
    absent |= {"kept": (), "tests": ()}
    plain = serial.dump(replace(data, **absent)).document
    header = [
        plain,
        matrix.shape,
        list(by_row),
        len(data.tests),
        [(array.dtype.str, len(array)) for array in arrays],
    ]
    pipe.write(json.dumps(header).encode() + b"\n")
    for array in arrays:
        pipe.write(np.ascontiguousarray(array).view(np.uint8).data)
    for _, block in dense_blocks(matrix) if isinstance(matrix, DenseRows) else ():
        pipe.write(block.tobytes())
    for test in data.tests:
        send(test, pipe)


def receive(pipe: IO[bytes]) -> Dataset:
    """Raises ValueError if the pipe ends early."""
    plain, shape, names, tests, kinds = json.loads(pipe.readline())
    arrays = [_read(pipe, kind, length) for kind, length in kinds]
    by_row, sparse = arrays[: len(names)], tuple(arrays[len(names) :])
    if sparse:
        features = csr_array(sparse, tuple(shape))
    else:
        features = DenseRows(_read(pipe, "f8", shape[0] * shape[1]).reshape(shape))
    rest: Dataset = serial.load(serial.Stored(plain, {}), Dataset)
    rest = replace(rest, tests=tuple(receive(pipe) for _ in range(tests)))
    return replace(rest, features=features, **dict(zip(names, by_row, strict=True)))


def _read(pipe: IO[bytes], kind: str, length: int) -> NDArray[Any]:
    """A piece at a time, so that no second copy is held."""
    array = np.empty(length, kind)
    for start in range(0, length, _ITEMS_PER_READ):
        piece = array[start : start + _ITEMS_PER_READ]
        piece[:] = np.frombuffer(pipe.read(piece.nbytes), kind, len(piece))
    return array
