"""`canita.check_method` passes sound methods, and names the rule that a faulty one breaks."""

import re
from itertools import count

import numpy as np
import pytest

import canita
from tests.api import literature


class Sound(canita.Method):
    compression = "any"

    def setup(self, run):
        self.step = run.lr or run.step_scale / run.smoothness

    def server(self, server):
        server.broadcast(step=-self.step * server.mean())


class OldSignature(Sound):
    def server(self, x, mean):
        return x - mean


class Raises(Sound):
    def client(self, client):
        client.send(client.private.error)


class OwnGenerator(Sound):
    rng = np.random.default_rng(0)

    def client(self, client):
        client.send(client.gradient(client.shared.x) * self.rng.uniform(0.5, 1))


class MixesRows(Sound):
    batched = True

    def client(self, client):
        gradients = client.gradient(client.shared.x)
        client.send(gradients / max(1, 9 * np.abs(gradients).max()))


class HiddenState(Sound):
    def setup(self, run):
        super().setup(run)
        self.calls = count()

    def server(self, server):
        server.broadcast(step=-self.step * server.mean() / (1 + 0.1 * next(self.calls)))


class WrongLoss(Sound):
    def output(self, server):
        return 0.9 * server.shared.x, server.loss


class Crawls(Sound):
    def server(self, server):
        server.broadcast(step=-1e-6 * self.step * server.mean())


class Normalises(Sound):
    def server(self, server):
        g = server.mean()
        server.broadcast(step=-0.1 * self.step * g / np.linalg.norm(g))


class NeverCompresses(Sound):
    def client(self, client):
        client.send(client.gradient(client.shared.x), compress=False)


class ForgetsEmptyRounds(Sound):
    sampling = "unscaled"

    def server(self, server):
        server.broadcast(step=-self.step * (1 / server.share) * server.mean())


@pytest.mark.parametrize(
    ("method", "rule", "words"),
    [
        (object(), "interface", "subclass of canita.Method"),
        (OldSignature, "interface", r"line \d+\) must be written def server\(self, server\)"),
        (f"{__name__}:OldSignature", "interface", "must be written"),
        (Raises, "runs", r"AttributeError.*test_check_method.py, line"),
        (OwnGenerator, "determinism", "client.rng"),
        (MixesRows, "grouping", "mix its rows"),
        (HiddenState, "resuming", "namespaces of setup"),
        (WrongLoss, "reported loss", "In round 1 it"),
        (Crawls, "convergence", "In 60 rounds .* from 0.135 to 0.135"),
        (Normalises, "other problems", "gradients that are zero.*NaN"),
        (NeverCompresses, "options", "takes --compressor, which changes nothing"),
        (ForgetsEmptyRounds, "options", "--participation 0.4.*ZeroDivisionError"),
    ],
)
def test_a_faulty_method_breaks_its_rule_and_no_other(method, rule, words):
    with pytest.raises(AssertionError, match=words) as caught:
        canita.check_method(method, rounds=60)
    assert re.findall("breaks the rule '(.*?)'", str(caught.value)) == [rule]


def test_all_findings_come_at_once():
    with pytest.raises(AssertionError, match=r"(?s)'reported loss'.*'convergence'.*'options'"):
        canita.check_method(type("All", (WrongLoss, Crawls, NeverCompresses), {}), rounds=9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [
        literature.Dasha,
        literature.TwoVectorScaffold,
        literature.FedAdam(beta=0.5),
        "tests.api.literature:MajorityVote",
    ],
)
def test_methods_from_the_literature_pass_and_leave_no_trace(
    method, tmp_path, monkeypatch, capfd, caplog
):
    monkeypatch.chdir(tmp_path)
    assert canita.check_method(method) is None
    assert (list(tmp_path.iterdir()), capfd.readouterr(), caplog.text) == ([], ("", ""), "")


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        ("sgd", {}, "unknown method"),
        ("absent:Mine", {}, "no module absent"),
        (Sound, {"gap": 0}, "gap must be"),
        (Sound, {"rounds": -1}, "rounds a whole number"),
        (Sound, {"param": {"p": 1}}, "p is unknown"),
        (literature.Dasha, {"compressor": "topk"}, "topk is biased"),
    ],
)
def test_wrong_arguments_are_no_finding(method, keywords, message):
    with pytest.raises(canita.InputError, match=message):
        canita.check_method(method, **keywords)
