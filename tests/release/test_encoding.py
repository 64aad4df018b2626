"""A release from before categories works with today's tables where it can, and else says so."""

import numpy as np
import pytest

from tests.support.patients import patients

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

SERVER = ["server", "--no-report", "--listen=127.0.0.1:0", "--rounds=3"]
NEEDS = "canita 0.2 or later"


@pytest.fixture(autouse=True)
def tables(tmp_path):
    patients(0).to_csv(tmp_path / "text.csv", index=False)
    patients(1).assign(region=1, smoker=0).to_csv(tmp_path / "numbers.csv", index=False)


def join(version, server, *options):
    return version.start("client", f"--server={server.address}", "--label=ill", *options)


def test_its_client_is_told_which_version_the_run_needs(release, today):
    server = today.start(*SERVER, "--clients=2")
    old, new = join(release, server, "--data=numbers.csv"), join(today, server, "--data=text.csv")
    assert all(NEEDS in process.finish(2) for process in (old, new, server))


def test_its_server_is_not_given_the_numbers_of_levels(release, today):
    server = release.start(*SERVER, "--clients=1")
    assert NEEDS in join(today, server, "--data=text.csv").finish(2)


def test_it_opens_a_model_unless_that_has_categories(release, today, tmp_path):
    run = ["run", "--no-report", "--transport=inprocess", "--rounds=3", "--label=ill"]
    predict = ["predict", "plain", "--data=numbers.csv"]
    today.commands(
        [*run, "--data=text.csv", "--out=text"],
        [*run, "--data=numbers.csv", "--missing=mean", "--positive=0", "--out=plain"],
        [*predict, "--out=today.csv"],
    )
    release.commands([*predict, "--out=release.csv"])
    old, new = (
        np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1)
        for name in ("release", "today")
    )
    assert old.tolist() == new.tolist()
    assert "Upgrade canita" in release.start("predict", "text", "--data=text.csv").finish(2)
