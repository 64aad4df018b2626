"""Real processes, killed, frozen and interrupted, while a busy client holds the run still."""

import os
import shutil
import signal
import subprocess

import pytest

from examples import my_method
from tests.support.live import DATA, SHARD, expected_bits
from tests.support.processes import is_alive, metrics, model_bits, rounds_done, summary, wait_for

RUN = {"clients": 3, "rounds": 40}
FLAGS = ("--clients", 3, "--rounds", 40, "--out", "run")
ENDLESS = ("run", "--data", DATA, "--clients", 3, "--workers", 2, "--out", "run", "--no-report")


def assert_undisturbed(folder, **options):
    assert model_bits(folder) == expected_bits(**options)
    assert metrics(folder)["round"].tolist() == list(range(options["rounds"] + 1))
    assert summary(folder)["status"] == "finished"


def descendants(pid):
    """The living processes below `pid`, parents first."""
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid=,stat="], text=True)
    rows = [line.split() for line in table.splitlines()]
    found = [pid]
    for parent in found:
        found += [int(child) for child, up, state in rows if int(up) == parent and state[0] != "Z"]
    return found[1:]


def test_one_run_survives_a_killed_client_and_a_killed_server(canita, live):
    server = canita.server(*FLAGS)
    pacer = live.client(server.address, busy_in=10)
    victim = canita.client(server.address, *SHARD, "--count", 2, "--name", "victim")
    pacer.run_to(10)
    victim.kill()
    server.wait_for_log("lost victim")
    heir = canita.client(server.address, *SHARD, "--count", 2)
    pacer.run_to(20)
    wait_for(lambda: rounds_done(canita.folder / "run") == 20)
    server.kill()
    server.wait()
    server = canita.server(*FLAGS, "--resume", listen=server.address)
    pacer.finish()
    assert "reconnecting" in heir.finish()
    assert "resuming from round" in server.finish()
    assert_undisturbed(canita.folder / "run", **RUN)


@pytest.mark.slow
def test_a_users_method_loses_only_the_private_state_of_a_killed_client(canita, live):
    shutil.copy(my_method.__file__, canita.folder)
    own = ("--method", "my_method:ErrorFeedback")
    flags = ("--clients", 3, "--out", "run", "--downlink", "topk", "--resume", *own)
    server, out = canita.server(*flags, "--rounds", 10**9), canita.folder / "run"
    keeper = canita.client(server.address, *SHARD, *own, "--count", 2)
    victim = canita.client(server.address, *SHARD, *own)
    wait_for(lambda: rounds_done(out) > 5, lambda: server.log)
    victim.kill()
    heir = canita.client(server.address, *SHARD, *own, "--name", "heir")
    server.wait_for_log("1 client.s. at heir started the private state")
    server.terminate()
    server.finish(1)
    server = canita.server(*flags, "--rounds", rounds_done(out) + 20, listen=server.address)
    for process in (server, keeper, heir):
        process.finish()
    assert summary(out)["private_state_restarts"] == len(summary(out)["warnings"]) == 1


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)]
)
def test_a_signal_makes_the_server_checkpoint_and_its_clients_wait(canita, live, caplog, number):
    server = canita.server(*FLAGS)
    pacer = live.client(server.address, count=3, busy_in=10)
    pacer.run_to(10)
    server.send_signal(number)
    assert "Go on from round 10 with --out run --resume" in server.finish(1)
    assert summary(canita.folder / "run")["status"] == "interrupted"
    assert model_bits(canita.folder / "run") == expected_bits(clients=3, rounds=9)
    server = canita.server(*FLAGS, "--resume", listen=server.address)
    pacer.finish()
    assert "resuming from round 10" in server.finish()
    assert "the server stopped: interrupted by" in caplog.text
    assert_undisturbed(canita.folder / "run", **RUN)


