"""With this folder on PYTHONPATH, Python and its child processes lack what Windows lacks.

They also refuse what Windows refuses: some characters in file names, opening a folder, and
renaming or removing a file that this process has open. Each process leaves its id in $STARTED.
"""

import asyncio  # noqa: F401  Its Unix half needs os.sysconf as it loads, from Python 3.12.
import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

subprocess.Popen.kill = lambda process: process.send_signal(9)  # Windows has its own way.

for name in ("fcntl", "resource", "uvloop", "termios", "pwd", "grp"):
    sys.modules[name] = None

for module, names in (
    (os, "fork forkpty register_at_fork killpg setpgid setsid getpgid fchown fchmod chown sysconf"),
    (os, "getuid geteuid sched_getaffinity sched_setaffinity sched_setscheduler"),
    (signal, "SIGKILL SIGHUP SIGPIPE SIGALRM SIGQUIT SIGUSR1 SIGSTOP alarm pthread_sigmask"),
):
    for name in names.split():
        delattr(module, name)
if hasattr(os, "process_cpu_count"):
    os.process_cpu_count = os.cpu_count  # As where there is no sched_getaffinity.


def _refuse_as_windows(event, arguments):
    if event not in ("open", "os.mkdir", "os.rename", "os.remove"):
        return
    for given in arguments[: 2 if event == "os.rename" else 1]:
        if isinstance(given, int):
            continue
        path = Path(os.fsdecode(given))
        if set(path.name) & set('<>:"|?*'):
            raise OSError(errno.EINVAL, "Invalid argument", str(path))
        if event == "open" and path.is_dir() and not _inside_rmtree():
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        if event in ("os.rename", "os.remove") and os.path.realpath(path) in _open_files():
            raise PermissionError(errno.EACCES, "The file is in use", str(path))


def _inside_rmtree():
    """On Windows, shutil has another way to remove a tree."""
    return sys._getframe(2).f_globals["__name__"] == "shutil"


def _open_files():
    return {os.path.realpath(link) for link in Path("/proc/self/fd").glob("*")}


Path(os.environ["STARTED"], str(os.getpid())).touch()
sys.addaudithook(_refuse_as_windows)
