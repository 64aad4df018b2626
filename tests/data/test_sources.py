"""What `--data` accepts, and the limits that keep a bad file from exhausting the machine."""

import bz2
import gzip
import hashlib
import io
import lzma
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from canita_client.data import ReadOptions, labels, load, memory, stream
from canita_client.data.csv import records
from canita_common.errors import InputError


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("a9b", "no file a9b .* a9a, mushrooms, w8a and synthetic"),
        ("", "no file ''"),
        ("no/such.csv", "cannot read no/such.csv: No such file"),
        ("~nobody-at-all/x", "cannot read"),
        ("./" + "x" * 5000, "cannot read"),
        (".", "is a folder"),
        ("synthetic:10", "synthetic:ROWS:FEATURES"),
        ("synthetic:0:5", "synthetic:ROWS:FEATURES"),
        ("synthetic:10:4000000000", "limit"),
        ("synthetic:1000000000000:10", "too large"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_sources(source, cause):
    with pytest.raises(InputError, match=cause):
        load(source)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\n# nothing\n", "empty"),
        (gzip.compress(b""), "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Excel"),
        (b"\x93NUMPY\x01\x00", "numpy.savez"),
        (b"\x80\x04\x95", "pickle"),
        (b"<!DOCTYPE html>\n<html>", "web page"),
        (b'{"a": 1, "y": 0}\n', "JSON"),
        (b"version https://git-lfs.example/spec/v1\n", "git lfs pull"),
        (gzip.compress(b"PAR1\x15\x00"), "plain file"),
        (b"1 1:1\n" * 9 + bytes(3), "line 10: there is a zero byte"),
        (np.random.default_rng(0).bytes(5000), "not text"),
    ],
    ids=range(12),
)
def test_files_that_hold_no_data(refusal, content, cause):
    assert cause in refusal(content)


def test_table_options_are_not_dropped_silently(refusal):
    assert "Leave out --ignore" in refusal("1 1:1\n", ignore="1")
    with pytest.raises(InputError, match="Leave out --label"):
        load("synthetic", ReadOptions(label="y"))


def test_a_pipe():
    reading, writing = os.pipe()
    os.write(writing, gzip.compress(b"a,y\n2,0\n"))
    os.close(writing)
    try:
        assert load(f"/dev/fd/{reading}", ReadOptions(label="y")).features[0, 0] == 2
    finally:
        os.close(reading)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file_cut_short(refusal, module):
    assert "cut short" in refusal(module.compress(b"1 1:1\n" * 100)[:-5])


@pytest.mark.parametrize(
    "module", [gzip, *(pytest.param(m, marks=pytest.mark.slow) for m in (bz2, lzma))]
)
def test_a_decompression_bomb(refusal, module):
    assert "200 times its size" in refusal(module.compress(b"1 1:1 2:1\n" * 2**16) * 2**12)


def test_bombs_in_binary_formats(refusal, read, monkeypatch):
    packed, table = io.BytesIO(), io.BytesIO()
    np.savez_compressed(packed, X=np.zeros((10**5, 4)), y=np.zeros(10**5))
    parquet.write_table(pa.table({"a": np.zeros(10**6), "y": np.zeros(10**6)}), table)
    assert read(packed.getvalue()).rows == 10**5
    monkeypatch.setattr(stream, "FREE_EXPANSION_BYTES", 2**20)
    monkeypatch.setattr(stream, "MAX_EXPANSION", 20)
    assert "times its size" in refusal(packed.getvalue())
    assert "times its size" in refusal(table.getvalue(), label="y")


def test_an_endless_line():
    def endless():
        yield b"1 1:1\n"
        while True:
            yield b"1" * stream.CHUNK_BYTES

    with pytest.raises(InputError, match="line 2: the line is longer than the limit of 64 MiB"):
        list(stream.blocks(endless(), "text", None))


def test_too_many_columns_or_classes(refusal):
    assert "more columns than" in refusal("1," * records.MAX_COLUMNS + "1\n", label=1)
    rows = "".join(f"1,c{i}\n" for i in range(10_001))
    assert "line 10002, column 'y': there are more classes" in refusal("a,y\n" + rows, label="y")


def test_more_data_than_memory(refusal, monkeypatch):
    monkeypatch.setattr(memory, "machine_bytes", lambda: 2**20)
    assert "too large" in refusal("1 1:1\n" * 10**5)


def test_one_long_label_among_many_rows(refusal, monkeypatch):
    monkeypatch.setattr(labels, "machine_bytes", lambda: 2**20)
    message = refusal("a,y\n" + "1,b\n" * 999 + "1," + "x" * 999, label="y")
    assert "line 1001, column 'y': 1,000 labels as long as this one" in message


def test_synthetic_data_is_frozen():
    data = load("synthetic")
    assert data.features.shape == (5000, 100)
    assert 0.4 < np.mean(data.labels == 1) < 0.6
    parts = (data.features.data, data.features.indices, data.labels)
    assert (
        hashlib.sha256(b"".join(p.tobytes() for p in parts)).hexdigest()[:16] == "543638b3c54290f9"
    )
    assert load("synthetic:3:1").features.shape == (3, 1)


def test_reading_text_imports_nothing_heavy(tmp_path):
    (tmp_path / "rows").write_text("a,y\n1,0\n")
    code = (
        "import sys; from canita_client.data import ReadOptions, load;"
        "load('rows', ReadOptions(label='y')); print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert "canita_client.data.csv.table" in modules.split()
    assert not {"pyarrow", "pooch", "pandas", "requests"} & set(modules.split())
