"""model.safetensors: a network's trained tensors and buffers, under their `state_dict` keys.

The server writes the format itself, so that it needs no extra: the length of a JSON header, that
header, and the tensors' bytes. model.npz holds what else `predict` needs.
"""

import json
from pathlib import Path

from canita_common import serial
from canita_common.errors import InputError
from canita_common.network.architecture import DTYPES
from canita_common.network.trained import Origin, TrainedNetwork
from canita_server.storage.atomic import replacing

FORMAT_VERSION = 1


def beside(model_path: Path) -> Path:
    return model_path.with_suffix(".safetensors")


def save(network: TrainedNetwork, path: Path) -> str:
    """Returns the origin as text, which `load` needs."""
    # The widest types first, so that every tensor is aligned.
    ordered = sorted(network.tensors.items(), key=lambda item: -item[1].itemsize)
    entries, end = {}, 0
    for name, array in ordered:
        offsets = [end, end := end + array.nbytes]
        dtype = DTYPES[array.dtype.name]
        entries[name] = {"dtype": dtype, "shape": array.shape, "data_offsets": offsets}
    metadata = {"format": "pt", "format_version": str(FORMAT_VERSION), "model": network.origin.name}
    header = json.dumps({"__metadata__": metadata, **entries}).encode()
    header += b" " * (-len(header) % 8)
    with replacing(path) as file:
        file.write(len(header).to_bytes(8, "little") + header)
        for _, array in ordered:
            file.write(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
    return serial.dump(network.origin).document


def load(document: str, path: Path) -> TrainedNetwork:
    origin: Origin = serial.load(serial.Stored(document, {}), Origin)
    try:
        from safetensors import SafetensorError
        from safetensors.numpy import load_file
    except ImportError:
        raise InputError(
            f"{path} holds a network. To open it, run pip install 'canita[torch]'."
        ) from None
    try:
        tensors = load_file(path)
        wanted = origin.architecture.having("trained", "buffer", "tied")
        if {t.name: t.shape for t in wanted} != {name: a.shape for name, a in tensors.items()}:
            raise ValueError("it holds other tensors than the run trained")
    except (OSError, ValueError, TypeError, SafetensorError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Run the training command again with "
            "--resume to write it anew."
        ) from None
    return TrainedNetwork(origin, tensors)
