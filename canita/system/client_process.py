"""Settings for a process that only takes part in a run. They make small rounds faster."""

import os
import sys
from contextlib import suppress


def tune() -> None:
    """Call it before gRPC is first used. What the user has chosen is left alone.

    From grpcio 1.80, a pool of threads reads a client's socket, and each message passes through
    two more threads than before. The earlier way takes half the processor time. A release that no
    longer has it ignores the wish.

    On Linux, a batch job does not take the core from whoever wakes it. Otherwise a client that
    shares a machine with the server stops it from writing to the rest, and gRPC's threads keep
    interrupting each other. Threads that have started already are not affected.
    """
    os.environ.setdefault("GRPC_EXPERIMENTS", "-event_engine_client")
    if sys.platform == "linux" and hasattr(os, "sched_setscheduler"):
        with suppress(OSError):
            if os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
