"""A Slurm of one node, with its own key, settings and state, which nothing outside can reach.

It lives in namespaces of its own. Its network has only loopback, and all its processes end with
the first, which itself ends after `_LIFE` at the latest.
"""

import contextlib
import os
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import Process, wait_for

_LIFE = 900
_PROGRAMS = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "nsenter", "ip", "ss")

_SETTINGS = """
ClusterName=canita
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket={home}/munge.socket
SlurmUser=root
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes=localhost Default=YES
"""

# Slurm resolves no address on a host whose only one is 127.0.0.1.
_FIRST_PROCESS = f"""
set -e
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo
echo ready
sleep {_LIFE} & wait
"""


class Slurm:
    def __init__(self, home, stack):
        self._home, self._stack, self._count = home, stack, 0
        self.listeners = set()
        """The program and address of each socket that was seen listening."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("CANITA_", "SLURM"))}
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._env = inherited | {"SLURM_CONF": str(home / "slurm.conf"), "PATH": path}
        kinds = ["--net", "--uts", "--pid", "--mount-proc"]
        first = self._process(["unshare", *kinds, "--kill-child", "bash", "-c", _FIRST_PROCESS])
        first.wait_for_log("ready")
        spaces = f"/proc/{first.pid}/ns"
        self._enter = ["nsenter", f"--net={spaces}/net", f"--uts={spaces}/uts"]
        self._enter += [f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children"]

    def start(self, *command, cwd=None, env=None):
        return self._process([*self._inside(cwd), *map(str, command)], env)

    def ask(self, *command):
        """What a short command prints."""
        words = [*self._inside(None), *command]
        return subprocess.run(words, env=self._env, capture_output=True, text=True).stdout

    def wait_for(self, condition, what):
        """Meanwhile, note what listens."""

        def look():
            for line in self.ask("ss", "-ltnpH").splitlines():
                self.listeners.add((line.partition('"')[2].partition('"')[0], line.split()[3]))
            return condition()

        return wait_for(look, what)

    def _inside(self, cwd):
        return [*self._enter, "env", f"--chdir={cwd or self._home}"]

    def _process(self, command, env=None):
        self._count += 1
        log = self._home / f"process-{self._count}.log"
        process = Process(command, log, env=self._env | (env or {}))
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process


@contextlib.contextmanager
def one_node(home):
    if missing := [program for program in _PROGRAMS if not shutil.which(program)]:
        pytest.skip(f"needs {missing[0]}: install slurm-wlm, munge, util-linux and iproute2")
    if subprocess.run(["unshare", "--net", "--pid", "--fork", "true"]).returncode:
        pytest.skip("needs the right to make namespaces: run as root")
    (home / "slurm.conf").write_text(_SETTINGS.format(home=home))
    (home / "munge.key").touch(0o600)
    (home / "munge.key").write_bytes(secrets.token_bytes(128))
    with contextlib.ExitStack() as stack:
        slurm = Slurm(home, stack)
        files = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
        # Without --force, it wants a socket that every user can reach.
        munge = slurm.start("munged", "-F", "--force", f"--socket={home}/munge.socket", *files)
        wait_for((home / "munge.socket").exists, lambda: munge.log)
        daemons = [slurm.start("slurmctld", "-D"), slurm.start("slurmd", "-D")]
        slurm.wait_for(
            lambda: slurm.ask("sinfo", "--noheader", "--format=%T").strip() == "idle",
            lambda: "".join(daemon.log for daemon in daemons),
        )
        yield slurm
