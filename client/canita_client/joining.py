"""What a client checks and works out between the server's Terms and the first round."""

import logging
import math

import numpy as np

from canita_client.data.dataset import Dataset
from canita_client.local_data import LocalData
from canita_client.objective.alignment import check_encoding
from canita_client.objective.problem import Hosted
from canita_common import limits, linear_model, wire
from canita_common.compressors import is_plugin
from canita_common.errors import InputError
from canita_common.extensions import Extensions
from canita_common.methods import METHODS
from canita_common.plugins import is_reference
from canita_common.shape import Shape
from canita_common.stubs import federation_pb2 as pb

log = logging.getLogger("canita.client")


def check_code(terms: pb.Terms, own: Extensions) -> None:
    """Whether this process has all the code that the server names."""
    if terms.loss not in linear_model.LOSSES and terms.loss not in own.objectives:
        raise _unknown_code("--loss", terms.loss)
    if is_reference(terms.method) and terms.method not in own.methods:
        raise _unknown_code("--method", terms.method)
    if terms.method and terms.method not in (*METHODS, *own.methods):
        reason = f"it does not know the method {wire.printable(terms.method, 200)}."
        raise InputError(f"{reason} Install the server's release of canita.", shareable=reason)
    for flag, spec in (("--compressor", terms.compressor), ("--downlink", terms.downlink)):
        if is_plugin(spec) and spec not in own.compressors:
            raise _unknown_code(flag, spec)
    if terms.model and terms.model not in own.models:
        raise _unknown_code("--model", terms.model)


def check_setup(setup: pb.Setup, shape: Shape, loss: str, data: Dataset, shards: int) -> None:
    """Whether the run that the server describes is possible, and has room for these rows."""
    participation = setup.participation if setup.HasField("participation") else 1.0
    wire.require(len(setup.ranks) == max(1, shards), "it gave the wrong number of ranks")
    wire.require(max(setup.ranks) < setup.clients <= limits.MAX_CLIENTS, "a rank is impossible")
    wire.require(setup.total_rows >= data.rows and setup.seed < 2**63, "a count is impossible")
    wire.require(0 <= setup.l2 < math.inf and 0 < participation <= 1, "a setting is impossible")
    wire.require(shape.layout == data.layout, "the shape does not fit the data")
    classifies = loss in linear_model.CLASSIFIERS
    wire.require(len(shape.classes) >= 2 * classifies, "the shape lacks classes")
    _check_release(setup, shape, data)
    check_encoding(data, shape)
    wire.require(wire.is_weight(setup.total_weight), "the total weight is impossible")
    wire.require(
        shape.offset is None or data.offsets is not None, "the shape does not fit the data"
    )


def check_settings(settings: pb.Settings) -> None:
    positive = (settings.smoothness, settings.step_scale, settings.local_steps)
    sound = all(0 < number < math.inf for number in positive) and 0 <= settings.lr < math.inf
    wire.require(sound and settings.omega >= 0, "a setting is impossible")


def hosted_rows(local_data: LocalData, setup: pb.Setup) -> tuple[Dataset, list[int]]:
    """The shards of the ranks that a process was given, one after another, and their sizes."""
    parts = local_data.parts(setup)
    wire.require(len(parts) == setup.clients, "the number of clients does not fit the data")
    own = [parts[rank] for rank in setup.ranks]
    return local_data.data.take(np.concatenate(own)), list(map(len, own))


def announce(setup: pb.Setup, shape: Shape, loss: str, rows: int) -> None:
    others = len(setup.ranks) - 1
    log.info(
        "training as rank %d%s of %d clients, on %s rows",
        setup.ranks[0],
        f" and {others} more" if others else "",
        setup.clients,
        f"{rows:,}",
    )
    if modelled := linear_model.modelled_class(loss, shape):
        log.info("the model gives the probability of %s", wire.printable(modelled, 200))


def survey(problem: Hosted, source: str) -> pb.Ready:
    """What the server needs to know of the hosted clients to choose its steps."""
    with np.errstate(over="ignore", invalid="ignore"):
        ready = pb.Ready(smoothness=problem.smoothness().tolist(), rows=problem.sizes)
    if problem.row_weights is not None:
        ready.weights.extend(problem.totals.tolist())
    if not all(map(math.isfinite, ready.smoothness)):
        raise InputError(
            f"the values in {source} are too large to square. Rescale them.",
            shareable="its values are too large to square.",
        )
    return ready


def _check_release(setup: pb.Setup, shape: Shape, data: Dataset) -> None:
    """A server of 0.1 skips the fields that it does not know, so its Setup lacks their answers."""
    unanswered = {
        "categories and --missing mean": (data.levels or data.fills_gaps) and not shape.encoding,
        "--weights and --offset": (data.weights is not None and not setup.total_weight)
        or (data.offsets is not None and shape.offset is None),
    }
    for features, lacking in unanswered.items():
        if lacking:
            reason = f"{features} need canita 0.2 or later, and the server has 0.1."
            raise InputError(f"{reason} Upgrade canita there.", shareable=reason)


def _unknown_code(flag: str, name: str) -> InputError:
    shown = wire.printable(name, 200)
    return InputError(
        f"the server trains with {flag} {shown}, and a client runs only code named in its own "
        f"options. If you trust that code, install it here and start with {flag} {shown}.",
        shareable=f"it was not started with {flag} {shown}.",
    )
