"""What the exchanges after the last round have in common. `Conclusion` takes them in turn."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from canita_common.arrays import Floats
from canita_server.membership.admission import Admission
from canita_server.membership.peers import Federation, Peer
from canita_server.options import Options
from canita_server.rounds.progress import Progress
from canita_server.rounds.question import Question
from canita_server.traffic.outbox import Outbox


@dataclass
class Trained:
    """A run whose model is complete."""

    options: Options
    federation: Federation
    x: Floats
    progress: Progress
    outbox: Outbox
    admission: Admission


class Step(ABC):
    """It is created when its turn comes, and leaves what it finds in the run's `progress`."""

    needs_everyone = True
    """Otherwise it makes do with the clients that are there."""
    patient = False
    """Whether it waits even for clients that --straggler-timeout has left behind."""

    def __init__(self, run: Trained) -> None:
        self.run = run
        self.question: Question | None = None
        """The one that is open. `proceed` may replace it."""

    def wants(self, peer: Peer) -> bool:
        return bool(peer.request.revision)

    @abstractmethod
    def proceed(self) -> bool:
        """Return whether the step is done."""

    @abstractmethod
    def give_up(self, reason: str) -> None:
        """No more answers will come."""


class Gathering(Step):
    """In a resumed run that had ended, clients may still be waiting to hear so."""

    needs_everyone = False

    def proceed(self) -> bool:
        return self.run.admission.full

    def give_up(self, reason: str) -> None:
        pass
