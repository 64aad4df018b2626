"""What a server knows of a network, which needs no torch. tests/networks has the rest."""

import numpy as np
import pytest

import canita
from canita.report import caveats
from canita_common import extensions
from canita_common.errors import InputError, ProtocolError
from canita_common.network.architecture import Architecture, Tensor
from canita_common.network.buffers import Buffers
from canita_common.stubs import federation_pb2 as pb
from canita_server.options import Options, automatic

WEIGHT = pb.Tensor(name="weight", shape=[2, 3])


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"lr": None}, "such as --lr 0.1"),
        ({"model": "nets.py:make"}, "write nets:make"),
        ({"intercept": True}, "its own biases"),
        ({"method": "lbfgs", "lr": None}, "lbfgs cannot use --model.* such as gd or ef21"),
        ({"method": "canita-auto", "lr": None}, "canita-auto cannot use --model"),
    ],
)
def test_options_that_do_not_suit_a_network(options, complaint):
    with pytest.raises(InputError, match=complaint):
        Options(**{"model": "nets:make", "lr": 0.1} | options)


def test_a_run_of_a_network_is_not_warned_of_a_theorem_for_convex_losses():
    assert caveats.of_run({"options": {"downlink": "sketch:2x"}})
    assert not caveats.of_run({"options": {"downlink": "sketch:2x", "model": "nets:make"}})


@pytest.mark.parametrize(
    "given", [{}, {"local_steps": 3}, {"method": "gd"}, {"tol": 1e-3}, {"compressor": "quant"}]
)
def test_auto_chooses_around_what_is_given(given):
    given = {"model": "nets:make", **given}
    options = Options(**given, **automatic(given))
    assert (
        (options.downlink == "sketch:2x") == (options.method == "fedavg") == ("method" not in given)
    )


def test_without_torch_the_error_names_the_extra(monkeypatch):
    monkeypatch.setattr(extensions, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'canita\[torch\]'"):
        canita.fit(np.eye(2), [0, 1], clients=1, model="nets:make", lr=0.1)


def test_a_device_without_a_network_is_refused():
    with pytest.raises(InputError, match="Add --model"):
        canita.fit(np.eye(2), [0, 1], clients=1, device="cuda")


@pytest.mark.parametrize(
    "tensors",
    [
        [],
        [WEIGHT, WEIGHT],
        [pb.Tensor(name="vast", shape=[2**40, 2**40])],
        [WEIGHT, pb.Tensor(name="empty", shape=[0, 2**60])],
        [WEIGHT, pb.Tensor(name="code", role=pb.ROLE_BUFFER, dtype="object")],
        [WEIGHT, pb.Tensor(name="alias", role=pb.ROLE_TIED, tied_to="nothing")],
        [WEIGHT, pb.Tensor(name="__metadata__")],
    ],
)
def test_an_impossible_network_is_refused(tensors):
    with pytest.raises(ProtocolError):
        Architecture.unpack(tensors)


@pytest.mark.parametrize(("rounded", "width"), [(False, 4), (True, 2)])
def test_only_changed_buffers_travel_and_a_variance_stays_positive(rounded, width):
    tensors = Tensor("mask", (999,), "buffer"), Tensor("variance", (50,), "buffer")
    buffers, first = Buffers(Architecture(tensors), rounded), np.linspace(1, 1e6, 50)
    assert buffers.encode(np.zeros(1049)) == b""
    payload = buffers.encode(np.concatenate([np.zeros(999), 1e-9 - first]))
    assert len(payload) == 1 + 50 * width
    buffers.apply(payload)
    variance = first + buffers.offsets[999:]
    assert (variance > 0).all()
    assert (variance < first / 100).all()
