"""A local run's workers ask the scheduler for a core each, and only when there is one each."""

import json
import os
import subprocess
import sys

import pytest

from canita.local import cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's scheduler")

PROGRAM = """
import os, sys
from canita.local.workers import schedule_as_worker
schedule_as_worker(int(sys.argv[1]), int(sys.argv[2]))
print([sorted(os.sched_getaffinity(0)), os.sched_getscheduler(0)])
"""


def scheduled(number, workers):
    command = [sys.executable, "-c", PROGRAM, str(number), str(workers)]
    return json.loads(subprocess.check_output(command))


def test_workers_are_pinned_only_if_they_match_the_cores():
    allowed = sorted(os.sched_getaffinity(0))
    assert scheduled(cores() - 1, cores()) == [allowed[-1:], os.SCHED_BATCH]
    assert scheduled(cores(), cores() + 1) == [allowed, os.SCHED_BATCH]


@pytest.mark.parametrize(("given", "used"), [(None, "-event_engine_client"), ("", "")])
def test_grpc_reads_without_its_thread_pool_unless_the_user_has_chosen(given, used):
    env = {name: value for name, value in os.environ.items() if name != "GRPC_EXPERIMENTS"}
    env |= {} if given is None else {"GRPC_EXPERIMENTS": given}
    command = [sys.executable, "-c", PROGRAM + "print(os.environ['GRPC_EXPERIMENTS'])", "0", "1"]
    assert subprocess.check_output(command, env=env, text=True).splitlines()[1] == used
