"""Reading and writing the small files of a results folder."""

import json
from pathlib import Path
from typing import Any

from canita_common.errors import InputError, RunError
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
