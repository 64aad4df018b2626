"""Checkpoints and --resume: the same model, each round once, and nothing overwritten."""

import errno
import json
import shutil
import sys
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from canita.local import run_local
from canita_common.errors import InputError, RunError
from canita_common.methods import METHODS
from canita_server.options import Options, Policy
from canita_server.storage import checkpoint, folder
from tests.support.live import DATA, expected_bits, local_data
from tests.support.processes import metrics, model_bits, summary

RUN = {"clients": 3, "rounds": 12, "l2": 1e-3}


class Crash(BaseException):
    """Nothing catches it, so nothing is saved on the way out."""


def train(out, resume=True, source=DATA, how=None, **changes):
    options, data = Options(**{**RUN, **changes}), local_data(source).data
    how = {"workers": 2, "transport": "inprocess", **(how or {})}
    return run_local(options, data, out=out, resume=resume, **how)


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def history(path):
    return metrics(path)[["round", "loss"]].tolist()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return train(tmp_path_factory.mktemp("original")).folder


@pytest.fixture
def run(original, tmp_path):
    """A finished run."""
    return shutil.copytree(original, tmp_path / "run")


@pytest.mark.parametrize(
    "choice",
    [
        *({"method": method} for method in METHODS),
        {"method": "canita", "downlink": "topk"},
        {"method": "scaffold", "downlink": "quant", "batch_size": 16},
    ],
    ids=lambda choice: " ".join(map(str, choice.values())),
)
def test_every_method_is_extended_and_resumed_after_a_crash(tmp_path, choice):
    def crash(row):
        if row.round == 8:
            raise Crash

    whole, pieces = train(tmp_path / "whole", **choice).folder, tmp_path / "pieces"
    for rounds in (0, 1, 5):
        train(pieces, **choice, rounds=rounds)
    with pytest.raises(Crash):
        train(pieces, **choice, how={"on_row": crash, "policy": Policy(checkpoint_every=0)})
    assert not (pieces / "summary.json").exists()
    train(pieces, **choice, how={"workers": 3})
    assert model_bits(pieces) == model_bits(whole)
    assert history(pieces) == history(whole)
    for column in ("seconds", "payload_bytes_up", "message_bytes_down"):
        assert (np.diff(metrics(pieces)[column]) >= 0).all()


def test_a_run_that_reached_its_target_goes_on_without_it(run, tmp_path):
    stopped = train(tmp_path / "target", target_loss=metrics(run)["loss"][6])
    assert stopped.summary["rounds"] <= 6
    train(stopped.folder)
    assert history(stopped.folder) == history(run)


def test_resuming_a_finished_run_leaves_it_as_it_was(run, original):
    assert train(run).summary["loss"] == summary(original)["loss"]
    assert contents(run) == contents(original)


@pytest.mark.parametrize("lost", [["summary.json"], ["summary.json", "model.npz"]])
def test_results_that_a_crash_kept_from_being_written_are_written(run, original, lost):
    for name in lost:
        (run / name).unlink()
    train(run)
    assert model_bits(run) == model_bits(original)
    assert summary(run)["status"] == "finished"


def test_a_resume_with_nothing_to_do_corrects_the_summary_and_cuts_later_rows(run, original):
    (run / "summary.json").write_text(json.dumps({**summary(run), "status": "failed"}))
    with (run / "metrics.csv").open("a") as file:
        file.write("13,0.6,1,1,1,1,1,1\n")
    assert train(run).summary["status"] == summary(run)["status"] == "finished"
    assert history(run) == history(original)
    assert metrics(run)["message_bytes_up"][-1] == summary(run)["message_bytes_up"]


@pytest.mark.parametrize("name", ["metrics.csv", "comparison.json"])
def test_other_results_in_the_folder_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("kept")
    with pytest.raises(InputError, match="another --out"):
        train(tmp_path)
    assert contents(tmp_path) == {name: b"kept"}


