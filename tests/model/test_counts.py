"""--loss poisson, --weights and --offset, from files through each command."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.api import families

from canita import InputError, fit, load
from canita_client.data import ReadOptions
from canita_client.data import load as read
from canita_client.disclosure import rows_hash
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_common.stubs import federation_pb2 as pb
from tests.support.patients import patients
from tests.support.processes import model_bits, summary

COLUMNS = "--label visits --weights n --offset time"
RUN = "run --auto --loss poisson"


def visits(seed, count):
    random, rows = np.random.default_rng(seed), patients(seed, count).drop(columns="ill")
    rows.insert(0, "n", random.integers(0, 4, count))
    rows.insert(2, "time", random.normal(size=count).round(2))
    return rows.assign(visits=random.poisson(np.exp(rows["age"] / 50 + rows["time"])))


A, B = visits(0, 40), visits(1, 110)
ROWS = pd.concat([A, B], ignore_index=True)
REFERENCE = smf.glm(
    "visits ~ age + region + smoker",
    ROWS,
    family=families.Poisson(),
    offset=ROWS["time"],
    freq_weights=ROWS["n"],
).fit()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, rows in {"a.csv": A, "b.csv": B.iloc[:, ::-1], "all.csv": ROWS}.items():
        rows.to_csv(name, index=False)


def predictions(command, *options):
    return pd.read_csv(io.StringIO(command("predict run", *options)))["prediction"]


@pytest.mark.parametrize("kind", ["sites", "parquet", "xlsx", "no header"])
def test_a_model_remembers_its_offset(command, kind):
    name, options = "all.csv", f"--data a.csv --data b.csv {COLUMNS}"
    if kind == "no header":
        ROWS.to_csv(name, index=False, header=False)
        options = "--data all.csv --label 6 --weights 1 --offset 3 --clients 3"
    elif kind != "sites":
        name = f"all.{kind}"
        (ROWS.to_parquet if kind == "parquet" else ROWS.to_excel)(name, index=False)
        options = f"--data {name} {COLUMNS} --clients 3"
    command(f"{RUN} {options}")
    assert_allclose(predictions(command, "--data", name), REFERENCE.mu, rtol=1e-5)
    weights = "1" if kind == "no header" else "n"
    measured = json.loads(command(f"evaluate run --json --data {name} --weights {weights}"))
    assert 2 * measured["weight"] * measured["loss"] == pytest.approx(REFERENCE.deviance)
    squares = np.average((ROWS["visits"] - REFERENCE.mu) ** 2, weights=ROWS["n"])
    assert measured["rmse"] == pytest.approx(squares**0.5, rel=1e-5)
    assert np.load("run/model.npz")["format_version"] == 2


def test_sites_and_workers_over_grpc_give_the_bits_of_a_local_run(canita, command, tmp_path):
    command(f"{RUN} --data a.csv --data b.csv {COLUMNS}")
    training = ["--auto", "--loss=poisson", "--no-report", "--clients=2"]
    server = canita.start("server", *training, "--listen=127.0.0.1:0", "--out=served")
    common = ["client", f"--server={server.address}", *COLUMNS.split()]
    for process in [*(canita.start(*common, f"--data={x}.csv") for x in "ab"), server]:
        process.finish()
    data = ["--data=a.csv", "--data=b.csv", *COLUMNS.split()]
    canita.start("run", *training, *data, "--workers=1", "--out=workers").finish()
    for out in ("served", "workers"):
        assert model_bits(tmp_path / out) == model_bits(tmp_path / "run")
        assert summary(tmp_path / out)["converged"]


def test_a_run_resumes_only_with_the_same_weights(command, tmp_path):
    run = f"run --loss poisson --method fedavg --lr 1e-5 --data all.csv {COLUMNS} --resume"
    command(run, "--rounds=6")
    whole = model_bits(tmp_path / "run")
    Path("run").rename("whole")
    command(run, "--rounds=3")
    command(run, "--rounds=6")
    assert model_bits(tmp_path / "run") == whole
    ROWS.assign(n=2 * ROWS["n"]).to_csv("all.csv", index=False)
    with pytest.raises(InputError, match="differs"):
        command(run, "--rounds=9")


@pytest.mark.parametrize("name", ["all.csv", "all.npz"])
def test_split_keeps_the_weights_and_the_offset(command, tmp_path, name):
    np.savez("all.npz", X=ROWS[["age"]], **ROWS[["visits", "n", "time"]])
    command(f"split {name} --clients 2 --out parts {COLUMNS}")
    command(f"{RUN} --data {name} --clients 2 {COLUMNS}")
    Path("run").rename("whole")
    command(f"{RUN} {COLUMNS}", *(f"--data={path}" for path in sorted(Path("parts").iterdir())))
    assert model_bits(tmp_path / "run") == model_bits(tmp_path / "whole")
    assert len(predictions(command, "--data", name)) == len(ROWS)


def test_compare_runs_the_methods_that_need_no_smoothness(command):
    options = "--loss poisson --intercept --clients 2 --seeds 1 --rounds 60 --no-report --out grid"
    command(f"compare --data all.csv {COLUMNS} {options}")
    manifest = next(json.loads(path.read_text()) for path in Path("grid").glob("*.json"))
    assert {cell["method"] for cell in manifest["cells"]} == {"canita-auto", "lbfgs"}
    assert manifest["optimum"]["loss"] == pytest.approx(REFERENCE.deviance / 2 / ROWS["n"].sum())


def test_frames_take_columns_or_numbers():
    X, y, options = ROWS.drop(columns="visits"), ROWS["visits"], {"loss": "poisson", "auto": True}
    model = fit(X, y, weights="n", offset="time", clients=2, **options).model
    assert_allclose(model.predict(X), REFERENCE.mu, rtol=1e-5)
    assert model.evaluate(X, y, weights="n") == model.evaluate(ROWS, weights=ROWS["n"])
    bare = X.drop(columns=["n", "time"])
    assert_allclose(model.predict(bare, offset=X["time"] + 1), np.e * REFERENCE.mu, rtol=1e-5)
    with pytest.raises(InputError, match="the offset 'time', which the data lacks"):
        model.predict(bare)

    # The name of a series does not show that a column of that name holds the same numbers.
    model = fit(bare, y, weights=X["n"], offset=X["time"], clients=2, **options).model
    assert_allclose(model.predict(bare, offset=X["time"]), REFERENCE.mu, rtol=1e-5)
    with pytest.raises(InputError, match="with an offset, which the data lacks"):
        model.predict(X)
    with pytest.raises(InputError, match="trained without an offset"):
        fit(bare, y, clients=2, **options).model.predict(X, offset="time")


def test_a_gap_in_the_weights_or_the_offset_is_never_filled(command):
    lines = ["x,z,n,time,visits", "1,1,,0,1", "2,0,1,,1", ",1,2,0,3", "4,0,3,1,2", "5,1,1,1,2"]
    Path("gaps.csv").write_text("\n".join(lines))
    command(f"{RUN} --data gaps.csv {COLUMNS} --missing mean --clients 1")
    assert summary(Path("run"))["total_weight"] == 6
    assert np.isnan(load("run").predict("gaps.csv")).tolist() == [False, True, False, False, False]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,n,y\n1,1,1\n\n2,-3,1\n", "--label y --weights n", "line 4, column 'n'.*negative"),
        ("x,n,y\n1,1,1\n2,two,1\n", "--label y --weights n", "line 3, column 'n'"),
        ("x,y\n,1\n1,1\n2,-7\n", "--label y", "line 4: the label is negative"),
        ("1 1:1\n# note\n\n-7 1:2\n", "", "line 4: the label is negative"),
        ("1 1:1\n2 1:2\n", "--weights 1", "Leave out --weights"),
        ("x,y\n1,1\n", "--label y --offset t", "no column 't' for --offset"),
        ("x,y\n1,1\n", "--label y --weights y", "--label and --weights name one column"),
        ("x,y\n1,1\n", "--label y --offset x", "no columns left"),
    ],
)
def test_a_fault_is_named_with_its_line(command, text, options, message):
    Path("bad.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        command(f"{RUN} --data bad.txt --clients 1 {options}")


def test_a_negative_count_stays_at_its_site():
    Path("bad.csv").write_text("x,y\n1,1\n2,-777\n")
    site = Participant(LocalData(read("bad.csv", ReadOptions(label="y"))), "site", local=False)
    terms = pb.Terms(protocol_version=1, loss="squared", later_loss="poisson")
    reason = site.respond(pb.ServerMessage(terms=terms)).failure.reason
    assert "line 3" in str(site.error)
    assert "negative" in reason
    assert not any(map(str.isdigit, reason))


@pytest.mark.parametrize(("other", "said"), [(None, "no offset"), ("n", "the offset column 'n'")])
def test_sites_must_agree_on_the_offset(other, said):
    pairs = [(rows.drop(columns="visits"), rows["visits"]) for rows in (A, B)]
    with pytest.raises(InputError, match=f"the offset column 'time', but client 1 has {said}"):
        fit(pairs, offset=["time", other], loss="poisson", auto=True)


def test_rows_that_differ_only_in_weight_are_not_the_same_rows():
    A.assign(n=2 * A["n"]).to_csv("twice.csv", index=False)
    options = ReadOptions(label="visits", weights="n")
    assert rows_hash(read("a.csv", options)) != rows_hash(read("twice.csv", options))
