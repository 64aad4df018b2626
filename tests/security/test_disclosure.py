"""What a site decides before it sends anything."""

import numpy as np
import pandas as pd
import pytest

from canita_client.data import from_arrays
from canita_client.disclosure import rows_hash
from canita_client.local_data import LocalData
from canita_client.participant import Participant
from canita_common.stubs import federation_pb2 as pb
from tests.support.simulation import OWN, Simulation


def first_message(labels, loss, **settings):
    data = from_arrays(np.ones((len(labels), 1)), labels, "site.csv")
    site = Participant(LocalData(data), "site", local=False, **settings)
    terms = pb.Terms(protocol_version=1, loss=loss, compressor="quant")
    return site.respond(pb.ServerMessage(terms=terms)), site.error


SALARIES = list(range(53_270, 90_000, 917))
NAMES = [f"patient {number}" for number in range(40)]


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
@pytest.mark.parametrize(
    "labels",
    [SALARIES, SALARIES[:2], SALARIES[:1], SALARIES + SALARIES[:9], NAMES, [36.6, 38.1, 39.4] * 9],
    ids=["salaries", "two rows", "one row", "some repeats", "names", "fractions"],
)
def test_measurements_and_names_are_not_sent_as_classes(labels, loss):
    message, error = first_message(labels, loss)
    assert message.WhichOneof("kind") == "failure"
    assert "--loss squared" in str(error)
    assert "--loss squared" in message.failure.reason
    assert not any(str(label) in message.failure.reason for label in labels)


def test_three_classes_are_not_sent_to_a_logistic_run():
    message, error = first_message(["no", "yes", "yse"] * 9, "logistic")
    assert "(no, yes, yse)" in str(error)
    assert "yse" not in str(message)


@pytest.mark.parametrize(
    "labels",
    [[1], [-1, 1], ["cat", "dog", "bird"], range(1, 21), range(300), SALARIES * 3, NAMES * 2],
    ids=range(7),
)
def test_classes_are_sent_however_small_the_site(labels):
    shape = first_message(list(labels), "softmax")[0].join.shape
    assert {*shape.class_numbers, *shape.class_words} == set(labels)


def test_a_site_may_declare_that_its_labels_are_classes():
    message, _ = first_message(SALARIES, "softmax", disclose_labels=True)
    assert message.join.shape.class_numbers == SALARIES


def test_the_hash_of_the_rows_ignores_their_order_and_nothing_else():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 3, (5000, 4)), columns=[*"abc", "y"])

    def hashed(rows):
        return rows_hash(from_arrays(rows.drop(columns="y"), rows["y"], "rows"))

    assert hashed(frame) == hashed(frame.sample(frac=1, random_state=0)[[*"cyba"]])
    others = [
        frame[1:],
        frame.assign(y=frame["y"].to_numpy()[::-1]),
        frame.assign(a=frame["a"].to_numpy()[::-1]),
        frame.rename(columns={"a": "b", "b": "a"}),
    ]
    assert len({hashed(rows) for rows in [frame, *others]}) == 5


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["same", "reversed"])
def test_two_sites_with_the_same_rows_are_both_named(caplog, order):
    sim = Simulation()
    sim.start("ann")
    sim.start("bob")
    sim.start("copy", LocalData(OWN[0].data.take(np.arange(OWN[0].data.rows)[order])))
    (warning,) = sim.run().server.progress.warnings
    assert warning.startswith("ann at port 0 and copy at port 2 gave the same rows")
    assert warning in caplog.text


def test_shards_of_one_data_set_get_no_such_warning():
    sim = Simulation()
    for name in "abc":
        sim.start(name, count=1)
    assert sim.run().server.progress.warnings == []
