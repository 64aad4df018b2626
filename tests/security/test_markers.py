"""Marker values planted in the sites' files turn up nowhere outside their own site.

The names of levels are the stated exception, and show that the search can find something.
"""

import json
import logging

import numpy as np
import pytest

from canita.model.scorers import LinearScorer
from canita.model.scoring import score_rows
from canita_client.data import ReadOptions, load
from canita_client.data.held_out import with_test_rows
from canita_client.disclosure import check_small_site
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_common.errors import InputError
from canita_common.ranking import Ranking
from canita_common.stubs import federation_pb2, results_pb2
from canita_server.options import Options, Policy, automatic
from canita_server.run import Run
from canita_server.storage.folder import open_folder
from canita_server.storage.model_file import StoredModel
from tests.support.patients import patients
from tests.support.simulation import Simulation

LEVEL = "levelmarker"


def planted(seed):
    """A site's table, and its secrets as they would look in text and in binary."""
    rng = np.random.default_rng(seed)
    frame = patients(seed, 40, regions=("east", f"{LEVEL}{seed}"))
    frame["dose"] = rng.integers(10**7, 10**8, 40) / 1000 + 0.0005
    frame["pay"] = rng.integers(10**7, 10**8, 40)
    frame["name"] = [f"secret{seed}name{row}" for row in range(40)]
    frame["ill"] = frame["ill"].astype(float)
    # A row without a label is dropped, and its level with it.
    frame.loc[40] = [50, f"secret{seed}dropped", "No", np.nan, 1, np.nan, "NA"]
    numbers = [*frame["dose"][:40], *frame["pay"][:40]]
    secrets = [f"secret{seed}".encode(), *(str(x)[:8].encode() for x in numbers)]
    return frame, secrets + [np.float64(x).tobytes() for x in numbers]


def searchable(folder):
    """Every stored file, and the arrays of those that hold arrays, with their text as UTF-8."""
    parts = [path.read_bytes() for path in folder.rglob("*") if path.is_file()]
    for path in folder.rglob("*.npz"):
        with np.load(path) as stored:
            for array in stored.values():
                parts.append(
                    str(array.tolist()).encode() if array.dtype.kind == "U" else array.tobytes()
                )
    return b"".join(parts)


def mistyped(frame):
    return frame.assign(dose=[*frame["dose"][:-1], "secret1typo"])


USUAL = {"label": "ill", "ignore": "name,pay"}
CASES = {
    "a finished run": ({}, USUAL, None, "finished"),
    "the default method": ({"method": "canita", "rounds": 5}, USUAL, None, "finished"),
    "means": ({}, USUAL | {"missing": "mean"}, None, "finished"),
    "a regression": ({"loss": "squared"}, {"label": "pay", "ignore": "name"}, None, "finished"),
    "grades that no row has": (
        {},
        {"label": "pay", "ignore": "name", "positive": "1,2"},
        None,
        "same label",
    ),
    "a run that diverges": ({"method": "gd", "step_scale": 1e9}, USUAL, None, "diverged"),
    "salaries as classes": ({}, {"label": "pay", "ignore": "name"}, None, "--loss squared"),
    "names as classes": ({"loss": "softmax"}, {"label": "name"}, None, "not look like classes"),
    "names as a category": ({}, {"label": "ill"}, None, "--ignore name"),
    "a typo": ({}, USUAL, mistyped, "line 42"),
    "text against numbers": (
        {},
        USUAL,
        lambda rows: rows.assign(smoker=rows["pay"]),
        "but numbers",
    ),
    "a column too few": ({}, USUAL, lambda rows: rows.drop(columns="dose"), "columns differ"),
}


@pytest.mark.parametrize("case", CASES)
def test_no_marker_leaves_its_site(tmp_path, caplog, case):
    given, read, spoil, expected = CASES[case]
    options = Options(clients=2, **given, **automatic(given))
    caplog.set_level(logging.INFO, "canita")
    secrets, own_logs, sites, messages = [], ["", ""], {}, []

    def at_site(seed, action, *arguments):
        """What is logged or raised meanwhile is that site's own."""
        before = len(caplog.records)
        try:
            return action(*arguments)
        except InputError as error:
            own_logs[seed] += str(error)
        finally:
            own_logs[seed] += " ".join(record.getMessage() for record in caplog.records[before:])
            del caplog.records[before:]

    with open_folder(tmp_path / "run", options, resume=False) as folder:
        run, queue = Run(options, Policy(), folder), []
        for seed in (0, 1):
            frame, own = planted(seed)
            secrets.append(own)
            path = tmp_path / f"site{seed}.csv"
            (spoil(frame) if spoil and seed else frame).to_csv(path, index=False)
            if data := at_site(seed, load, str(path), ReadOptions(**read)):
                peer, greeting = run.connect("", f"port {seed}")
                sites[peer] = seed, Participant(LocalData(data), path.name, local=False)
                queue += greeting
        for peer, message in queue:  # It grows meanwhile.
            seed, site = sites[peer]
            answer = message and at_site(seed, site.receive, message)
            messages += filter(None, [message, answer])
            queue += run.receive(peer, answer) if answer else []
        ending = run.coordinator.ending
        if ending and run.coordinator.training:
            run.outcome({})

    for seed, site in sites.values():
        own_logs[seed] += str(site.error)
    assert expected in " ".join([*own_logs, ending.status if ending else ""])
    server_log = " ".join(record.getMessage() for record in caplog.records).encode()
    stored, sent = searchable(tmp_path / "run"), b"".join(messages)
    for seed in (0, 1):
        outside = b"".join([sent, server_log, stored, own_logs[1 - seed].encode()])
        assert [secret for secret in secrets[seed] if secret in outside] == []
        assert f"{LEVEL}{seed}".encode() not in server_log
        if expected == "finished":
            assert f"{LEVEL}{seed}".encode() in sent
            assert f"{LEVEL}{seed}".encode() in stored


