"""What a repeated `canita compare` reuses, and what it must work out again."""

import site
import sys
from dataclasses import dataclass, replace
from types import SimpleNamespace

import pytest

from canita.comparison import names
from canita.comparison.sources import Sources
from canita_common.methods import METHODS
from canita_server.options import Options
from tests.support.run_folders import csv_rows

NAMED = "class Thing: pass\n"

LAYOUTS = {
    "the named file": {"own.py": NAMED + "EDIT = 1"},
    "an import": {"own.py": "import own_a\n" + NAMED, "own_a.py": "EDIT = 1"},
    "an import of an import": {
        "own.py": "from own_a import EDIT\n" + NAMED,
        "own_a.py": "from own_b import *",
        "own_b.py": "import own_a\nEDIT = 1",
    },
    "an import in a function": {
        "own.py": NAMED + "def later(): import own_a.b.c",
        "own_a/__init__.py": "raise SystemExit",
        "own_a/b/c.py": "EDIT = 1",
    },
    "the package above an import": {
        "own.py": NAMED + "def later(): import own_a.b",
        "own_a/__init__.py": "EDIT = 1",
        "own_a/b.py": "",
    },
    "a re-exported class": {
        "own/__init__.py": "from .inner import Thing",
        "own/inner.py": NAMED + "EDIT = 1",
    },
    "a relative import in a function": {
        "own/__init__.py": "from .deep.inner import Thing",
        "own/deep/__init__.py": "",
        "own/deep/inner.py": NAMED + "def later(): from .. import other",
        "own/other.py": "EDIT = 1",
    },
    "a class that is exported lazily": {
        "own.py": "import pydoc\ndef __getattr__(name): return pydoc.locate('own_a.' + name)",
        "own_a.py": NAMED + "EDIT = 1",
    },
    "import_module": {
        "own.py": NAMED + "import importlib\ndef later(): importlib.import_module('own_a')",
        "own_a.py": "EDIT = 1",
    },
    "a computed name": {
        "own.py": NAMED + "def later(name): __import__(f'own_a.{name}')",
        "own_a/b.py": "EDIT = 1",
    },
    "an installed library": {
        "own.py": "import own_lib\n" + NAMED,
        "installed/own_lib/__init__.py": "from .core import EDIT",
        "installed/own_lib/core.py": "EDIT = 1",
    },
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Writes a user's files into the current folder, and forgets their modules afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "installed")
    monkeypatch.setattr(site, "getsitepackages", lambda: [str(tmp_path / "installed")])

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    yield write
    for name in [name for name in sys.modules if name.split("_")[0].split(".")[0] == "own"]:
        del sys.modules[name]


@pytest.mark.parametrize("files", LAYOUTS.values(), ids=LAYOUTS)
def test_an_edit_is_noticed(project, tmp_path, files):
    project(files)
    sources = Sources()
    before = sources.digest("own:Thing")
    assert (Sources().digest("own:Thing"), sources.edited("own:Thing")) == (before, None)
    (name,) = (name for name, text in files.items() if "EDIT = 1" in text)
    project({name: files[name].replace("EDIT = 1", "EDIT = 2")})
    assert Sources().digest("own:Thing") != before
    assert sources.edited("own:Thing") == tmp_path / name


def test_other_files_do_not_count_but_the_place_of_each_does(project):
    project({"own.py": "import own_a, own_b\n" + NAMED, "own_a.py": "x=1", "own_b.py": "x=2"})
    before = Sources().digest("own:Thing")
    project({"own_notes.py": "x=3"})
    assert Sources().digest("own:Thing") == before
    project({"own_a.py": "x=2", "own_b.py": "x=1"})
    assert Sources().digest("own:Thing") != before


@dataclass(frozen=True)
class Unchecked(Options):
    def __post_init__(self):
        pass

    uplink = property(lambda self: self.compressor or "identity")


@pytest.mark.parametrize("option", ["loss", "compressor", "method"])
def test_an_edit_renames_the_cell_and_only_that_of_a_loss_moves_the_optimum(project, option):
    options = Unchecked(**{option: "own:Thing"})

    def keys(text):
        project({"own.py": "import own_a\n" + NAMED, "own_a.py": text})
        return SimpleNamespace(
            cell=names.cell_name(options, "rows", None, Sources()),
            optimum=names.objective_key(options, "rows", Sources()),
        )

    before, after = keys("x=1"), keys("x=2")
    assert before.cell != after.cell
    assert (before.optimum != after.optimum) == (option == "loss")
    assert ":" not in after.cell


def test_a_later_option_renames_a_cell_only_when_it_is_set(monkeypatch):
    @dataclass(frozen=True)
    class Later(Options):
        later: tuple = ()

    def name(options):
        return names.cell_name(options, "rows", None, Sources())

    before = name(Options(rounds=5))
    monkeypatch.setattr(names, "Options", Later)
    assert name(Later(rounds=5)) == before
    assert name(replace(Later(rounds=5), later=(1,))) != before


LOSS = """
import helper
class Bowl:
    def smoothness(self, X, y): return 1.0
    def value(self, w, X, y): return 0.5 * (w - 1) @ (w - 1) + helper.FLOOR
    def gradient(self, w, X, y): return w - 1
"""
WORDS = ["compare", "--data", "synthetic:40:4", "--clients", 2, "--rounds", 3, "--method", "gd"]
WORDS += ["--loss", "bowl:Bowl", "--out", "out", "--no-report"]


def test_an_edited_helper_gives_new_cells_and_a_new_optimum_and_no_old_report(canita, tmp_path):
    (tmp_path / "bowl.py").write_text(LOSS)
    out = tmp_path / "out"
    for floor in (1, 20):
        (tmp_path / "helper.py").write_text(f"FLOOR = {floor}")
        assert "Skipping" not in canita(*WORDS)
        (row,) = csv_rows(out / "results.csv")
        assert float(row["optimum"]) == pytest.approx(floor)
        assert float(row["final_gap"]) == pytest.approx(0, abs=1e-9)
        if floor == 1:
            (out / "figures").mkdir()
            for name in ("report.html", "figures/gap-rounds.svg", "figures/mine.svg"):
                (out / name).touch()
    assert not (out / "report.html").exists()
    assert [path.name for path in (out / "figures").iterdir()] == ["mine.svg"]


@pytest.mark.slow
def test_a_cell_is_not_kept_if_its_code_was_edited_while_it_ran(canita, tmp_path):
    (tmp_path / "bowl.py").write_text(LOSS)
    (tmp_path / "helper.py").write_text(
        "import os\nif os.path.exists('out/cells'): open(__file__, 'a').write(' ')\nFLOOR = 1"
    )
    assert "helper.py changed while the comparison ran" in canita(*WORDS, status=1)
    assert not list((tmp_path / "out/cells").iterdir())


PLAIN = """class Plain:
    def omega(self, d): return 0
    def encode(self, x, rng): return x.tobytes()
    def decode(self, payload, d, rng): return memoryview(payload).cast("d")
"""


def test_folders_have_the_names_that_release_0_1_0_gave_them(canita, tmp_path):
    (tmp_path / "own.py").write_text(PLAIN)
    (tmp_path / "rows.csv").write_text("a,b,y\n1,2,0\n2,1,1\n3,5,0\n4,2,1\n")
    words = ["compare", "--data", "rows.csv", "--label", "y", "--clients", 2, "--rounds", 3]
    canita(*words, "--method=gd,qsgd", "--compressor=quant,own:Plain", "--seeds=1", "--no-report")
    cells = tmp_path / "runs" / "compare-rows-csv-ec2f7c0d" / "cells"
    assert {cell.name for cell in cells.iterdir()} == {
        "gd_identity_seed0_a61d12689826",
        "qsgd_own-Plain_seed0_e4e29f6e867e",
        "qsgd_quant-2-2_seed0_2547cf29dedc",
    }


@pytest.mark.slow
def test_a_comparison_of_every_method_goes_on_in_the_folder_of_release_0_1_0(canita, tmp_path):
    words = "compare --data synthetic:60:5 --clients 2 --rounds 3 --l2 0.1 --seeds 1 --no-report"
    canita(*words.split())
    rows = csv_rows(tmp_path / "runs/compare-synthetic-60-5-7c441bf4/results.csv")
    assert [(row["method"], row["status"]) for row in rows] == [(m, "finished") for m in METHODS]
