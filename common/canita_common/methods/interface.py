"""`canita.Method`, and the three objects that canita hands to it.

Each round runs in this order:

    clients   report their loss at `point(shared)`, then run `client`, which sends vectors
    server    records `output`, stops if the run is over, then runs `server`, which broadcasts
    both      run `mirror` and `update` on the same decoded values, so they cannot drift apart
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from canita_common.arrays import Floats, Ints
from canita_common.methods.parameter import declared

Compression = Literal["unbiased", "contractive", "any", "none"]


@dataclass
class Setup:
    """The constants of a run, and four namespaces in which a method declares its state.

    State holds arrays, numbers, text, None, and lists, tuples and dictionaries of them. canita
    saves it in checkpoints, and restores it to a client that returns.
    """

    dimension: int
    clients: int
    smoothness: float
    """L, the largest smoothness constant of a client's function."""
    omega: float
    """The variance of the uploads, with scaled sampling included. Infinite if they are biased."""
    contraction: float
    """The a in E‖T(v) − v‖² ≤ (1 − a)‖v‖²."""
    l2: float = 0.0
    seed: int = 0
    participation: float = 1.0
    intercept: bool = False
    outputs: int = 1
    """The parameters of each column of the data. The intercept's come last."""
    local_steps: int = 1
    """The most steps that `batches()` gives any client in a round."""
    lr: float | None = None
    """`--lr` times `--step-scale`. A method that never reads it is refused that option."""
    step_scale: float = 1.0
    """Likewise. The usual step size is `run.lr or run.step_scale / run.smoothness`."""
    unbounded_curvature: bool = False
    """True under the Poisson loss. L is then `--smoothness`, or else only an estimate."""

    state: Any = field(default_factory=SimpleNamespace)
    """The server's alone. It may be replaced by a dataclass."""
    shared: Any = field(default_factory=SimpleNamespace)
    """The same at the server and every client. Only `update` changes it. `x` starts at zero.
    For a network, it is the change of the trained tensors from their first weights."""
    mirrored: Any = field(default_factory=SimpleNamespace)
    """Arrays of each client that follow from the messages. Only `mirror` changes them. The server
    keeps a copy, so a crash loses nothing."""
    private: Any = field(default_factory=SimpleNamespace)
    """Each client's alone. A client that is replaced starts it afresh."""
    warnings: list[str] = field(default_factory=list)
    """Append what the user must know about the constants. The log and the summary show it."""


class Round(Protocol):
    """What both halves know. Every draw follows from the seed and the round."""

    round: int
    shared: Any

    @property
    def coin(self) -> float:
        """A uniform number in [0, 1), the same everywhere."""

    @property
    def common_rng(self) -> "np.random.Generator":
        """A generator that starts each round in the same state everywhere."""


class Client(Round, Protocol):
    """One client in one round. All clients must make the same calls to `send` and `report`."""

    mirrored: Any
    private: Any

    @property
    def rank(self) -> Any: ...

    @property
    def rng(self) -> "np.random.Generator":
        """This client's own generator for this round."""

    def gradient(self, x: Floats, batch: Any = None) -> Floats:
        """∇fᵢ(x). Under `--batch-size` it is taken on `batch`, or else on the round's own."""

    def loss(self, x: Floats, batch: Any = None) -> Any:
        """fᵢ(x), likewise."""

    def batches(self, steps: int | None = None) -> Iterator[Any]:
        """A batch for each local step. `--local-steps` or `--local-epochs` is the default count."""

    def descend(self, x: Floats, rate: float) -> Floats:
        """The point after a step x −= rate·gradient(x, batch) for each of `batches()`.

        For a network this is faster than that loop, since the weights stay within torch.
        """

    def hessian_terms(self, x: Floats | None = None, *, keep_dense: bool = False) -> Any:
        """Sparse rows A and weights w, such that Aᵀ·diag(w)·A is about ∇²fᵢ(x) for one output and
        without the penalty. Without x, it is an upper bound, or a guess if there is none.

        With `keep_dense`, a client whose rows are dense gives a NumPy array, which saves a copy.
        """

    def send(self, *vectors: Floats, compress: bool = True) -> Any:
        """Upload vectors of `dimension` entries, compressed or else as float32.

        Returns what the server will decode: an array, or a tuple if there are several.
        """

    def report(self, value: Any) -> None:
        """Upload a number, or bytes in a format of your own."""


class Server(Round, Protocol):
    """The server in one round. Uploads are numbered from 0, vectors and reports apart."""

    state: Any
    loss: float
    """f at `point(shared)`."""
    ranks: Ints
    """The clients that ran in this round."""
    share: float
    """Their part of the total weight."""

    def mean(self, vector: int = 0) -> Floats:
        """The mean over all clients of an uploaded vector. One that did not travel counts as 0."""

    def uploads(self, vector: int = 0) -> Floats:
        """What `mean` averages, a row for each of `ranks`. It needs `keeps_uploads`."""

    def reports(self, report: int = 0) -> Sequence[Any]:
        """A reported value for each of `ranks`."""

    def broadcast(self, *, compress: bool = True, **values: Any) -> Any:
        """Send vectors, numbers, flags or bytes, as the arguments of `update` of the same names.

        Vectors travel as float32, or under `--downlink` compressed. One that has the name of a
        shared vector is then coded as its difference from that. Returns what clients will decode:
        one value, or a tuple if there are several.
        """


