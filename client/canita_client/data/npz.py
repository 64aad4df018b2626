"""NumPy's .npz: `X` and `y`, or the arrays of `scipy.sparse.save_npz` with a `y` beside them."""

import io
import zipfile
from dataclasses import replace
from typing import IO, Any

import numpy as np
from scipy import sparse

from canita_client.data.arrays import from_arrays
from canita_client.data.columns import choose_columns
from canita_client.data.dataset import Dataset
from canita_client.data.matrix import take_columns
from canita_client.data.memory import check_fits
from canita_client.data.options import Purpose, ReadOptions
from canita_client.data.stream import check_expansion
from canita_client.data.text import listed, tidy
from canita_client.data.weights import RowValues, with_row_values
from canita_common.errors import InputError

_SPARSE = {"data", "indices", "indptr", "shape"}


def read_npz(file: IO[bytes], source: str, options: ReadOptions, purpose: Purpose) -> Dataset:
    if options.categorical or purpose.keep:
        raise InputError(
            f"{source} is not a table. Leave out --categorical and --keep, or save it as CSV."
        )
    try:
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            assert archive.zip is not None
            _check_members(archive.zip, file, source)
            X = _features(archive, source)
            label = options.label or "y"
            y = _member(archive, [label], source) if purpose.labelled else None
            offset = options.offset or (purpose.model.offset if purpose.model else None)
            weights, offsets = (
                _member(archive, [name], source) if name else None
                for name in (options.weights if purpose.labelled else None, offset)
            )
            names = archive["feature_names"].tolist() if "feature_names" in archive else []
            header = [name.decode() if isinstance(name, bytes) else str(name) for name in names]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own kinds.
        if "allow_pickle" in str(error):
            raise InputError(
                f"{source} holds Python objects, which are never unpickled. Save numbers as "
                "X.astype(float), words as y.astype(str), and a sparse X as its CSR arrays."
            ) from None
        raise InputError(
            f"{source} is a damaged .npz, .xlsx or zip file ({error}). Copy or save it again."
        ) from None

    data = from_arrays(X, y, source)
    data = with_row_values(data, RowValues.read(weights, offsets, data.rows, source))
    # It has no gaps, but other sites may need its means.
    data = replace(data, fills_gaps=options.missing == "mean", offset_name=offset or "")
    width = data.features.shape[1]
    if header and len(header) != width:
        raise InputError(
            f"{source} has {len(header):,} feature_names for {width:,} columns. Give one for each."
        )
    if not header and not options.ignore:
        return data
    options = replace(options, label=None, weights=None, offset=None)
    purpose = replace(purpose, model=purpose.model and replace(purpose.model, offset=None))
    columns = choose_columns(header, width, source, options, purpose, has_labels=False).features
    data = replace(data, features=take_columns(data.features, columns))
    titles = tuple(tidy(header[column]) for column in columns) if header else ()
    return replace(data, layout="named", names=titles) if header else data


def _check_members(archive: zipfile.ZipFile, file: IO[bytes], source: str) -> None:
    names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(
            f"{source} is an Excel or OpenDocument file of another kind than .xlsx. Save it as CSV."
        )
    if not any(name.endswith(".npy") for name in names):
        raise InputError(f"{source} is a zip archive, but not an .npz file. Unpack it first.")
    size = sum(member.file_size for member in archive.infolist())
    check_expansion(source, size, file.seek(0, io.SEEK_END))
    check_fits(source, 0, size // 24)


def _features(archive: Any, source: str) -> Any:
    if not set(archive) >= _SPARSE:
        return _member(archive, ["X", "x"], source)
    kind = archive["format"].astype(str).item() if "format" in archive else "csr"
    if kind not in ("csr", "csc"):
        raise InputError(f"{source} holds a sparse matrix that is not CSR. Save X.tocsr().")
    shape = tuple(archive["shape"].tolist())
    check_fits(source, shape[0], 0)
    parts = (archive["data"], archive["indices"], archive["indptr"])
    matrix = (sparse.csr_array if kind == "csr" else sparse.csc_array)(parts, shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def _member(archive: Any, names: list[str], source: str) -> Any:
    for name in names:
        if name in archive:
            return archive[name]
    raise InputError(
        f"{source} has no array {names[0]!r}, only {listed(archive.files)}. Save it with "
        "numpy.savez(path, X=X, y=y), or check --label, --weights and --offset."
    )
