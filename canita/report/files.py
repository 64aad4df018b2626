"""Reading and writing the small files of a results folder."""

import csv
import io
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from canita_common.errors import InputError, RunError
from canita_common.spreadsheet import defused
from canita_server.storage.atomic import replacing


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    """A JSON object whose `format_version` is at most `version`."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise damaged(path, error) from None
    if not isinstance(content, dict) or "format_version" not in content:
        raise damaged(path, "it has no format_version")
    if content["format_version"] not in range(1, version + 1):
        raise InputError(
            f"{path} has format version {content['format_version']!r}, and this canita reads "
            f"versions up to {version}. Upgrade canita."
        )
    return content


def damaged(path: Path, cause: object) -> InputError:
    if isinstance(cause, OSError):
        cause = cause.strerror
    elif isinstance(cause, KeyError):
        cause = f"it lacks {cause}"
    return InputError(f"Cannot read {path}: {cause}. Restore the file, or run the command again.")


def write(path: Path, content: str | bytes) -> Path:
    """Replace the file in one step, so that Ctrl-C never leaves half of it."""
    if isinstance(content, str):
        # File names that are not UTF-8 reach us as lone surrogates.
        content = content.encode(errors="backslashreplace")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror}. Check the folder's permissions and free space."
        ) from None
    return path


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> Path:
    """A cell is empty if its row lacks the key, or has None or no finite number there."""
    names, buffer = list({name: None for row in rows for name in row}), io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([_field(row.get(name)) for name in names] for row in rows)
    return write(path, buffer.getvalue())


def _field(value: object) -> object:
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0") if math.isfinite(value) else ""
    return defused(value) if isinstance(value, str) else value


@contextmanager
def removing() -> Iterator[None]:
    """Around the removal of files that show earlier results."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot remove {error.filename}, which shows earlier results: {error.strerror}."
        ) from None
