"""The values of `--partition`, which the server checks and the clients apply."""

import math

from canita_common.errors import InputError


def check_partition(spec: str) -> None:
    if spec not in ("contiguous", "iid", "label"):
        dirichlet_concentration(spec)


def dirichlet_concentration(spec: str) -> float:
    kind, _, argument = spec.partition(":")
    if kind != "dirichlet":
        raise InputError(
            f"Unknown partition {spec!r}. Use contiguous, iid, label or dirichlet:A with A > 0."
        )
    try:
        concentration = float(argument)
    except ValueError:
        concentration = math.nan
    if not 0 < concentration < math.inf:
        raise InputError(
            f"The partition {spec!r} needs a positive number, as in dirichlet:0.5. "
            "Smaller numbers make the clients less alike."
        )
    return concentration
