"""Which options a method can use. One that it cannot use is refused, and never ignored."""

import copy
from collections.abc import Mapping
from typing import Any

from canita_common.compressors import Compressor, is_plugin, is_unbiased
from canita_common.errors import InputError
from canita_common.linear_model import UNBOUNDED_CURVATURE
from canita_common.methods import METHODS, SCALE_FREE, Method
from canita_common.methods.parameter import declared, parse_all
from canita_common.plugins import describe, source_line

_OFF = {"compressor": "identity", "participation": 1.0, "step_scale": 1.0}
"""The values, beside None, with which an option asks nothing of a method."""


class Unfit(InputError):
    """The options are valid, but not for this method."""

    def __init__(self, reason: str, fix: str) -> None:
        super().__init__(f"{reason}. {fix}.")
        self.reason = reason


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def compressor_for(method: Method, spec: str | None) -> str:
    usual = {"unbiased": "quant", "contractive": "topk"}.get(method.compression, "identity")
    default = method.default_compressor or usual
    return default if spec in (None, default.partition(":")[0]) else str(spec)


def refusals(method: Method) -> dict[str, str]:
    """The options that it cannot use, each with the reason."""
    refused = {}
    if method.compression == "none":
        refused["compressor"] = "it sends its vectors whole"
    if method.sampling is None:
        reason = "it has no rule for clients that sit out"
        refused |= dict.fromkeys(["participation", "straggler_timeout"], reason)
    if not method.takes_local_steps:
        refused |= dict.fromkeys(["local_steps", "local_epochs"], "it takes no local steps")
    return refused | dict(method.refuses)


def check_options(name: str, method: Method, given: Mapping[str, Any]) -> None:
    for option, reason in refusals(method).items():
        if given.get(option) not in (None, _OFF.get(option)):
            others = [other for other, kind in METHODS.items() if option not in refusals(kind())]
            if given.get("model"):
                others = [other for other in others if not METHODS[other].assumes_convexity]
            raise Unfit(
                f"{name} cannot use {flag(option)}, because {reason}",
                f"Leave it out, or use a method such as {' or '.join(others[:2])}",
            )


def check_fit(
    name: str, method: Method, options: Mapping[str, Any], loaded: Mapping[str, Compressor]
) -> None:
    """A user's compressor is judged only if it is among the `loaded`."""
    method = copy.copy(method)
    vars(method).update(parse_all(name, type(method), options["param"]))
    check_options(name, method, options)
    if _needs_l2(name, method) and not options["l2"]:
        derived = (key for key, p in declared(type(method)).items() if p.default is None)
        other = next((f"set --param {key}" for key in derived), "use --method canita")
        raise Unfit(
            f"{name} needs a strongly convex objective, because its steps are set from μ = λ",
            f"Give --l2 above 0, such as --l2 1e-3, or {other}",
        )
    has_step = options["smoothness"] or options["lr"]
    if options["loss"] in UNBOUNDED_CURVATURE and method.needs_smoothness and not has_step:
        raise Unfit(
            f"{name} needs a smoothness constant, and --loss {options['loss']} has none",
            f"Give --smoothness or --lr, or use {SCALE_FREE}, which --auto chooses, or lbfgs",
        )
    spec = compressor_for(method, options["compressor"])
    if (is_plugin(spec) and spec not in loaded) or is_unbiased(spec, loaded.get(spec)):
        return
    if method.compression == "unbiased":
        raise Unfit(
            f"{name} needs an unbiased compressor, and {spec} is biased",
            "Use one such as quant or randk, or a method with error feedback, such as ef21",
        )
    if options["omega"] is not None:
        raise Unfit(f"--omega bounds an unbiased compressor, and {spec} is biased", "Leave it out")


def _needs_l2(name: str, method: Method) -> bool:
    try:
        return bool(method.needs_l2)
    except Exception as error:
        where = source_line(getattr(type(method).needs_l2, "fget", type(method)), error)
        raise InputError(
            f"needs_l2 of the method {name} raised {describe(error)}{where}. It precedes setup."
        ) from error
