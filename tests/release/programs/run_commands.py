"""Run a JSON list of `canita` command lines, and write the status and output of each."""

import io
import json
import runpy
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path


def run(line):
    sys.argv, status = ["canita", *line], 0
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        try:
            runpy.run_module("canita", run_name="__main__")
        except SystemExit as ending:
            status = ending.code or 0
    return {"status": status, "stdout": stdout.getvalue(), "stderr": stderr.getvalue()}


if __name__ == "__main__":
    result, lines = sys.argv[1:]
    Path(result).write_text(json.dumps([run(line) for line in json.loads(lines)]))
