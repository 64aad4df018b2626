"""What it means for today's results to agree with a release's: they may add, and never change."""

import csv

import numpy as np

from tests.support.processes import metrics, summary

PAYLOAD = ("paper_bits_up", "payload_bytes_up", "payload_bytes_down")
MESSAGES = ("message_bytes_up", "message_bytes_down")
_RESULTS = ("status", "rounds", "loss", "compressor", "dimension", "omega", "smoothness")


def lost_keys(old, new, path=""):
    """The keys of `old`, at any depth, that `new` lacks."""
    if isinstance(old, list) and isinstance(new, list):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if not isinstance(old, dict):
        return []
    new = new if isinstance(new, dict) else {}
    lost = [f"{path}/{key}" for key in old if key not in new]
    for key in old.keys() & new.keys():
        lost += lost_keys(old[key], new[key], f"{path}/{key}")
    return lost


def assert_includes(old, new, case=""):
    assert {key: new.get(key, "is gone") for key in old} == old, case


def assert_same_summary(old, new, case=""):
    assert not lost_keys(old, new), case
    assert_includes({key: old[key] for key in _RESULTS}, new, case)
    # A run that had ended early need not record the higher limit with which it was resumed.
    options = {name: value for name, value in old["options"].items() if name != "rounds"}
    assert_includes(options, new["options"], case)


def assert_same_history(old, new, case=""):
    """The same loss and the same payloads in every round. Joining may take a few more bytes."""
    assert list(new)[: len(old)] == list(old), case
    for column in ("round", "loss", *PAYLOAD):
        assert list(new[column]) == list(old[column]), f"{case}: {column}"


def assert_same_run(old, new):
    """For two run folders."""
    assert_includes(_model(old), _model(new), new.name)
    assert_same_summary(summary(old), summary(new), new.name)
    assert_same_history(_columns(old), _columns(new), new.name)


def read_table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _model(folder):
    with np.load(folder / "model.npz") as stored:
        arrays = {name: stored[name] for name in stored if name != "format_version"}
    return {name: (array.shape, array.tobytes()) for name, array in arrays.items()}


def _columns(folder):
    rows = metrics(folder)
    return {name: rows[name].tolist() for name in rows.dtype.names}
