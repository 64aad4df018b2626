"""Replacing a file: its permissions, and a rename that has to wait."""

import os
from pathlib import Path

import pytest

from canita_server.storage import atomic
from canita_server.storage.atomic import replacing


def mode(path):
    return path.stat().st_mode & 0o777


@pytest.fixture
def old(tmp_path):
    before = os.umask(0o022)
    (tmp_path / "file").write_text("old")
    yield tmp_path / "file"
    os.umask(before)


def replace(path):
    with replacing(path) as file:
        file.write(b"new")


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o400, 0o666], ids=oct)
def test_the_permissions_stay_and_the_partial_file_is_never_more_open(old, monkeypatch, wanted):
    old.chmod(wanted)
    partial, seen, fchown = old.with_name(".file.partial"), [], os.fchown
    partial.write_text("left by a crash")
    monkeypatch.setattr(os, "fchown", lambda *given: (seen.append(mode(partial)), fchown(*given)))
    with partial.open() as earlier_reader:
        replace(old)
        assert earlier_reader.read() == "left by a crash"
    assert seen[0] == wanted & 0o700
    assert (old.read_text(), mode(old)) == ("new", wanted)


def test_a_new_file_follows_the_umask(old):
    replace(old.with_name("other"))
    assert mode(old.with_name("other")) == 0o644


def test_the_rights_of_a_group_do_not_pass_to_another(old, monkeypatch):
    old.chmod(0o660)
    fields = list(old.stat())
    fields[5] += 1  # The new file's group, which this user cannot change.
    monkeypatch.setattr(os, "fstat", lambda descriptor: os.stat_result(fields))
    replace(old)
    assert mode(old) == 0o600


@pytest.mark.parametrize(
    ("winerror", "refusals", "content"), [(32, 3, "new"), (5, 99, "old"), (None, 1, "old")]
)
def test_a_rename_waits_a_while_for_a_reader_on_windows(
    old, monkeypatch, winerror, refusals, content
):
    error = PermissionError(13, "in use")
    error.winerror = winerror
    errors, rename = [error] * refusals, Path.replace

    def refusing(source, target):
        if errors:
            raise errors.pop()
        rename(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(atomic, "_RETRY_SECONDS", [0] * 5)
    if content == "old":
        with pytest.raises(PermissionError):
            replace(old)
    else:
        replace(old)
    assert [path.read_text() for path in old.parent.iterdir()] == [content]
