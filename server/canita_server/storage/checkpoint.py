"""checkpoint.npz: a JSON document and the arrays that it refers to.

The document mirrors the dataclasses under `Checkpoint` field by field, so renaming or removing a
field there, or in a built-in method's state, needs a new format version and a migration.
"""

from pathlib import Path

import numpy as np

from canita_common import serial
from canita_common.errors import InputError
from canita_server.rounds.progress import Checkpoint
from canita_server.storage import migrations
from canita_server.storage.atomic import read_arrays, write_arrays

FORMAT_VERSION = 2


def previous(path: Path) -> Path:
    return path.with_suffix(".previous.npz")


def save(checkpoint: Checkpoint, path: Path) -> None:
    stored = serial.dump(checkpoint)
    document = np.frombuffer(stored.document.encode(), np.uint8)
    arrays = {"format_version": FORMAT_VERSION, **stored.arrays, "document": document}
    write_arrays(path, arrays, previous(path))


def load(path: Path) -> Checkpoint:
    try:
        arrays = read_arrays(path)
        if (version := int(arrays["format_version"])) > FORMAT_VERSION:
            newer = f"{path} has format version {version}. Upgrade canita to resume from it."
        else:
            stored = serial.Stored(arrays["document"].tobytes().decode(), arrays)
            stored = migrations.from_version_1(stored) if version == 1 else stored
            checkpoint: Checkpoint = serial.load(stored, Checkpoint)
            return checkpoint
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        fix = "Restore it from a backup, or start again with another --out"
        if previous(path).exists():
            fix = f"Copy {previous(path).name} over it to resume from the checkpoint before"
        raise InputError(f"the checkpoint {path} is damaged ({error}). {fix}.") from None
    raise InputError(newer)  # Out here, since an InputError is a ValueError too.
