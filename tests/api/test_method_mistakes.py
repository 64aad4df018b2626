"""A mistake in a user's method ends the run with one error, which names the method and the line."""

import inspect
import shutil

import pytest

from canita import CanitaError, InputError, fit
from tests.api import mistakes
from tests.support.shards import small_shards

SHARDS = small_shards()
MISTAKES = mistakes.Sound.__subclasses__()


def place_of(mistake):
    lines, first = inspect.getsourcelines(mistake)
    (offset,) = (i for i, line in enumerate(lines) if "# here" in line)
    return f"(mistakes.py, line {first + offset})"


@pytest.mark.parametrize("transport", ["inprocess", "grpc"])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_fit_names_the_method_and_the_line(mistake, transport, caplog):
    with pytest.raises(CanitaError) as caught:
        fit(SHARDS, method=mistake, rounds=4, transport=transport, workers=2)
    assert f"mistakes:{mistake.__name__}" in str(caught.value)
    assert place_of(mistake) in str(caught.value)
    assert "lost" not in caplog.text


@pytest.mark.parametrize(
    "declaration",
    [
        {"compression": "biased"},
        {"sampling": True},
        {"default_compressor": 4},
        {"refuses": ["lr"]},
        {"refuses": {"--batch-size": "no"}},
        {"patience": "long"},
    ],
)
def test_a_wrong_declaration_is_named(declaration):
    with pytest.raises(InputError, match=f"Wrong must set {next(iter(declaration))} to"):
        fit(SHARDS, method=type("Wrong", (mistakes.Sound,), declaration))


def test_a_module_that_fails_to_import_gets_its_line(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "unsound.py").write_text("import json\n\njson.loads('{')\n")
    with pytest.raises(InputError, match=r"JSONDecodeError.*\(unsound.py, line 3\)"):
        fit(SHARDS, method="unsound:Mine")


@pytest.mark.slow
@pytest.mark.parametrize("mistake", [mistakes.ClientRaisesAtOne, mistakes.ServerNan])
def test_every_process_ends_without_a_traceback(canita, mistake):
    shutil.copy(mistakes.__file__, canita.folder)
    data, method = ["--data", "synthetic:60:8"], ["--method", f"mistakes:{mistake.__name__}"]
    log = canita("run", *data, *method, "--clients", 2, "--workers", 2, "--no-report", status=1)
    assert log.count("\nError: ") == 1
    assert place_of(mistake) in log

    server = canita.server("--clients", 2, *method)
    clients = [canita.client(server.address, *data, "--shard", *method) for _ in range(2)]
    for process in (server, *clients):
        assert place_of(mistake) in process.finish(1)
