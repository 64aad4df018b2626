"""The benchmark that draws the guide's figure of all methods, at a toy size."""

import pytest

import canita
from benchmarks import methods
from canita.report import style
from canita_client.data import load
from canita_common.methods import METHODS


@pytest.mark.slow
def test_it_draws_every_method_and_counts_the_bytes_of_one_client(tmp_path):
    picture, data = tmp_path / "methods.svg", load("synthetic:120:8")
    costs = {f.label: f for f in methods.measure(data.source, 2, 40, picture)}
    assert len(costs) == 2 * len(METHODS)
    for look in style.looks(METHODS).values():
        assert look.colour.lower() in picture.read_text()

    cost = costs["iid: lbfgs"]
    options = {"clients": 2, "partition": "iid", "l2": 1e-3, "rounds": int(cost.note.split()[-2])}
    each = canita.fit(data.features, data.labels, method="lbfgs", **options).summary["per_client"]
    both = each["message_bytes_up"] + each["message_bytes_down"]
    assert 1000 * cost.value == pytest.approx(both, rel=0.15)  # Less the closing exchange.
