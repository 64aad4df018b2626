"""Which runs a comparison needs, and the names that keep their results apart."""

import hashlib
import importlib.util
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from canita_client.data.dataset import Dataset
from canita_client.participant import Holding
from canita_common.compressors import is_plugin
from canita_common.errors import InputError
from canita_common.plugins import is_reference
from canita_server.methods import METHODS
from canita_server.options import Options


def usual_methods(base: Options) -> list[str]:
    """Every method that can run with these options."""
    return [
        name
        for name, method in METHODS.items()
        if (base.l2 or not method.needs_l2) and (method.compressed or base.participation == 1)
    ]


def plan(
    base: Options, methods: Sequence[str], compressors: Sequence[str], seeds: Sequence[int]
) -> list[Options]:
    """The options of each cell. No compressors means each method's default."""
    cells = []
    specs: Sequence[str | None] = compressors or (None,)
    for name in methods:
        if name not in METHODS:
            raise InputError(f"unknown method {name!r}. Choose from {', '.join(METHODS)}.")
        if METHODS[name].compressed:
            cells += [
                replace(base, method=name, compressor=compressor, seed=seed)
                for compressor in specs
                for seed in seeds
            ]
        else:
            # These draw nothing at random, so a seed matters only if it deals the rows.
            dealt = base.partition.partition(":")[0] in ("iid", "dirichlet")
            cells += [
                replace(base, method=name, compressor=None, omega=None, seed=seed)
                for seed in (seeds if dealt else [0])
            ]
    return list(dict.fromkeys(cells))


def data_digest(data: Dataset) -> str:
    return Holding(data).fingerprint.hex()


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def objective_key(options: Options, data: str) -> str:
    """Equal for two runs if they minimise the same function. `data` is a `data_digest`."""
    code = _code_digest(options.loss) if is_reference(options.loss) else None
    return fingerprint(data, options.loss, code, options.l2, options.intercept)


def cell_name(options: Options, data: str, setting: object) -> str:
    """A folder name that changes with anything that could change the results."""
    code = _code_digest(options.uplink) if is_plugin(options.uplink) else None
    key = fingerprint(objective_key(options, data), asdict(options), code, setting)
    return f"{options.method}_{slug(options.uplink)}_seed{options.seed}_{key}"


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:40]


def _code_digest(reference: str) -> str | None:
    """Of the file behind `module:name`, which its author edits from one comparison to the next."""
    with suppress(ImportError, ValueError, OSError):
        spec = importlib.util.find_spec(reference.partition(":")[0])
        if spec and spec.origin:
            return hashlib.sha256(Path(spec.origin).read_bytes()).hexdigest()
    return None
