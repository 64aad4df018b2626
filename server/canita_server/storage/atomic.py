"""Files that are either whole or absent, whenever the process dies or the disk fills."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_IN_USE = (5, 32)
"""Windows' error codes for a rename over a file that another program has open."""

_RETRY_SECONDS = (0.01, 0.05, 0.2, 0.5, 1, 2)


@contextmanager
def replacing(path: Path, keep_as: Path | None = None) -> Iterator[IO[bytes]]:
    """Write a new file beside `path`, and then rename it to `path`, whose permissions it keeps.

    With `keep_as`, the old file stays under that name.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        with _create(partial, like=path) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_as and path.exists():
            # A hard link, so that `path` exists throughout. Some file systems have none.
            with suppress(OSError):
                keep_as.unlink(missing_ok=True)
                keep_as.hardlink_to(path)
        _rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    with suppress(OSError):  # Windows cannot open a folder, and some file systems cannot sync one.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _create(path: Path, like: Path) -> IO[bytes]:
    """A new file that is at no moment open to anyone whom the file `like` keeps out."""
    path.unlink(missing_ok=True)  # One that a crash left has its own permissions and readers.
    if not (hasattr(os, "fchown") and like.exists()):  # Windows gives it the folder's permissions.
        return path.open("xb")
    old = like.stat()
    mode = old.st_mode & 0o777
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode & 0o700)
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):  # It takes a member to set the group, and root to set the owner.
            os.fchown(descriptor, owner, group)
    with suppress(OSError):  # Some file systems have no permissions.
        same_group = os.fstat(descriptor).st_gid == old.st_gid
        os.fchmod(descriptor, mode if same_group else mode & ~0o070)
    return os.fdopen(descriptor, "wb")


def _rename(source: Path, target: Path) -> None:
    """On Windows, wait for a brief reader of either file, such as a virus scanner, to close it."""
    for seconds in _RETRY_SECONDS:
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        time.sleep(seconds)
    source.replace(target)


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
