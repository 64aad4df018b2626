"""Which runs a comparison needs, and the names that keep their results apart."""

import hashlib
import json
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from canita.compare.sources import Sources
from canita_client.data.dataset import Dataset
from canita_client.data.options import ReadOptions
from canita_client.participant import LocalData
from canita_common.extensions import Extensions
from canita_common.methods import METHODS, Method
from canita_common.methods.parameter import declared
from canita_server.compatibility import Unfit, flag, refusals
from canita_server.options import Options, check_method_name

log = logging.getLogger("canita.compare")

_RESULTS_VERSION = "0.1.0"
"""Part of every cell's name. Raise it in a release that must not reuse the cells stored before."""

_FIRST_OPTIONS = frozenset(
    "method compressor loss l2 intercept clients rounds target_loss tol partition participation "  # noqa: SIM905
    "seed omega smoothness step_scale label ignore encoding decimal header".split()
)
"""The fields that `Options` and `ReadOptions` had in 0.1.0. Never add to these."""


def plan(
    given: Mapping[str, Any],
    methods: Sequence[str],
    compressors: Sequence[str],
    seeds: Sequence[int],
) -> list[Options]:
    """The options of each cell, from those `given` for all.

    No methods means every method that can run, and no compressors means each method's default.
    """
    code, cells, unfit = Extensions(), list[Options](), list[Unfit]()
    for name in methods:
        check_method_name(name)
        code.load(method=name)
    own = _own_options(given, {name: code.method(name) for name in methods or METHODS})
    for name, options in own.items():
        compresses = code.method(name).compression != "none"
        try:  # What keeps a method from running with any compressor is an error if it was named.
            plain = Options(**options, method=name, compressor="identity").with_code(code)
        except Unfit as error:
            if methods:
                raise
            unfit.append(error)
            continue
        if not compresses:
            # Unless the partition is random, the seed means nothing to the first release's methods.
            dealt = plain.partition.partition(":")[0] in ("iid", "dirichlet")
            plain = replace(plain, compressor=None, omega=None).with_code(code)
            drawn = seeds if dealt or not plain.fits_first_release else [0]
            cells += [replace(plain, seed=seed) for seed in drawn]
        specs: Sequence[str | None] = compressors or (None,)
        for spec in specs if compresses else ():
            try:
                paired = replace(plain, compressor=spec).with_code(code)
            except Unfit as error:
                unfit.append(error)
            else:
                cells += [replace(paired, seed=seed) for seed in seeds]
    if not cells:
        raise unfit[0]
    for left_out in unfit:
        log.info("Left out: %s.", left_out.reason)
    return list(dict.fromkeys(cells))


def _own_options(given: Mapping[str, Any], methods: Mapping[str, Method]) -> dict[str, Any]:
    """Local work and parameters go to the methods that take them.

    One that no method takes goes to all, so that it is refused.
    """
    own = {name: {**given, "param": []} for name in methods}
    for text in given.get("param", ()):
        takers = [
            name for name, m in methods.items() if text.partition("=")[0] in declared(type(m))
        ]
        for name in takers or methods:
            own[name]["param"].append(text)
    for option in filter(given.get, ("local_steps", "local_epochs")):
        others = [name for name, method in methods.items() if option in refusals(method)]
        if 0 < len(others) < len(methods):
            log.info("%s does not apply to %s.", flag(option), ", ".join(others))
            for name in others:
                own[name][option] = None
    return own


def data_digest(data: Dataset) -> str:
    return LocalData(data).fingerprint.hex()


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def objective_key(options: Options, data: str, sources: Sources) -> str:
    """Equal for two runs if they minimise the same function. `data` is a `data_digest`."""
    loss_code = sources.digest(options.loss)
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