@pytest.mark.parametrize("min_rows", [None, 2, 12])
@pytest.mark.parametrize("loss", ["logistic", "squared"])
def test_no_test_row_or_score_leaves_its_site(tmp_path, loss, min_rows):
    read = ReadOptions(**USUAL if loss == "logistic" else {"label": "pay", "ignore": "name"})
    given = {"loss": loss, "test_every": 1, "rounds": 30}
    sites = Simulation(Options(clients=2, **given, **automatic(given)))
    secrets, kept, tests = [], [], []
    for seed in (0, 1):
        (own, trained), (other, tested) = planted(seed), planted(seed + 2)
        secrets += [*trained, *tested, f"{LEVEL}{seed + 2}".encode()]  # Not even its levels.
        own.to_csv(path := tmp_path / "own.csv", index=False)
        other.to_csv(test := tmp_path / f"test{seed}.csv", index=False)
        (data,) = with_test_rows(
            [load(str(path), read)], [test], None, lambda file, use: load(str(file), read, use)
        )
        tests += data.tests
        site = Participant(
            LocalData(data), str(seed), local=False, min_rows=min_rows, keep=kept.append
        )
        sites.connect(site)
    assert sites.run().server.progress.scores.pooled["rows"] == 80
    model = StoredModel.from_vector(kept[0].x, loss, kept[0].shape)
    scores = np.concatenate([score_rows(model, LinearScorer(model), test) for test in tests])
    secrets += [score.tobytes()[2:] for score in scores[~np.isnan(scores)]]  # Rounded or not.
    sent = b"".join(data for _, data in sites.wire)
    assert [secret for secret in secrets if secret in sent] == []

    answers = (federation_pb2.ClientMessage.FromString(d) for way, d in sites.wire if way == "up")
    sums = (results_pb2.ScoreSums.FromString(p) for each in answers for p in each.score.payloads)
    rankings = [Ranking.unpack(ranking) for each in sums for ranking in each.rankings]
    assert len(rankings) == 2 * (loss == "logistic")
    for groups in rankings:
        assert (groups.positives + groups.negatives).min() == (12 if min_rows == 12 else 5)


def test_few_test_rows_are_warned_of_or_refused(tmp_path, caplog):
    patients(0).to_csv(tmp_path / "site.csv", index=False)
    data = load(str(tmp_path / "site.csv"), ReadOptions(label="ill"))
    (data,) = with_test_rows([data], [], 0.05, None)
    check_small_site(data, None)
    assert "only 4 test rows" in caplog.text
    with pytest.raises(InputError, match=r"only 4 test rows.*--min-rows is 5"):
        check_small_site(data, 5)


@pytest.mark.slow
def test_two_test_rows_are_not_scored(canita):
    for site in (0, 1):
        patients(site).to_csv(canita.folder / f"{site}.csv", index=False)
    server = canita.server("--clients", 2, "--auto", "--no-report", "--out", "run")
    clients = [
        canita.client(server.address, "--data", name, "--label", "ill", "--holdout", rows / 80)
        for name, rows in (("0.csv", 2), ("1.csv", 3))
    ]
    assert ["are not scored" in client.finish() for client in clients] == [True, False]
    server.finish()
    assert json.loads((canita.folder / "run" / "summary.json").read_text())["test"]["rows"] == 3


@pytest.mark.parametrize(
    ("frame", "read", "finding"),
    [
        (patients(0, 1), {}, "only 1 usable row, whose values can be read off"),
        (patients(0, 40, ["east"] * 19 + ["isle"]), {}, "rows hold the level 'isle'"),
        (patients(0).assign(dose=[1.5, *[None] * 79]), {"missing": "mean"}, "only 1 value"),
        (patients(0).assign(ill=["Smith", *["yes"] * 79]), {}, "the label 'Smith'"),
        (patients(0).assign(ill=["Smith", *["yes"] * 79]), {"positive": "yes"}, "label 'Smith'"),
    ],
    ids=["rows", "level", "mean", "label", "the other label"],
)
def test_a_small_site_is_warned_or_refused(tmp_path, caplog, frame, read, finding):
    frame.to_csv(tmp_path / "site.csv", index=False)
    data = load(str(tmp_path / "site.csv"), ReadOptions(label="ill", **read))
    check_small_site(data, None)
    assert finding in caplog.text
    check_small_site(data, 1)
    with pytest.raises(InputError, match=f"{finding}.*--min-rows is 3"):
        check_small_site(data, 3)


@pytest.mark.slow
def test_real_processes_keep_their_markers_and_a_small_site_never_connects(canita):
    (ann, secrets), (bob, others) = planted(0), planted(1)
    ann.to_excel(canita.folder / "ann.xlsx", index=False)
    bob.to_csv(canita.folder / "bob.csv", index=False)
    server = canita.server("--clients", 2, "--auto", "--out", "run")

    def site(name, *more):
        read = ("--data", name, "--label", "ill", "--ignore", "name,pay")
        return canita.client(server.address, *read, *more)

    assert "--min-rows is 30" in site("bob.csv", "--min-rows", 30).finish(2)
    assert "joined" not in server.log
    logs = [client.finish() for client in (site("ann.xlsx"), site("bob.csv"))]
    server.finish()
    assert all("the probability of ill = 1" in log for log in (*logs, server.log))
    everything = searchable(canita.folder / "run") + "".join([server.log, *logs]).encode()
    assert [secret for secret in (*secrets, *others) if secret in everything] == []
