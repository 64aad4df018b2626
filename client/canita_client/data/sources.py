"""What `--data` means: a file of any format, a named data set, or synthetic data."""

from pathlib import Path

from canita_client.data import named, stream, synthetic
from canita_client.data.dataset import Dataset
from canita_client.data.libsvm import read_libsvm
from canita_client.data.options import Purpose, ReadOptions
from canita_common.errors import InputError


def load(
    source: str, options: ReadOptions | None = None, purpose: Purpose | None = None
) -> Dataset:
    if source.partition(":")[0] == "synthetic":
        return synthetic.generate(source)
    path = named.locate(source) if source in named.SHA256 else Path(source)
    try:
        with path.open("rb") as file:
            return read_libsvm(stream.blocks(stream.chunks(file, source), source, None), source)
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}. Check the path.") from None
