"""torch's global state, set so that a run repeats, and then left as the caller had it."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from canita_common.errors import InputError

_LOCK = threading.RLock()


def choose_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # Each backend that is missing fails in its own way.
        reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise InputError(
            f"--device {name} cannot be used: {reason}. Give one that torch has here, such as "
            "cuda:0, or leave it out.",
            shareable="it cannot use its --device.",
        ) from None
    return device


@contextmanager
def isolated(device: torch.device) -> Iterator[None]:
    """The last bits of a sum depend on the threads, so there is one unless the user says more."""
    threads = torch.get_num_threads()
    limit = threads > 1 and not os.environ.get("OMP_NUM_THREADS")
    others = [] if device.type == "cpu" else [device]
    with _LOCK, torch.random.fork_rng(others, device_type=device.type if others else "cuda"):
        if limit:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            if limit:
                torch.set_num_threads(threads)


def seed(device: torch.device, number: int) -> None:
    if device.type == "cpu":
        torch.default_generator.manual_seed(number)
    else:
        torch.manual_seed(number)