def _free_signature(hook: Callable[..., None]) -> Callable[..., None]:
    """Tells type checkers that a subclass may give this hook other arguments."""
    return hook


class Method:
    """A federated method. Subclass it, write `server`, and override what else you need.

    `self` holds constants, which are set in `setup`. All that changes lives in the namespaces of
    `Setup`, so that a run can be resumed.
    """

    compression: ClassVar[Compression] = "unbiased"
    """The compressors that it takes. An unbiased one is made contractive by dividing by 1 + ω."""
    default_compressor: ClassVar[str | None] = None
    """Else quant, topk for "contractive", or identity. If it is "quant:4x", "quant" means that."""
    sampling: ClassVar[Literal["scaled", "unscaled"] | None] = None
    """Its rule for `--participation` q. "scaled": every client runs, but a compressed vector
    travels with probability q and is divided by q. "unscaled": a client that sits out does not run.
    """
    needs_smoothness: ClassVar[bool] = True
    """Whether its steps rest on L, so that a loss without one needs `--smoothness` or `--lr`."""
    takes_local_steps: ClassVar[bool] = False
    """Whether it loops over `batches()`, and so takes `--local-steps` and `--local-epochs`."""
    weighted_by_rows: ClassVar[bool] = False
    """Whether fᵢ is the client's own mean loss, and means are weighted by rows. Otherwise fᵢ is
    scaled so that the plain mean of all is the pooled loss."""
    keeps_uploads: ClassVar[bool] = False
    """Whether the server needs each client's vectors, at a cost of clients × dimension."""
    error_feedback: ClassVar[bool | Literal["gradual"] | None] = None
    """Whether the server adds what `--downlink` left out to the next vector of that name. By
    default it does if the compressor is biased. With True, an unbiased one is divided by 1 + ω.
    With "gradual" it is not, and the server adds a small share of its errors in each round."""
    batched: ClassVar[bool] = False
    """Whether `client` and `mirror` can serve many clients in one call, which is faster. Whatever
    belongs to a client then has a row or list entry for each. There is no `private` or `rng`."""
    assumes_convexity: ClassVar[bool] = False
    """Whether its analysis does. A run with a network then warns that no proof applies."""
    refuses: ClassVar[Mapping[str, str]] = {}
    """Options that it cannot use, each with the reason: {"batch_size": "it needs exact losses"}."""

    patience: float = 1.0
    """For `--tol`: the rounds that it takes, on average, for the output to move once."""

    def __init__(self, **parameters: Any) -> None:
        """Takes values for the `Parameter`s of the class."""
        known = declared(type(self))
        for name, value in parameters.items():
            if name not in known:
                names = ", ".join(known) or "none"
                raise TypeError(f"{type(self).__name__} has no parameter {name}. It has {names}.")
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_is_set_up" in vars(self):
            raise AttributeError(
                f"self.{name} cannot change after setup, since no checkpoint would keep it. "
                "Use server.state or client.private"
            )
        super().__setattr__(name, value)

    @property
    def needs_l2(self) -> bool:
        """Whether its steps are set from the strong convexity λ, so that it needs `--l2`."""
        return False

    def setup(self, run: Setup) -> None:
        """Set constants and the initial state. It runs at the server and at every client."""

    def client(self, client: Client) -> None:
        """The client's half of a round. By default it sends its compressed gradient."""
        client.send(client.gradient(self.point(client.shared)))

    def server(self, server: Server) -> None:
        """The server's half of a round."""
        raise NotImplementedError

    @_free_signature
    def update(self, shared: Any, step: Floats | None = None, x: Floats | None = None) -> None:
        """Apply a broadcast. Assign new arrays, since those in `shared` are read-only.

        After a round with no broadcast, it runs only if all its arguments have defaults.
        """
        if x is not None:
            shared.x = x
        if step is not None:
            shared.x = shared.x + step

    def mirror(self, mirrored: Any, sent: Sequence[Floats], broadcast: Mapping[str, Any]) -> None:
        """Update the mirrored state of a client that ran, from its vectors and the broadcast."""

    def point(self, shared: Any) -> Floats:
        """Where clients measure the loss."""
        x: Floats = shared.x
        return x

    def output(self, server: Server) -> tuple[Floats, float]:
        """The model so far, and its loss. It must change nothing."""
        return self.point(server.shared), server.loss

    def done(self, state: Any) -> bool:
        """Whether further rounds cannot improve the output."""
        return False

    def read_report(self, shared: Any, value: Any) -> Any:
        """Decode one client's report. ValueError drops that client, as a malformed message does."""
        return value
