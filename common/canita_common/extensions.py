"""The user's code that this process's own options name, and what a name stands for."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

from canita_common import plugins
from canita_common.arrays import Shapes
from canita_common.compressors import Codec, Compressor, check_spec, load_compressor, make_codec
from canita_common.errors import InputError
from canita_common.linear_model import LOSSES
from canita_common.methods import METHODS, Method

OBJECTIVE_METHODS = ("value", "gradient", "smoothness")


@dataclass(frozen=True)
class Extensions:
    """A peer's names are looked up here, and never imported."""

    objectives: dict[str, Any] = field(default_factory=dict)
    compressors: dict[str, Compressor] = field(default_factory=dict)
    methods: dict[str, Method] = field(default_factory=dict)
    models: dict[str, Any] = field(default_factory=dict)
    """Functions that return a torch module. Only a process that hosts clients loads one."""

    def load(
        self,
        loss: str | None = None,
        compressor: str | None = None,
        downlink: str | None = None,
        method: str | None = None,
        model: str | None = None,
    ) -> "Extensions":
        """Import what these options name, unless it is built in or already here. Returns self."""
        if loss and loss not in LOSSES and loss not in self.objectives:
            self.objectives[loss] = plugins.load(loss, OBJECTIVE_METHODS)
        if method and method not in METHODS and method not in self.methods:
            self.methods[method] = checked_method(plugins.load(method, ()), method)
        if model and model not in self.models:
            require_torch()
            self.models[model] = checked_model(plugins.find(model), model)
        brought = self.methods[method].default_compressor if method in self.methods else None
        for spec in (compressor or brought, downlink):
            if spec and spec not in self.compressors:
                check_spec(spec)
                if (own := load_compressor(spec)) is not None:
                    self.compressors[spec] = own
        return self

    def method(self, name: str) -> Method:
        return METHODS[name]() if name in METHODS else self.methods[name]

    def codec(self, spec: str, dimension: int, shapes: Shapes = ()) -> Codec:
        return make_codec(spec, dimension, self.compressors.get(spec), shapes)


def require_torch() -> None:
    if find_spec("torch") is None:
        raise InputError("--model needs PyTorch. Install it with pip install 'canita[torch]'.")


def device_for(model: str | None, device: object) -> str:
    """Where torch is to run a network. Checks that it can, without importing it."""
    if model:
        require_torch()
    elif device not in (None, "cpu"):
        raise InputError("--device says where a network runs. Add --model, or leave it out.")
    return str(device or "cpu")


def checked_model(model: object, name: str) -> Any:
    if not callable(model):
        raise InputError(f"{name} is no model. Give a function that returns a torch.nn.Module.")
    return model


def checked_method(method: object, name: str) -> Method:
    """Raises InputError unless it is a `Method` whose declarations make sense."""
    if not isinstance(method, Method):
        raise InputError(f"{name} is not a method. Make it a subclass of canita.Method.")
    refuses, patience = method.refuses, method.patience
    rules = {
        "must define server(self, server)": type(method).server is not Method.server,
        "must set compression to 'unbiased', 'contractive', 'any' or 'none'": method.compression
        in ("unbiased", "contractive", "any", "none"),
        "must set sampling to 'scaled', 'unscaled' or None": method.sampling
        in ("scaled", "unscaled", None),
        "has sampling = 'scaled', which needs compression = 'unbiased'": method.sampling != "scaled"
        or method.compression == "unbiased",
        "must set default_compressor to a text such as 'randk', or to None": isinstance(
            method.default_compressor, str | None
        ),
        'must set refuses to a dictionary such as {"batch_size": "it needs exact losses"}': (
            isinstance(refuses, Mapping) and all(str(key).isidentifier() for key in refuses)
        ),
        "must set patience to a number above 0": isinstance(patience, int | float) and patience > 0,
    }
    for rule, kept in rules.items():
        if not kept:
            raise InputError(f"the method {name} {rule}.")
    for hook in ("setup", "client", "server", "mirror", "point", "output", "done", "read_report"):
        _check_hook(method, hook, name)
    return method


def _check_hook(method: Method, hook: str, name: str) -> None:
    """It must take the arguments of the hook that it overrides, and do its work when called."""
    own, arguments = getattr(method, hook), inspect.signature(getattr(Method, hook)).parameters
    who = f"{hook}() of the method {name}{plugins.source_line(own)}"
    try:
        inspect.signature(own).bind(*list(arguments)[1:])
    except TypeError:
        raise InputError(f"{who} must be written def {hook}({', '.join(arguments)}).") from None
    if inspect.isgeneratorfunction(own) or inspect.iscoroutinefunction(own):
        raise InputError(f"{who} must be a plain function, without yield or async.")
