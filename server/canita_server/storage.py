"""Files that are either whole or absent, whenever the process dies or the disk fills."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[IO[bytes]]:
    """Write beside `path` and then take its name. The old file can be kept under another."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_as and path.exists():
            # A link, so that `path` exists throughout. Some file systems have none.
            with suppress(OSError):
                keep_as.unlink(missing_ok=True)
                keep_as.hardlink_to(path)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # Not every file system can sync a folder.
            os.fsync(folder)
    finally:
        os.close(folder)


def write_arrays(path: Path, arrays: Mapping[str, Any], keep_as: Path | None = None) -> None:
    with replacing(path, keep_as) as file:
        np.savez(file, **arrays)


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    """Raises OSError if the file cannot be opened, and ValueError if it fails its checksums."""
    with path.open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                # NumPy stops reading where an array's header says, which may be short of the CRC.
                if archive.zip is None or archive.zip.testzip():
                    raise ValueError("a checksum does not match")
                return {name: np.asarray(archive[name]) for name in archive.files}
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib and NumPy's parser each have their own kinds.
            raise ValueError(str(error) or type(error).__name__) from None