@pytest.mark.slow
def test_a_frozen_client_and_a_frozen_server_carry_on(canita, live):
    server = canita.server(*FLAGS, "--keepalive", 0.5)
    pacer = live.client(server.address, busy_in=10)
    client = canita.client(server.address, *SHARD, "--count", 2, "--keepalive", 0.5, "--name", "c")
    pacer.run_to(10)
    server.send_signal(signal.SIGSTOP)
    client.wait_for_log("stopped answering pings")
    server.send_signal(signal.SIGCONT)
    pacer.run_to(20)
    losses = server.log.count("lost c at")
    client.send_signal(signal.SIGSTOP)
    wait_for(lambda: server.log.count("lost c at") > losses)
    client.send_signal(signal.SIGCONT)
    pacer.finish()
    client.finish()
    server.finish()
    assert_undisturbed(canita.folder / "run", **RUN)


@pytest.mark.slow
def test_a_frozen_client_is_replaced_and_leaves_when_it_thaws(canita, live):
    server = canita.server(*FLAGS, "--keepalive", 3600)
    pacer = live.client(server.address, busy_in=10)
    frozen = canita.client(server.address, *SHARD, "--count", 2)
    pacer.run_to(10)
    frozen.send_signal(signal.SIGSTOP)
    heir = canita.client(server.address, *SHARD, "--count", 2, "--name", "heir")
    pacer.run_to(20)
    frozen.send_signal(signal.SIGCONT)
    server.wait_for_log(r"(?s)heir takes its place.*came, but --clients is 3")
    pacer.finish()
    assert "places that it could take are held" in frozen.finish(2)
    heir.finish()
    server.finish()
    assert_undisturbed(canita.folder / "run", **RUN)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_a_client_and_the_server_names_it(canita, number):
    server = canita.server("--clients", 1, "--rounds", 10**9, "--out", "run")
    client = canita.client(server.address, *SHARD, "--name", "gone")
    wait_for(lambda: rounds_done(canita.folder / "run"))
    client.send_signal(number)
    assert "interrupted by" in client.finish(1)
    server.wait_for_log("waiting in round .* missing gone")


@pytest.mark.slow
def test_the_straggler_option_finishes_without_a_late_client_and_says_so(canita, live):
    server = canita.server(*FLAGS, "--straggler-timeout", 1)
    late = live.client(server.address, "late", busy_in=10)
    canita.client(server.address, *SHARD, "--count", 2).finish()
    assert "so it depends on timing" in server.finish()
    assert summary(canita.folder / "run")["skipped_replies"] >= 31
    late.finish()


@pytest.mark.slow
def test_canita_run_replaces_a_killed_worker_and_stops_cleanly_on_ctrl_c(canita):
    folder = canita.folder / "run"
    run = canita.start(*ENDLESS, "--rounds", 10**9, process_group=0)
    wait_for(lambda: rounds_done(folder))
    os.kill(descendants(run.pid)[-1], signal.SIGKILL)
    run.wait_for_log(r"(?s)lost worker.*3 of 3 clients joined")
    before, family = rounds_done(folder), descendants(run.pid)
    wait_for(lambda: rounds_done(folder) > before + 20)
    os.killpg(run.pid, signal.SIGINT)
    assert "interrupted by Ctrl-C. Go on from round" in run.finish(1)
    assert not any(map(is_alive, family))
    assert model_bits(folder) == expected_bits(clients=3, rounds=summary(folder)["rounds"])


@pytest.mark.slow
def test_a_killed_canita_run_leaves_no_worker_and_resumes(canita):
    folder = canita.folder / "run"
    run = canita.start(*ENDLESS, "--rounds", 10**9, "--checkpoint-every", 0)
    wait_for(lambda: rounds_done(folder) > 20)
    family = descendants(run.pid)
    run.kill()
    run.wait()
    wait_for(lambda: not any(map(is_alive, family)), "the workers to end")
    rounds = rounds_done(folder) + 20
    canita(*ENDLESS, "--rounds", rounds, "--resume")
    assert_undisturbed(folder, clients=3, rounds=rounds)
