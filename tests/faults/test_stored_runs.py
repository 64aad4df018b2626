"""What users have stored opens in every later release.

`stored/vN/METHOD` are runs in checkpoint format N. Those of a released format must never change.
`python -m tests.faults.test_stored_runs` writes the ones that the current format lacks.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from canita.local import run_local
from canita.model.trained import load
from canita_common.methods import METHODS
from canita_server.options import Options
from canita_server.storage import checkpoint
from tests.support.live import local_data
from tests.support.processes import model_bits

STORED = Path(__file__).parent / "stored"
CURRENT = STORED / f"v{checkpoint.FORMAT_VERSION}"


def train(out, method, rounds=6):
    options = Options(method=method, clients=2, rounds=rounds, l2=1e-3, intercept=True)
    data = local_data("synthetic:60:5").data
    return run_local(options, data, out=out, resume=True, transport="inprocess", workers=1)


def test_the_current_format_is_stored_for_every_method():
    assert {path.name for path in CURRENT.iterdir()} == set(METHODS)


@pytest.mark.parametrize(
    "stored", sorted(STORED.glob("v*/*")), ids=lambda p: "-".join(p.parts[-2:])
)
def test_a_stored_run_opens_and_resumes(stored, tmp_path):
    assert load(stored).predict(local_data("synthetic:60:5").data.features).shape == (60,)
    out = shutil.copytree(stored, tmp_path / "old")
    (out / "model.npz").unlink()
    train(out, stored.name)
    assert model_bits(out) == model_bits(stored)
    # Close, not equal, since the stored rounds were computed on another machine.
    resumed, fresh = (train(path, stored.name, 10) for path in (out, tmp_path / "new"))
    assert resumed.summary["rounds"] == fresh.summary["rounds"] > 6
    np.testing.assert_allclose(resumed.model.coef, fresh.model.coef, rtol=1e-5)


if __name__ == "__main__":
    for name in (name for name in METHODS if not (CURRENT / name).exists()):
        (CURRENT / name).mkdir(parents=True)
        with tempfile.TemporaryDirectory() as scratch:
            train(Path(scratch), name)
            for file in ("checkpoint.npz", "model.npz"):
                shutil.copy(Path(scratch, file), CURRENT / name)
