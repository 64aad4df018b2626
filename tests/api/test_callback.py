"""`canita.fit(..., callback=)`."""

import json
import subprocess
import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import canita
from canita_client.data.held_out import with_test_rows
from canita_client.local_data import LocalData
from canita_server import run as run_module
from canita_server.rounds.coordinator import Coordinator
from tests.support import simulation
from tests.support.processes import metrics, summary
from tests.support.shards import pooled, small_shards

X, Y = pooled(small_shards(sizes=(12, 12, 12)))
SCORED = {"test": (X[:20], Y[:20]), "test_every": 2}
GRPC = pytest.param("grpc", marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def _no_report(monkeypatch):
    monkeypatch.setattr("canita.api.fit.write_run_report", lambda folder: None)


def fit(**options):
    return canita.fit(X, Y, **{"clients": 3, "workers": 2, "rounds": 8, **options})


class Recorder:
    def __init__(self, stop_at=None):
        self.rows, self.points, self.stop_at = [], [], stop_at

    def __call__(self, row, point):
        self.rows.append(row)
        self.points.append(point)
        return np.bool_(row["round"] == self.stop_at)

    @property
    def rounds(self):
        return [row["round"] for row in self.rows]


def assert_same_run(result, expected):
    assert_array_equal(result.model.coef, expected.model.coef)
    for name in expected.history.keys() - {"seconds"}:
        assert_array_equal(result.history[name], expected.history[name], name)


@pytest.mark.parametrize("transport", ["inprocess", GRPC])
def test_it_gets_every_row_as_the_history_has_it_and_changes_nothing(transport):
    seen = Recorder()
    result = fit(callback=seen, transport=transport, **SCORED)
    assert_same_run(result, fit(**SCORED))
    assert seen.rounds == list(range(9))
    for t, row in enumerate(json.loads(json.dumps(seen.rows))):
        cells = {name: column[t] for name, column in result.history.items()}
        assert row == {name: cell for name, cell in cells.items() if not np.isnan(cell)}
        assert ("test_accuracy" in row) == (t % 2 == 0)


@pytest.mark.parametrize("method", ["canita", "canita-auto", "lbfgs", "scaffold"])
def test_the_point_has_the_loss_of_its_row_and_is_the_users_own(method):
    def check_and_spoil(row, point):
        margins = Y * (X @ point[:-1] + point[-1])
        assert np.logaddexp(0, -margins).mean() == pytest.approx(row["loss"], rel=1e-6)
        point[:] = np.nan

    options = {"method": method, "intercept": True}
    assert_same_run(fit(callback=check_and_spoil, **options), fit(**options))


def test_the_point_of_softmax_has_a_column_for_each_class():
    seen = Recorder()
    options = {"loss": "softmax", "intercept": True, "rounds": 3, "callback": seen}
    model = canita.fit(X, np.arange(36) % 3, clients=3, **options).model
    assert_array_equal(seen.points[-1].reshape(-1, 3), [*model.coef.T, model.intercept])


@pytest.mark.parametrize(
    ("transport", "stop_at"),
    [
        ("inprocess", 0),
        ("inprocess", 3),
        ("inprocess", 4),
        pytest.param("grpc", 4, marks=GRPC.marks),
    ],
)
def test_true_stops_the_run_at_that_round_and_resume_goes_on(tmp_path, transport, stop_at):
    seen, how = Recorder(stop_at), {"out": tmp_path, "transport": transport, **SCORED}
    with warnings.catch_warnings(action="error", category=canita.ConvergenceWarning):
        stopped = canita.fit(X, Y, clients=3, workers=2, callback=seen, **how)
    assert not stopped.converged
    assert_array_equal(stopped.model.coef, seen.points[-1])
    assert_array_equal(canita.load(tmp_path).coef, fit(rounds=stop_at).model.coef)
    stored = summary(tmp_path)
    assert (stored["status"], stored["reason"]) == ("finished", "the callback stopped it")
    assert (stored["rounds"], stored["loss"]) == (stop_at, seen.rows[-1]["loss"])
    assert stored["test"]["loss"] == pytest.approx(stopped.model.evaluate(X[:20], Y[:20])["loss"])
    assert list(stopped.history["round"]) == seen.rounds == list(range(stop_at + 1))

    resumed, whole = fit(callback=seen, resume=True, **how), fit(**SCORED)
    assert seen.rounds == list(range(9))
    assert_array_equal(resumed.model.coef, whole.model.coef)
    for name in ("loss", "test_loss"):
        assert_array_equal(resumed.history[name], whole.history[name])


def test_no_round_is_sent_after_the_one_that_stops_the_run():
    stopped = fit(callback=Recorder(4), **SCORED)
    assert_same_run(stopped, fit(target_loss=stopped.summary["loss"], **SCORED))


@pytest.mark.parametrize("paced", [False, True])
@pytest.mark.parametrize("scored_first", [False, True])
def test_a_client_that_is_replaced_while_scores_are_awaited(monkeypatch, paced, scored_first):
    if paced:
        simulation.fetch_in_pairs(monkeypatch)
    rows, options = [], simulation.options_for(test_every=1)
    sim = simulation.Simulation(options)
    sim.server = Coordinator(options, sim.policy, sim.now, watch=rows.append)
    sites = {
        name: LocalData(with_test_rows([own.data], [], 0.3, None)[0])
        for name, own in zip(simulation.SITES, simulation.OWN, strict=False)
    }
    ann, *others = (sim.start(name, data) for name, data in sites.items())
    while not (sim.server.held and sim.round == 4):
        assert any(map(sim.step, [ann, *others]))
    while scored_first and sim.step(ann):
        pass
    sim.cut(ann)
    sim.run().start("ann", sites["ann"])

    undisturbed = simulation.Simulation(options)
    for name, data in sites.items():
        undisturbed.start(name, data)
    assert sim.run().result == undisturbed.run().result
    assert [row.test_loss for row in rows] == [row.test_loss for row in undisturbed.rows[:-1]]


def test_a_loss_from_minibatches_is_no_evidence_of_convergence():
    result = fit(callback=Recorder(3), batch_size=2)
    assert result.summary["loss_is_estimate"]
    assert "the last loss is an estimate" in result.summary["advice"]


@pytest.mark.parametrize("answer", [1, "done", [True], np.ones(3, bool), np.float64(1)])
def test_what_a_logger_returns_does_not_stop_the_run(answer):
    assert fit(callback=lambda row, point: answer).summary["rounds"] == 8


@pytest.mark.parametrize(
    ("error", "at", "transport"),
    [
        (OverflowError("mine"), 0, "inprocess"),
        (OSError("mine"), 3, "inprocess"),
        (canita.InputError("mine"), 4, "inprocess"),
        (KeyboardInterrupt(), 4, "inprocess"),
        (KeyError("mine"), 8, "inprocess"),
        pytest.param(SystemExit(3), 4, "grpc", marks=GRPC.marks),
    ],
)
def test_its_exception_reaches_the_caller_and_nothing_is_lost(
    tmp_path, monkeypatch, error, at, transport
):
    def fail(row, point):
        if row["round"] == at:
            raise error

    class Noted(subprocess.Popen):
        def __init__(self, *args, **settings):
            super().__init__(*args, **settings)
            processes.append(self)

    processes = []
    monkeypatch.setattr(subprocess, "Popen", Noted)
    with pytest.raises(type(error)) as raised:
        fit(callback=fail, out=tmp_path, transport=transport, **SCORED)
    assert raised.value is error
    assert error.__context__ is None
    assert bool(processes) == (transport == "grpc")
    assert all(process.poll() is not None for process in processes)
    assert summary(tmp_path)["rounds"] == np.max(metrics(tmp_path)["round"]) == at
    assert at == 8 or type(error).__name__ in summary(tmp_path)["reason"]
    resumed = fit(callback=fail, out=tmp_path, resume=True, **SCORED)
    assert_array_equal(resumed.history["loss"], fit().history["loss"])


def test_its_time_is_not_the_runs(monkeypatch):
    class Clock:
        now = 0.0
        monotonic = staticmethod(lambda: Clock.now)

    def dawdle(row, point):
        Clock.now += 10_000  # Longer than any time limit.

    monkeypatch.setattr(run_module, "time", Clock)
    assert not fit(callback=dawdle, **SCORED).history["seconds"].any()


@pytest.mark.parametrize("callback", ["print", lambda row: None, [print]])
def test_a_callback_of_the_wrong_form_is_refused_at_once(callback):
    with pytest.raises(canita.InputError, match="function of two arguments"):
        fit(callback=callback)


def test_a_callback_that_would_never_run_is_refused():
    async def log(row, point):
        print(row)

    with pytest.raises(canita.InputError, match="callback is async"):
        fit(callback=log)