def test_rows_beyond_the_checkpoint_and_a_torn_line_are_written_again(run, tmp_path):
    train(tmp_path / "early", rounds=4)
    shutil.copy(tmp_path / "early" / "checkpoint.npz", run)
    expected = history(run)
    with (run / "metrics.csv").open("a") as file:
        file.write("13,0.6")
    (run / ".checkpoint.npz.partial").write_bytes(b"PK")
    train(run)
    assert history(run) == expected
    assert not list(run.glob(".*"))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"resume": False}, "already holds a run. Add --resume"),
        ({"seed": 1, "l2": 0}, "--l2 was 0.001 and is now 0.0; --seed was 0 and is now 1"),
        ({"method": "diana"}, "--method was canita and is now diana"),
        ({"compressor": "natural"}, "--compressor was quant and is now natural"),
        ({"clients": 4}, "--clients was 3 and is now 4"),
        ({"intercept": True}, "--intercept was off and is now on"),
        ({"rounds": 5}, "checkpoint is at round 12, beyond --rounds 5"),
        ({"source": "synthetic:121:8"}, r"data \(121 rows\) differs from the data that this run"),
        ({"source": "synthetic:120:9", "rounds": 20}, "differs from the data that this run began"),
    ],
)
def test_another_run_is_named_and_changes_nothing(run, original, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        train(run, **changes)
    assert contents(run) == contents(original)


@pytest.mark.parametrize("rounds", [4, 8], ids=["finished", "extended"])
def test_other_test_rows_may_be_scored_but_do_not_join_a_curve(tmp_path, rounds):
    def tested(out, rows, **changes):
        data = replace(local_data().data, tests=(local_data(f"synthetic:{rows}:8").data,))
        options = Options(**RUN | {"rounds": 4} | changes)
        return run_local(options, data, out=out, resume=True, transport="inprocess").summary

    plain, curve = tmp_path / "plain", tmp_path / "curve"
    tested(plain, 30)
    assert tested(plain, 40, rounds=rounds)["test"]["rows"] == 40
    tested(curve, 30, test_every=2)
    before = contents(curve)
    with pytest.raises(InputError, match="its test rows differ from those that this run began"):
        tested(curve, 40, test_every=2, rounds=rounds)
    assert contents(curve) == before
    assert tested(curve, 30, test_every=2, rounds=rounds)["rounds"] == rounds


def test_a_model_without_its_checkpoint_is_not_overwritten(run, original):
    (run / "checkpoint.npz").unlink()
    with pytest.raises(InputError, match="Put the checkpoint back"):
        train(run)
    assert model_bits(run) == model_bits(original)


def test_two_runs_cannot_share_a_folder(run):
    with folder.lock(run), pytest.raises(InputError, match="another canita process is writing"):
        train(run, rounds=20)


def test_damage_anywhere_in_a_checkpoint_is_found_or_harmless(run, tmp_path):
    path, again = run / "checkpoint.npz", tmp_path / "again.npz"
    whole, found = path.read_bytes(), 0
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :]
        for at in range(0, len(whole), 29)
    ]
    for damaged in flipped + [whole[:at] for at in range(0, len(whole), 97)]:
        path.write_bytes(damaged)
        try:
            loaded = checkpoint.load(path)
        except InputError as error:
            found += "is damaged" in str(error)
        else:  # A date, say, in the archive's directory.
            checkpoint.save(loaded, again)
            assert again.read_bytes() == whole
    assert found > len(flipped) * 0.8


def test_the_checkpoint_before_a_damaged_one_can_be_used(run, original):
    (run / "checkpoint.npz").write_bytes(b"")
    before = contents(run)
    with pytest.raises(InputError, match=r"is damaged.*Copy checkpoint.previous.npz over it"):
        train(run)
    assert contents(run) == before
    shutil.copy(run / "checkpoint.previous.npz", run / "checkpoint.npz")
    train(run)
    assert history(run) == history(original)


def test_a_checkpoint_from_a_later_release_says_so(run):
    with np.load(run / "checkpoint.npz", allow_pickle=False) as file:
        arrays = dict(file)
    np.savez(run / "checkpoint.npz", **{**arrays, "format_version": 99})
    with pytest.raises(InputError, match=r"format version 99\. Upgrade canita"):
        train(run)


def test_a_pickle_in_a_checkpoint_is_not_loaded(run, tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(run / "checkpoint.npz", format_version=1, document=np.array([Trap()]))
    with pytest.raises(InputError, match="is damaged"):
        train(run)
    assert not (tmp_path / "sprung").exists()


def test_a_disk_that_is_full_at_the_first_checkpoint_leaves_a_run_that_can_start_again(tmp_path):
    full = mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "No space left on device"))
    with full, pytest.raises(RunError, match=r"cannot write to .*No space left on device"):
        train(tmp_path / "run")
    assert model_bits(train(tmp_path / "run").folder) == expected_bits(**RUN)


WITH_SMALL_FILES = """
import os, resource, sys
resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))
os.execv(sys.argv[1], sys.argv[1:])
"""


@pytest.mark.parametrize(
    ("source", "rounds"),
    [("synthetic:120:400", 20), pytest.param(DATA, 400, marks=pytest.mark.slow)],
    ids=["checkpoint", "metrics"],
)
def test_a_full_disk_spoils_no_checkpoint(canita, source, rounds):
    limited = [sys.executable, "-c", WITH_SMALL_FILES]
    out = train(canita.folder / "run", source=source).folder
    flags = ["--data", source, "--clients", 3, "--l2", 1e-3, "--rounds", rounds, "--resume"]
    flags += ["--transport", "inprocess", "--out", "run"]
    # Under the limit, Python may cache a module's bytecode cut short, which breaks later imports.
    log = canita("run", *flags, status=1, prefix=limited, env={"PYTHONDONTWRITEBYTECODE": "1"})
    assert "cannot write to run: File too large. Any earlier checkpoint is intact" in log
    assert checkpoint.load(out / "checkpoint.npz").training.number >= 12
    train(out, source=source, rounds=rounds)
    assert model_bits(out) == expected_bits(source, **{**RUN, "rounds": rounds})
    assert metrics(out)["round"].tolist() == list(range(rounds + 1))
