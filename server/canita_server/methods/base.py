"""What a method is: a plan for the clients, and a step from their replies to the next move."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from canita_common.arrays import Floats
from canita_common.columns import Columns
from canita_common.downlink import Move, Points
from canita_common.stubs import federation_pb2 as pb


@dataclass(frozen=True)
class Constants:
    dimension: int
    clients: int
    omega: float
    smoothness: float
    l2: float = 0.0
    seed: int = 0
    step_scale: float = 1.0
    intercept: bool = False
    outputs: int = 1
    """The parameters of each column."""


@dataclass(frozen=True)
class Replies:
    """Round t's replies, and the points at which they were taken."""

    t: int
    points: Points
    loss: float
    """f(w), or f(y) if the plan says so."""
    messages: Floats
    """The mean over all clients, a row per upload of the plan. Empty in the last round."""
    uploads: Floats | None = None
    """What `messages` averages: a row per upload and sender."""
    norms: Sequence[float] = ()
    """This and the rest are each client's, by rank, if the plan asks for them."""
    columns: Sequence[Columns] = ()
    products: Sequence[Floats] = ()
    """Upper triangles."""


class Method(ABC):
    """The server's half of an algorithm. It does no I/O and never touches a client's shift."""

    name: ClassVar[str]
    compressed: ClassVar[bool] = True
    """Whether it tolerates compression and client sampling."""
    skips_stragglers: ClassVar[bool] = True
    """False if it judges its steps by the loss, which takes every client's answer."""
    needs_l2: ClassVar[bool] = False
    quant: ClassVar[str] = "quant"
    """What `--compressor quant` means when the levels are left out."""

    plan: pb.Plan
    """To change it between rounds, assign a new one."""
    state: Any = None
    """A dataclass of numbers and arrays. With the constants, it is all that a checkpoint keeps."""
    patience: float = 1.0
    """The rounds that it takes, on average, for the output to move once."""

    def __init__(self, constants: Constants) -> None:
        self.constants = constants

    @abstractmethod
    def step(self, replies: Replies) -> Move:
        """Advance the state. Raises OverflowError if the run has diverged."""

    def output(self, replies: Replies) -> tuple[Floats, float]:
        """The model after t rounds, and its loss. Called before `step`; changes nothing."""
        return replies.points.w, replies.loss

    @property
    def done(self) -> bool:
        """Whether further rounds cannot improve the output."""
        return False


def plain_gradient() -> pb.Plan:
    """Upload C(∇fᵢ(y))."""
    return pb.Plan(uploads=[pb.Upload(point=pb.POINT_Y)])


def shifted_pair(alpha: float) -> pb.Plan:
    """Upload C(∇fᵢ(y) − hᵢ) and C(∇fᵢ(w) − hᵢ), and let hᵢ learn from the second."""
    return pb.Plan(
        uploads=[
            pb.Upload(point=pb.POINT_Y, shifted=True),
            pb.Upload(point=pb.POINT_W, shifted=True, shift_rate=alpha),
        ]
    )
