import errno
import os

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from canita.local import run_local
from canita.tools.split import split
from canita_client.data import ReadOptions, load
from canita_common.errors import InputError
from canita_server.options import Options

PLAIN = ReadOptions()
# Only the first row has index 0, only the last has index 5, and two rows have no features.
ZERO_BASED = "# note\n1 0:1 2:0.1\n0 1:2 # x\n\n1\n0\n1 qid:1 2:1\r\n0 5:3 1:1"
TABLE = (
    "Выгрузка\nid;рост;note;y\n"
    'a;1,5;"x;\ny";да\nb;2,25;;нет\n;;;\nc;-1;;ДА\nd;0;;нет\ne;3,5;;да\nf;7;;да\n'
)


def write_source(kind, path):
    """Returns what `--data` is given, the options that read it, and the shards' suffix."""
    X, y = np.random.default_rng(0).standard_normal((6, 3)), [0, 1, 1, 0, 1, 0]
    match kind:
        case "zero-based" | "one-based":
            path.write_text(ZERO_BASED if kind == "zero-based" else ZERO_BASED.replace("0:", "3:"))
            return str(path), PLAIN, ".libsvm"
        case "csv":
            path.write_bytes(TABLE.encode("cp1251"))
            return str(path), ReadOptions("y", ("id,note",), "cp1251"), ".csv"
        case "headerless":
            np.savetxt(path, np.column_stack([y, X]), delimiter="\t")
            return str(path), ReadOptions("1"), ".tsv"
        case "parquet":
            parquet.write_table(pa.table({"id": list("abcdef"), "a": X[:, 0], "y": y}), path)
            return str(path), ReadOptions("y", ("id",)), ".parquet"
        case "npz":
            with path.open("wb") as file:
                np.savez(file, X=X, target=y, feature_names=list("abc"))
            return str(path), ReadOptions("target", ("b",)), ".npz"
    return "synthetic:30:40", PLAIN, ".npz"


@pytest.mark.parametrize("spec", ["contiguous", "dirichlet:0.5"])
@pytest.mark.parametrize(
    "kind", ["zero-based", "one-based", "csv", "headerless", "parquet", "npz", "synthetic"]
)
def test_the_shards_train_to_the_model_of_the_whole(tmp_path, kind, spec):
    source, read, suffix = write_source(kind, tmp_path / "whole")
    files = split(source, read, tmp_path / "out", 3, spec, 7)
    assert list(files) == [tmp_path / "out" / f"client-{rank}{suffix}" for rank in range(3)]
    assert set((tmp_path / "out").iterdir()) == set(files)

    options = Options(clients=3, rounds=10, partition=spec, seed=7)
    shards = [load(str(path), read) for path in files]
    assert [shard.rows for shard in shards] == list(files.values())
    whole, parts = (
        run_local(options, data, out=None, transport="inprocess").model
        for data in (load(source, read), shards)
    )
    assert whole.coef.any()
    assert whole.coef.tobytes() == parts.coef.tobytes()
    assert (whole.shape.index_base, whole.shape.names) == (
        parts.shape.index_base,
        parts.shape.names,
    )


def test_what_the_reader_says_is_said_once(tmp_path, caplog):
    (tmp_path / "whole").write_text(",a,y\n0,5,0\n1,6,1\n")
    split(str(tmp_path / "whole"), ReadOptions("y"), tmp_path / "out", 2, "iid", 0)
    assert caplog.text.count("row index") == 1


def test_an_earlier_split_is_not_mixed_with_a_new_one(tmp_path):
    before = {path: path.read_bytes() for path in split("synthetic", PLAIN, tmp_path, 3, "iid", 0)}
    with pytest.raises(InputError, match="already holds client-0"):
        split("synthetic", PLAIN, tmp_path, 2, "iid", 0)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_full_disk_leaves_no_partial_split(tmp_path, monkeypatch):
    def fsync(_):
        if (tmp_path / "client-1.npz").exists():
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="No space left"):
        split("synthetic", PLAIN, tmp_path, 3, "iid", 0)
    assert list(tmp_path.iterdir()) == []


def test_the_command(canita):
    (canita.folder / "rows").write_text("1 1:1\n0 2:1\n1 3:1\n")
    assert "more clients" in canita("split", "rows", "--clients", 4, "--out", "a", status=2)
    assert not (canita.folder / "a").exists()
    log = canita("split", "rows", "--clients", 2, "--out", "a/b", "--partition", "label")
    assert "a/b/client-0.libsvm  2 rows" in log
    assert (canita.folder / "a/b/client-1.libsvm").read_text() == "1 3:1\n"
