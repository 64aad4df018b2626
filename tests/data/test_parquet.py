"""Parquet as pandas and Polars write it, and files that are damaged or only unusual."""

import base64
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from canita import load as load_model
from canita.tools.split import split
from canita_client.data import ReadOptions
from canita_common.errors import InputError

FRAME = pd.DataFrame({"id": [9, 4, 7, 1], "a": [0.5, 1.5, -2.0, 3.0], "y": [0, 1, 0, 1]})


def saved(table, **settings):
    file = io.BytesIO()
    parquet.write_table(table, file, **settings)
    return file.getvalue()


def test_a_page_that_fails_its_checksum_is_refused(read, refusal):
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    content = saved(pa.table(FRAME), write_page_checksum=True, **plain)
    assert read(content, label="y").rows == 4
    changed = content.replace(np.float64(1.5).tobytes(), np.float64(2.5).tobytes())
    assert "damaged" in (message := refusal(changed, label="y"))
    assert "checksum" in message


@pytest.mark.parametrize("index", [["id"], ["id", "site"]])
def test_a_named_index_is_left_out_and_said(read, caplog, index):
    frame = FRAME.assign(site="north")[[*index, "a", "y"]].set_index(index)
    assert read(frame.to_parquet(), label="y").names == ("a",)
    (message,) = caplog.messages
    assert "pandas saved as the index" in message
    assert all(repr(name) in message for name in index)


def test_an_index_may_be_the_label(read):
    assert read(FRAME.set_index("y").to_parquet(), label="y").labels.tolist() == [0, 1, 0, 1]


def test_a_run_that_has_the_index_as_a_feature_resumes_and_predicts(canita, monkeypatch):
    monkeypatch.chdir(canita.folder)
    command = "run --data rows --label y --clients 2 --transport inprocess --no-report --out run"
    FRAME[["a", "y", "id"]].to_parquet("rows")
    canita(*command.split(), "--rounds", 2)
    FRAME.set_index("id").to_parquet("rows")
    canita(*command.split(), "--rounds", 4, "--resume")
    model = load_model("run")
    assert model.feature_names == ("a", "id")
    assert np.array_equal(model.predict_proba("rows"), model.predict_proba(FRAME))


def test_split_keeps_string_views(tmp_path):
    # As Polars does it, since older Arrow cannot: plain strings, and a schema that says otherwise.
    table = pa.table({"a": FRAME["a"], "y": ["no", "yes", "yes", "no"]})
    views = table.schema.set(1, pa.field("y", pa.string_view()))
    with parquet.ParquetWriter(tmp_path / "rows", table.schema, store_schema=False) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({"ARROW:schema": base64.b64encode(views.serialize())})
    files = split(str(tmp_path / "rows"), ReadOptions("y"), tmp_path / "out", 2, "contiguous", 0)
    assert [parquet.read_table(path).to_pydict() for path in files] == [
        {"a": [0.5, 1.5], "y": ["no", "yes"]},
        {"a": [-2.0, 3.0], "y": ["yes", "no"]},
    ]


def test_a_doubled_column_name(read, refusal):
    content = saved(pa.table([[1, 2], [3, 4], [0, 1]], names=["a", "a", "y"]))
    assert "two columns are called 'a'" in refusal(content, label="y")
    assert read(content, label="y", ignore="1").features.toarray().tolist() == [[3], [4]]
    assert read(content, label="y", ignore="2").features.toarray().tolist() == [[1], [2]]


@pytest.mark.parametrize(
    "cells",
    [
        pa.array([[1], [2]]),
        pa.array([{"x": 1}, {"x": 2}]),
        pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int8())),
        pa.array([b"a", b"b"]),
        pa.array([1, 2], pa.timestamp("ns", "UTC")),
        pa.array([1, 2], pa.duration("s")),
    ],
    ids=lambda cells: str(cells.type),
)
def test_a_type_that_is_no_number_is_named(read, refusal, cells):
    content = saved(pa.table({"odd": cells, "a": [1, 2], "y": [0, 1]}))
    assert "column 'odd' holds" in refusal(content, label="y")
    assert "column 'odd' holds" in refusal(content, label="odd")
    assert read(content, label="y", ignore="odd").names == ("a",)


def test_a_codec_that_pyarrow_lacks_is_not_called_damage(read):
    content = saved(pa.table({"a": [1.5], "y": [0]}), compression="snappy")
    # In the footer, each column's name is followed by its codec. 2 is Snappy and 6 is LZO.
    with pytest.raises(InputError, match="uses a part of Parquet that pyarrow"):
        read(content.replace(b"\x01a\x15\x02", b"\x01a\x15\x06"), label="y")
