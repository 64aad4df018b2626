"""The names of folders, which keep apart all runs whose results could differ."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from canita.comparison.request import Setting
from canita.comparison.sources import Sources
from canita_client.data.options import ReadOptions
from canita_client.local_data import LocalData
from canita_server.options import Options

_RESULTS_VERSION = "0.1.0"
"""Part of every cell's name. Raise it in a release that must not reuse the cells stored before."""

_FIRST_OPTIONS = frozenset(
    "method compressor loss l2 intercept clients rounds target_loss tol partition participation "  # noqa: SIM905
    "seed omega smoothness step_scale label ignore encoding decimal header".split()
)
"""The fields that `Options` and `ReadOptions` had in 0.1.0. Never add to these."""


def data_digest(rows: LocalData) -> str:
    """Of the rows that are trained on."""
    return rows.fingerprint.hex()


def setting_key(setting: Setting, rows: LocalData) -> dict[str, Any]:
    """The setting and the test rows. What 0.1.0 lacked appears only if it is used."""
    key = asdict(setting) | {"tests": [data_digest(LocalData(test)) for test in rows.data.tests]}
    return {name: value for name, value in key.items() if value or name not in ("device", "tests")}


def code_of(options: Options) -> list[str]:
    """The names in these options that may stand for a user's code."""
    named = (options.loss, options.method, options.uplink, options.downlink, options.model)
    return [name for name in named if name]


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def objective_key(options: Options, data: str, sources: Sources) -> str:
    """Equal for two runs if they minimise the same function. `data` is a `data_digest`."""
    loss_code = sources.digest(options.loss, *filter(None, [options.model]))
    return fingerprint(data, options.loss, loss_code, options.l2, options.intercept)


def cell_name(options: Options, data: str, setting: object, sources: Sources) -> str:
    """A folder name that changes with anything that could change the results."""
    key = fingerprint(
        objective_key(options, data, sources),
        without_later_defaults(asdict(options)),
        sources.digest(options.method, options.uplink, *filter(None, [options.downlink])),
        [setting, _RESULTS_VERSION],
    )
    return f"{slug(options.method)}_{slug(options.uplink)}_seed{options.seed}_{key}"


def without_later_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out options added since 0.1.0 that have their defaults, so stored names stay valid."""
    defaults = asdict(Options()) | asdict(ReadOptions())
    return {
        name: value
        for name, value in values.items()
        if name in _FIRST_OPTIONS or name not in defaults or value != defaults[name]
    }


def slug(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text)[:40]
