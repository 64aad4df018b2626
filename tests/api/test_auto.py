"""What `auto` chooses, and how it says so."""

import numpy as np
import pytest

import canita
from canita_common.methods import METHODS
from canita_server.options import automatic
from examples.my_method import ErrorFeedback

X, Y = np.eye(4), [0, 1, 0, 1]


class Finishing(ErrorFeedback):
    def done(self, state):
        return False


def test_only_a_method_that_cannot_stop_by_itself_gets_a_tolerance():
    without = {name for name in METHODS if "tol" not in automatic({"method": name})}
    assert without == {"canita-auto", "lbfgs"}
    for method, tol in [(ErrorFeedback, 1e-9), (Finishing, None), (f"{__name__}:Finishing", None)]:
        result = canita.fit(X, Y, clients=2, auto=True, method=method, rounds=1)
        assert result.summary["options"]["tol"] == tol


@pytest.mark.parametrize(
    "options", [{"batch_size": 2}, {"downlink": "quant"}, {"compressor": "topk"}]
)
def test_a_refusal_says_who_chose_the_method(options):
    with pytest.raises(canita.InputError, match=r"^--auto chose --method canita-auto, .*beside"):
        canita.fit(X, Y, clients=2, auto=True, **options)
    with pytest.raises(canita.InputError, match=r"^canita-auto "):
        canita.fit(X, Y, clients=2, auto=True, method="canita-auto", **options)
    canita.fit(X, Y, clients=2, auto=True, method="fedavg", rounds=1, **options)
