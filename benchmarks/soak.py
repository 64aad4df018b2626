"""Federations under mutual TLS suffer random faults, and must end with the usual model."""

import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from benchmarks.harness import Figure
from canita.local import run_local
from canita.tools.certs import make_certificates
from canita_client.data import load
from canita_server.compatibility import flag
from canita_server.options import Options
from tests.support.processes import Launcher, free_port, metrics, model_bits, rounds_done, wait_for
from tests.support.relay import Relay

DATA = "synthetic:200:100"
"""Separable, so that the model never settles and cannot forget a mistake."""

RUNS: dict[str, tuple[int, dict[str, Any]]] = {
    "canita": (60, {}),
    "canita, downlink": (10, {"downlink": "quant"}),
    "ef21": (10, {"method": "ef21", "participation": 0.5, "downlink": "topk"}),
    "marina": (10, {"method": "marina"}),
    "fedavg": (10, {"method": "fedavg", "compressor": "quant", "batch_size": 25}),
    "scaffold": (10, {"method": "scaffold", "local_steps": 2, "downlink": "quant"}),
    "scaffnew": (10, {"method": "scaffnew", "param": ("p=0.5",)}),
}
"""The faults that each run suffers, and its options."""

COUNTS = (2, 1, 1)
WEIGHTS = {
    "kill_client": 3,
    "kill_server": 2,
    "interrupt_server": 1,
    "freeze_client": 2,
    "freeze_server": 2,
    "cut_all": 2,
    "cut_in_mid_message": 6,
    "black_hole": 2,
}


class Federation:
    """A server, its clients behind a relay, and a method for each fault."""

    def __init__(
        self, canita: Launcher, relay: Relay, chance: random.Random, options: Mapping[str, Any]
    ) -> None:
        self._canita, self._relay, self._chance = canita, relay, chance
        self._flags = [
            f"{flag(name)}={each}"
            for name, value in options.items()
            for each in (value if isinstance(value, tuple) else [value])
        ]
        self.out = canita.folder / "run"
        make_certificates(canita.folder / "certs", ["127.0.0.1"], len(COUNTS))
        self._server = self._start_server()
        self._clients = [self._start_client(i) for i in range(len(COUNTS))]

    def kill_client(self) -> None:
        i = self._chance.randrange(len(COUNTS))
        self._clients[i].kill()
        self._clients[i].finish(-signal.SIGKILL)
        self._clients[i] = self._start_client(i)

    def kill_server(self) -> None:
        self._server.kill()
        self._server.finish(-signal.SIGKILL)
        self._server = self._start_server()

    def interrupt_server(self, rounds_more: int = 10**9) -> None:
        self._server.wait_for_log("listening on")
        self._server.terminate()
        self._server.finish(1)
        self._server = self._start_server(rounds_done(self.out) + rounds_more)

    def freeze_client(self) -> None:
        self._freeze(self._chance.choice(self._clients))

    def freeze_server(self) -> None:
        self._freeze(self._server)

    def cut_all(self) -> None:
        self._relay.cut()

    def cut_in_mid_message(self) -> None:
        cuts = self._relay.cuts
        self._relay.cut_after(self._chance.randrange(1, 2000), self._chance.choice(["up", "down"]))
        self._wait(lambda: self._relay.cuts > cuts)

    def black_hole(self) -> None:
        self._relay.black_hole()

    def recover(self) -> None:
        time.sleep(0.15)  # For rows that were computed before the fault to reach the file.
        before = rounds_done(self.out)
        self._wait(lambda: rounds_done(self.out) > before)

    def finish(self) -> None:
        self.interrupt_server(rounds_more=50)
        for process in (self._server, *self._clients):
            process.finish()

    def _freeze(self, process) -> None:
        process.send_signal(signal.SIGSTOP)
        time.sleep(self._chance.choice([0.05, 0.3, 2.0]))  # The last outlasts the keepalive.
        process.send_signal(signal.SIGCONT)

    def _wait(self, condition) -> None:
        processes = (self._server, *self._clients)

        def met() -> bool:
            for process in processes:
                assert process.poll() is None, f"a process ended by itself:\n{process.log}"
            return condition()

        wait_for(met, lambda: "\n\n".join(process.log[-2000:] for process in processes))

    def _start_server(self, rounds: int = 10**9):
        return self._canita.server(
            *("--clients", sum(COUNTS), "--rounds", rounds, "--out", "run", "--resume"),
            *("--tls", "certs/server", "--keepalive", 0.2, "--checkpoint-every", 0.1),
            *self._flags,
            listen=f"127.0.0.1:{self._relay.target_port}",
        )

    def _start_client(self, i: int):
        return self._canita.client(
            self._relay.address,
            *("--data", DATA, "--shard", "--count", COUNTS[i]),
            *("--tls", f"certs/client-{i}", "--keepalive", 0.2),
        )


def measure() -> Iterable[Figure]:
    for name in RUNS:
        yield from soak(name)


def soak(name: str) -> Iterable[Figure]:
    (faults, choices), chance = RUNS[name], random.Random(name)
    plan = [
        *WEIGHTS,
        *chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=faults - len(WEIGHTS)),
    ]
    chance.shuffle(plan)
    with tempfile.TemporaryDirectory() as folder:
        with Relay(free_port()) as relay, Launcher(folder) as canita:
            federation = Federation(canita, relay, chance, choices)
            federation.recover()
            for fault in plan:
                getattr(federation, fault)()
                if chance.random() < 0.7:  # Otherwise the next one strikes during the recovery.
                    federation.recover()
            federation.recover()
            federation.finish()
        rounds, calm = rounds_done(federation.out) - 1, Path(folder, "calm")
        options = Options(clients=sum(COUNTS), rounds=rounds, **choices)
        run_local(options, load(DATA), out=calm, transport="inprocess", workers=1)
        rows = [metrics(out)[["round", "loss"]] for out in (federation.out, calm)]
        same_model = model_bits(federation.out) == model_bits(calm)
    kinds = ", ".join(f"{n} {kind.replace('_', ' ')}" for kind, n in Counter(plan).most_common())
    differing = int((rows[0] != rows[1]).sum())
    yield Figure(f"{name}: faults", faults, "", note=kinds)
    yield Figure(f"{name}: rounds", rounds, "", note=f"over {relay.connections} connections")
    yield Figure(f"{name}: rounds whose loss differs", differing, "", at_most=0)
    yield Figure(f"{name}: final models that differ", int(not same_model), "", at_most=0)
