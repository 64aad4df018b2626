"""Sorts a module's tensors by what training does with them."""

from collections.abc import Mapping

import torch

from canita_common import limits
from canita_common.errors import InputError
from canita_common.network import weights
from canita_common.network.architecture import DTYPES, Architecture, Tensor


def take_inventory(
    name: str, module: torch.nn.Module
) -> tuple[Architecture, dict[str, torch.Tensor]]:
    """Returns the tensors by name too. The buffers of a layer in evaluation mode are frozen."""
    state = module.state_dict(keep_vars=True)
    values = {key: value for key, value in state.items() if isinstance(value, torch.Tensor)}
    moving = {
        id(buffer)
        for layer in module.modules()
        if layer.training
        for buffer in layer.buffers(recurse=False)
    }
    tensors, first_names = [], dict[int, str]()
    for key, value in values.items():
        if torch.nn.parameter.is_lazy(value):
            raise unfit(
                name, f"has the lazy tensor {key}. Call the module once before returning it"
            )
        shape, dtype = tuple(value.shape), str(value.dtype).removeprefix("torch.")
        if not (value.numel() and (value.requires_grad or id(value) in moving)):
            tensors.append(Tensor(key, shape, "frozen", dtype, _hash(value)))
        elif (original := first_names.setdefault(id(value), key)) != key:
            tensors.append(Tensor(key, shape, "tied", dtype, tied_to=original))
        else:
            tensors.append(
                Tensor(key, shape, "trained" if value.requires_grad else "buffer", dtype)
            )
    architecture = Architecture(tuple(tensors))
    _check(name, architecture, values)
    return architecture, values


def _hash(value: torch.Tensor) -> int:
    flat = value.detach().to_dense().cpu().contiguous().reshape(-1)
    return weights.digest(flat.view(torch.uint8).numpy().data) if len(flat) else 0


def _check(name: str, architecture: Architecture, values: Mapping[str, torch.Tensor]) -> None:
    if not architecture.dimension:
        raise unfit(name, "has no parameter to train. Leave requires_grad on for some")
    if (size := sum(tensor.size for tensor in architecture.travelling)) > limits.MAX_DIMENSION:
        limit = f"over the limit of {limits.MAX_DIMENSION:,}"
        raise unfit(name, f"has {size:,} numbers to train, {limit}. Freeze some layers")
    for tensor in architecture.travelling:
        trained = tensor.role == "trained"
        if tensor.dtype not in ([Tensor.dtype] if trained else DTYPES):
            raise unfit(name, f"has {tensor}, but canita trains in float32. Return module.float()")
        if trained and not values[tensor.name].isfinite().all():
            raise unfit(name, f"starts with NaN or infinity in {tensor.name}. Initialise it")


def unfit(name: str, fault: str) -> InputError:
    """For a fault of the user's model that quotes no data."""
    text = f"the model {name} {fault}."
    return InputError(text, shareable=text)
