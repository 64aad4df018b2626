"""`client --out`: the folder in which a site keeps the model, the table and its own metrics."""

import hashlib
import itertools
import json
import logging
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from canita_client.results.site_result import SiteResult
from canita_common.errors import InputError, RunError
from canita_common.linear_model import modelled_class
from canita_server.storage import coefficients, model_file
from canita_server.storage.atomic import replacing
from canita_server.storage.model_file import StoredModel

log = logging.getLogger("canita.client")

FORMAT_VERSION = 1
_MODEL, _TABLE, _SUMMARY = "model.npz", "coefficients.csv", "summary.json"
_FILES = (_MODEL, "model.safetensors", _TABLE, _SUMMARY)


class SiteFolder:
    def __init__(self, path: Path, name: str) -> None:
        """Raises InputError now, not after the run, if the folder cannot be written."""
        self.path, self._name = path, name
        self.summary: dict[str, Any] | None = None
        """What has been stored."""
        nearest = next(folder for folder in (path, *path.parents) if os.path.lexists(folder))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
            raise InputError(f"cannot write to the folder {path}. Choose another --out.")

    def keep(self, result: SiteResult) -> None:
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "site": self._name,
            "converged": result.converged,
            "modelled_class": modelled_class(result.loss, result.shape),
            "options": {"loss": result.loss},
            "model_hash": hashlib.sha256(result.x.tobytes()).hexdigest()[:16],
        }
        summary |= {"table": result.table.as_json()} if result.table else {}
        summary |= {"test": result.test} if result.test else {}
        content = json.dumps(summary, indent=2).encode() + b"\n"
        # A server that shares the environment, and so CANITA_OUT, has its own files there.
        if (self.path / "checkpoint.npz").exists():
            self.path /= "site-" + re.sub(r"[^\w.-]", "-", self._name)[:100]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._move_aside_unless(content)
            model = StoredModel.from_vector(result.x, result.loss, result.shape, result.network)
            model_file.save(model, self.path / _MODEL)
            coefficients.save(result.table, self.path / _TABLE)
            with replacing(self.path / _SUMMARY) as file:
                file.write(content)
        except OSError as error:
            raise RunError(
                f"cannot write to {self.path}: {error.strerror}. Mend that and start this client "
                "again. If the server has ended by then, repeat its command with --resume.",
                shareable="it cannot write to its --out.",
            ) from None
        self.summary = summary

    def _move_aside_unless(self, summary: bytes) -> None:
        """Another result is never overwritten."""
        with suppress(FileNotFoundError):
            if (self.path / _SUMMARY).read_bytes() == summary:
                return
        if present := [name for name in _FILES if (self.path / name).exists()]:
            folders = (self.path / f"earlier-{number}" for number in itertools.count(1))
            aside = next(folder for folder in folders if not os.path.lexists(folder))
            aside.mkdir()
            for name in present:
                (self.path / name).rename(aside / name)
            log.info("moved the earlier result to %s", aside)
