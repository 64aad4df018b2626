"""A user's own files, as texts to put where a test wants them."""

from pathlib import Path

from tests.docs.pages import ROOT

_MINE = '''
import os, pathlib, signal, time
import psutil
from my_method import ErrorFeedback

class Mine(ErrorFeedback):
    """It does as the environment of its worker says."""

    def setup(self, run):
        if hold := os.environ.get("HOLD"):
            pathlib.Path(hold, f"held-{os.getpid()}").touch()
            while not pathlib.Path(hold, "go").exists():
                time.sleep(0.05)
        if os.environ.get("KILL") == "itself":
            os.kill(os.getpid(), signal.SIGKILL)
        if os.environ.get("KILL") == "its worker":
            psutil.Process().parent().parent().kill()  # Between them is the supervisor.
            time.sleep(300)
        super().setup(run)
'''

FILES = {"mine.py": _MINE, "my_method.py": (ROOT / "examples/my_method.py").read_text("utf-8")}


def write(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text, "utf-8")


def held(folder):
    """The processes that HOLD=folder has held, which it does until the file `go` is there."""
    return [int(path.name.removeprefix("held-")) for path in Path(folder).glob("held-*")]
